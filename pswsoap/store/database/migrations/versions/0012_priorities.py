"""One priority a message, marks of resends and withdrawals, undecided events, lost attempts."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0012"
down_revision = "0011"

_MAY_BE_SENT = "status IN ('queued', 'sending', 'unknown', 'rejected')"


def _index(name: str, condition: str, *columns: str, table: str = "messages") -> None:
    only: dict[str, Any] = dict.fromkeys(("sqlite_where", "postgresql_where"), sa.text(condition))
    op.create_index(name, table, list(columns), **only)


def upgrade() -> None:
    for name in ("messages_to_send", "messages_in_line", "messages_urgent"):
        op.drop_index(name, "messages")
    for column in (
        sa.Column("priority", sa.Integer(), nullable=False, server_default="0"),
        sa.Column("deferred", sa.Boolean()),
        sa.Column("resent_at", sa.Double()),
        sa.Column("withdrawn", sa.Boolean()),
    ):
        op.add_column("messages", column)
    op.execute(
        "UPDATE messages SET priority = CASE WHEN urgent THEN 2 ELSE 1 END "
        f"WHERE urgent OR ({_MAY_BE_SENT} AND "
        "(line = 'quick' OR (line IS NULL AND expires_at - due_at BETWEEN 1 AND 900)))"
    )
    op.execute(f"UPDATE messages SET deferred = true WHERE {_MAY_BE_SENT} AND line IS NULL")
    op.execute(
        "UPDATE messages SET withdrawn = true "
        "WHERE status = 'cancelled' AND detail LIKE 'cancel by partner %'"
    )
    # Urgent and short-lived messages shared an order, so one may be waiting for the other.
    op.execute(
        "UPDATE messages SET send_at = due_at, waits_for = NULL "
        "WHERE status = 'queued' AND waits_for = 'turn' AND priority > 0"
    )
    for name in ("urgent", "line"):
        op.execute(f"ALTER TABLE messages DROP COLUMN {name}")
    _index(
        "messages_to_send", "send_at IS NOT NULL", "partner", "priority", "send_at", "id", "due_at"
    )
    _index(
        "messages_in_order",
        "status IN ('queued', 'sending') AND deferred IS NULL",
        *("receiver", "partner", "priority", "id"),
    )
    _index("messages_blocked", "waits_for IS NOT NULL", "waits_for", "id")
    _index("messages_resent", "resent_at IS NOT NULL", "receiver", "resent_at")
    # What has come since a partner last submitted may have come since it was renamed.
    op.execute(
        "UPDATE events SET pending_since = received_at "
        "WHERE forwarding IS NULL AND message_reference IS NOT NULL AND received_at >= "
        "(SELECT max(created_at) FROM messages WHERE partner = events.partner)"
    )
    undecided = "forwarding IS NULL AND pending_since IS NOT NULL"
    _index("events_undecided", undecided, "partner", "id", table="events")
    op.create_table(
        "lost_attempts",
        sa.Column("receiver", sa.Text(), primary_key=True),
        sa.Column("at", sa.Double(), primary_key=True),
    )
