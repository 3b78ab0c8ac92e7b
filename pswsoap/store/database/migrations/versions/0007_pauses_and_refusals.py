"""What an operator has paused, and what intake has turned away."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"

_Id = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "pauses",
        sa.Column("flow", sa.Text(), nullable=False),
        sa.Column("partner", sa.Text(), nullable=False),
        sa.Column("list_id", _Id, nullable=False),
        sa.Column("since", sa.Double(), nullable=False),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text()),
        sa.PrimaryKeyConstraint("flow", "partner", "list_id"),
    )
    op.create_table(
        "refusals",
        sa.Column("id", _Id, primary_key=True),
        sa.Column("at", sa.Double(), nullable=False),
        sa.Column("partner", sa.Text()),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("interface", sa.Text(), nullable=False),
        sa.Column("address", sa.Text()),
        sa.Column("receiver", sa.Text()),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("times", sa.Integer(), nullable=False),
        sqlite_autoincrement=True,
    )
    op.create_index("refusals_by_partner", "refusals", ["partner", "kind", "id"])
