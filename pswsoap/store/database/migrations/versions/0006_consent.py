"""Opt-outs that can be listed, the STARTs that they are ordered against, and who may pass them."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"

_Id = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.add_column("messages", sa.Column("ignores_opt_outs", sa.Boolean()))
    for name in ("number", "actor", "moved_to"):
        op.add_column("opt_outs", sa.Column(name, sa.Text()))
    op.add_column("opt_outs", sa.Column("stamp", sa.Double()))
    op.add_column("opt_outs", sa.Column("lists_only", sa.Boolean()))
    op.create_index("opt_outs_by_person", "opt_outs", ["number_digest"])
    op.create_index("opt_outs_by_time", "opt_outs", ["at"])
    op.create_table(
        "opt_ins",
        sa.Column("number_digest", sa.Text(), nullable=False),
        sa.Column("partner", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("at", sa.Double(), nullable=False),
        sa.Column("actor", sa.Text()),
        sa.Column("stamp", sa.Double()),
        sa.PrimaryKeyConstraint("number_digest", "partner"),
    )
    op.create_table(
        "unheeded",
        sa.Column("first_id", _Id, nullable=False),
        sa.Column("last_id", _Id, nullable=False),
    )
    op.execute("INSERT INTO unheeded SELECT 0, id FROM events ORDER BY id DESC LIMIT 1")
