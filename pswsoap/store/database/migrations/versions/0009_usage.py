"""Usage that outlives its messages, and erasures that outlive a restore."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"

_Id = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.add_column("messages", sa.Column("billed_to", sa.Text()))
    figures = ("messages", "parts", "tariff", "delivered", "delivered_tariff", "failed", "unknown")
    op.create_table(
        "usage",
        sa.Column("hour", sa.Integer(), nullable=False),
        sa.Column("partner", sa.Text(), nullable=False),
        sa.Column("country", sa.Text(), nullable=False),
        sa.Column("sender", sa.Text(), nullable=False),
        *(sa.Column(name, sa.BigInteger(), nullable=False) for name in figures),
        sa.PrimaryKeyConstraint("hour", "partner", "country", "sender"),
    )
    op.create_table(
        "usage_open",
        sa.Column("message_id", _Id, primary_key=True, autoincrement=False),
        sa.Column("country", sa.Text(), nullable=False),
        sa.Column("sender", sa.Text(), nullable=False),
        sa.Column("parts", sa.Integer(), nullable=False),
        sa.Column("tariff", sa.Integer(), nullable=False),
    )
    op.create_table("usage_mark", sa.Column("last_id", _Id, nullable=False))
    op.create_table(
        "erasures",
        sa.Column("number_digest", sa.Text(), primary_key=True),
        sa.Column("at", sa.Double(), nullable=False),
    )
