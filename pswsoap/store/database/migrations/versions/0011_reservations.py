"""The batches that workers have reserved."""

import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"


def upgrade() -> None:
    op.create_table(
        "reservations",
        sa.Column("token", sa.Text(), primary_key=True),
        sa.Column("message_ids", sa.Text(), nullable=False),
        sa.Column("held_until", sa.Double(), nullable=False),
    )
