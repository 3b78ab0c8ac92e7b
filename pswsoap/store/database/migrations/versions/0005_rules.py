"""Urgent messages, secret text, and the totals that daily caps count."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("messages", sa.Column("urgent", sa.Boolean()))
    op.add_column("messages", sa.Column("secret", sa.Text()))
    condition = sa.text("send_at IS NOT NULL AND urgent IS NOT NULL")
    only: dict[str, Any] = {"sqlite_where": condition, "postgresql_where": condition}
    op.create_index("messages_urgent", "messages", ["partner", "send_at", "id"], **only)
    op.create_table(
        "totals",
        sa.Column("partner", sa.Text(), nullable=False),
        sa.Column("day", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("amount", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("partner", "day", "name"),
    )
