"""Give each message and event an account. Those in the store belong to `[gateway]`."""

import sqlalchemy as sa
from alembic import op

revision = "0016"
down_revision = "0015"


def upgrade() -> None:
    for table in ("messages", "events"):
        op.add_column(
            table, sa.Column("account", sa.Text(), nullable=False, server_default="gateway")
        )
    is_queued = sa.text("send_at IS NOT NULL")
    op.drop_index("messages_to_send", "messages")
    op.create_index(
        "messages_to_send",
        "messages",
        ["partner", "admitted", "priority", "account", "send_at", "id", "due_at"],
        sqlite_where=is_queued,
        postgresql_where=is_queued,
    )
    op.create_table(
        "outages",
        sa.Column("account", sa.Text(), primary_key=True),
        sa.Column("since", sa.Double(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
    )
