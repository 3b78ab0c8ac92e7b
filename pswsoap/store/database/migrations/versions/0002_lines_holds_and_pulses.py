"""Each person's line of messages, holds after a streak of rejections, and pulses."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def _where(condition: str) -> dict[str, Any]:
    return dict.fromkeys(("sqlite_where", "postgresql_where"), sa.text(condition))


def upgrade() -> None:
    for column in (
        sa.Column("line", sa.Text()),
        sa.Column("waits_for", sa.Text()),
        sa.Column("held_by", sa.Text()),
        sa.Column("left_at", sa.Double()),
        sa.Column("doubts", sa.Integer(), nullable=False, server_default="0"),
        sa.Column("conflicting", sa.Boolean()),
    ):
        op.add_column("messages", column)
    op.execute(
        "UPDATE messages "
        "SET line = CASE WHEN expires_at - due_at < 901 THEN 'quick' ELSE 'ordinary' END "
        "WHERE status IN ('queued', 'sending', 'unknown', 'rejected') AND due_at <= created_at"
    )
    op.execute(
        "UPDATE messages SET doubts = resends + CASE WHEN status = 'unknown' THEN "
        "(SELECT count(*) FROM history WHERE message_id = messages.id AND what = 'unknown') "
        "WHEN resends > 0 THEN 0 ELSE 1 END "
        "WHERE resends > 0 OR id IN (SELECT message_id FROM history WHERE what = 'unknown') "
        "OR (status IN ('accepted', 'no_report') AND gateway_key IS NULL)"
    )
    op.create_index(
        "messages_in_line",
        "messages",
        ["receiver", "partner", "line", "id"],
        **_where("status IN ('queued', 'sending')"),
    )
    op.create_index("messages_held", "messages", ["held_by", "id"], **_where("held_by IS NOT NULL"))
    op.create_table(
        "streaks",
        sa.Column("trait", sa.Text(), nullable=False),
        sa.Column("shared", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("length", sa.Integer(), nullable=False),
        sa.Column("bearable", sa.Integer(), nullable=False),
        sa.Column("trials", sa.Integer(), nullable=False),
        sa.Column("since", sa.Double(), nullable=False),
        sa.Column("tried_at", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("trait"),
    )
    op.create_table(
        "pulses",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("at", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("name"),
    )
