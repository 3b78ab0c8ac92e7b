"""Lists that were uploaded in the console, and that the service sends."""

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"

_Id = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "uploads",
        sa.Column("id", _Id, primary_key=True),
        sa.Column("ticket", sa.Text(), nullable=False),
        sa.Column("partner", sa.Text(), nullable=False),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("start_at", sa.Double(), nullable=False),
        sa.Column("ignores_opt_outs", sa.Boolean(), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("list_id", _Id),
        sa.Column("closed_at", sa.Double()),
        sqlite_autoincrement=True,
    )
    op.create_index("uploads_by_list", "uploads", ["list_id"], unique=True)
    op.create_table(
        "upload_rows",
        sa.Column("upload_id", _Id, nullable=False),
        sa.Column("number_in_file", sa.Integer(), nullable=False),
        sa.Column("position", sa.Integer()),
        sa.Column("receiver", sa.Text()),
        sa.Column("text", sa.Text()),
        sa.Column("parts", sa.Integer()),
        sa.Column("error", sa.Text()),
        sa.Column("list_key", sa.Text()),
        sa.Column("payload", sa.Text()),
        sa.PrimaryKeyConstraint("upload_id", "number_in_file"),
    )
    op.create_index("upload_rows_in_order", "upload_rows", ["upload_id", "position"])
    op.create_index("upload_rows_by_receiver", "upload_rows", ["receiver"])
