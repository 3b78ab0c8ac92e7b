"""Let a message carry its partner's own id, and wait to be admitted until it falls due.

The messages in the store count as admitted, since the rules have judged and counted them.
"""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0015"
down_revision = "0014"


def upgrade() -> None:
    op.add_column("messages", sa.Column("client_reference", sa.Text()))
    op.add_column(
        "messages", sa.Column("admitted", sa.Boolean(), nullable=False, server_default=sa.true())
    )
    _index("messages_by_client_reference", "client_reference", "client_reference", "partner", "id")
    op.drop_index("messages_to_send", "messages")
    _index(
        "messages_to_send", "send_at", "partner", "admitted", "priority", "send_at", "id", "due_at"
    )
    _widen_key_of_dialogues()


def _widen_key_of_dialogues() -> None:
    """Let several messages be tied to one reply number. SQLite cannot alter a primary key."""
    op.execute("CREATE TABLE old_dialogues AS SELECT * FROM dialogues")
    op.drop_table("dialogues")
    op.create_table(
        "dialogues",
        sa.Column("person", sa.Text(), primary_key=True),
        sa.Column("sub_number", sa.Text(), primary_key=True),
        sa.Column("partner", sa.Text(), nullable=False),
        sa.Column("message_reference", sa.Text(), primary_key=True),
        sa.Column("at", sa.Double(), nullable=False),
        sa.Column("answered_at", sa.Double()),
    )
    op.execute("INSERT INTO dialogues SELECT * FROM old_dialogues")
    op.drop_table("old_dialogues")
    op.create_index("dialogues_by_time", "dialogues", ["at"])


def _index(name: str, marker: str, *columns: str) -> None:
    condition = sa.text(f"{marker} IS NOT NULL")
    only: dict[str, Any] = dict.fromkeys(("sqlite_where", "postgresql_where"), condition)
    op.create_index(name, "messages", list(columns), **only)
