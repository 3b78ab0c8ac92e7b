"""The first format."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def _where_set(column: str) -> dict[str, Any]:
    return dict.fromkeys(("sqlite_where", "postgresql_where"), sa.text(f"{column} IS NOT NULL"))


def upgrade() -> None:
    op.create_table(
        "actions",
        sa.Column("id", _ID, nullable=False),
        sa.Column("at", sa.Double(), nullable=False),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("action", sa.Text(), nullable=False),
        sa.Column("target", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("actions_by_target", "actions", ["target"])
    op.create_table(
        "dialogues",
        sa.Column("person", sa.Text(), nullable=False),
        sa.Column("sub_number", sa.Text(), nullable=False),
        sa.Column("partner", sa.Text(), nullable=False),
        sa.Column("message_reference", sa.Text(), nullable=False),
        sa.Column("at", sa.Double(), nullable=False),
        sa.Column("answered_at", sa.Double()),
        sa.PrimaryKeyConstraint("person", "sub_number"),
    )
    op.create_index("dialogues_by_time", "dialogues", ["at"])
    op.create_table(
        "events",
        sa.Column("id", _ID, nullable=False),
        sa.Column("uid", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("number", sa.Text(), nullable=False),
        sa.Column("payload", sa.Text(), nullable=False),
        sa.Column("original_key", sa.Text()),
        sa.Column("received_at", sa.Double(), nullable=False),
        sa.Column("repeat_key", sa.Text()),
        sa.Column("unmatched_key", sa.Text()),
        sa.Column("message_reference", sa.Text()),
        sa.Column("partner", sa.Text()),
        sa.Column("forwarding", sa.Text()),
        sa.Column("push_at", sa.Double()),
        sa.Column("pending_since", sa.Double()),
        sa.Column("pushes", sa.Integer(), server_default="0", nullable=False),
        sa.Column("pushed_at", sa.Double()),
        sa.Column("push_error", sa.Text()),
        sa.Column("dead_at", sa.Double()),
        sa.CheckConstraint(
            "(coalesce(forwarding, '') = 'dead') = (dead_at IS NOT NULL)", name="dead_is_dated"
        ),
        sa.CheckConstraint(
            "(coalesce(forwarding, '') = 'pending') = (push_at IS NOT NULL)", name="pending_is_due"
        ),
        sa.PrimaryKeyConstraint("id"),
        sqlite_autoincrement=True,
    )
    op.create_index(
        "events_by_message", "events", ["message_reference"], **_where_set("message_reference")
    )
    op.create_index("events_by_original", "events", ["original_key"], **_where_set("original_key"))
    op.create_index("events_by_number", "events", ["number"])
    op.create_index(
        "events_by_repeat_key", "events", ["repeat_key"], unique=True, **_where_set("repeat_key")
    )
    op.create_index("events_by_time", "events", ["received_at"])
    op.create_index("events_dead", "events", ["partner", "dead_at"], **_where_set("dead_at"))
    op.create_index(
        "events_to_push",
        "events",
        ["partner", "push_at", "id", "pending_since"],
        **_where_set("push_at"),
    )
    op.create_index("events_dead_by_id", "events", ["id"], **_where_set("dead_at"))
    op.create_index("events_unmatched_by_id", "events", ["id"], **_where_set("unmatched_key"))
    op.create_index(
        "events_incoming",
        "events",
        ["received_at", "id", "partner", "kind"],
        sqlite_where=sa.text("kind != 'report'"),
        postgresql_where=sa.text("kind != 'report'"),
    )
    op.create_index("events_unmatched", "events", ["unmatched_key"], **_where_set("unmatched_key"))
    op.create_table(
        "history",
        sa.Column("id", _ID, nullable=False),
        sa.Column("message_id", _ID, nullable=False),
        sa.Column("at", sa.Double(), nullable=False),
        sa.Column("what", sa.Text(), nullable=False),
        sa.Column("detail", sa.Text()),
        sa.Column("routes", sa.Text()),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("history_by_message", "history", ["message_id"])
    op.create_table(
        "idempotency",
        sa.Column("partner", sa.Text(), nullable=False),
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("verdicts", sa.Text(), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("partner", "key"),
    )
    op.create_index("idempotency_by_time", "idempotency", ["created_at"])
    op.create_table(
        "lists",
        sa.Column("id", _ID, nullable=False),
        sa.Column("fingerprint", sa.Text(), nullable=False),
        sa.Column("run", sa.Integer(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("total", sa.Integer(), nullable=False),
        sa.Column("enqueued", sa.Integer(), nullable=False),
        sa.Column("since_id", _ID, nullable=False),
        sa.Column("ended", sa.Text()),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
        sqlite_autoincrement=True,
    )
    op.create_index("lists_by_fingerprint", "lists", ["fingerprint", "run"], unique=True)
    op.create_table(
        "messages",
        sa.Column("id", _ID, nullable=False),
        sa.Column("reference", sa.Text(), nullable=False),
        sa.Column("partner", sa.Text(), nullable=False),
        sa.Column("receiver", sa.Text(), nullable=False),
        sa.Column("payload", sa.Text(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("receipt", sa.Boolean(), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("updated_at", sa.Double(), nullable=False),
        sa.Column("due_at", sa.Double(), nullable=False),
        sa.Column("send_at", sa.Double()),
        sa.Column("check_at", sa.Double()),
        sa.Column("expires_at", sa.Double()),
        sa.Column("claim", sa.Text()),
        sa.Column("attempts", sa.Integer(), server_default="0", nullable=False),
        sa.Column("resends", sa.Integer(), server_default="0", nullable=False),
        sa.Column("transport", sa.Text()),
        sa.Column("detail", sa.Text()),
        sa.Column("gateway_reference", sa.Text()),
        sa.Column("gateway_key", sa.Text()),
        sa.Column("list_id", _ID),
        sa.Column("list_key", sa.Text()),
        sa.CheckConstraint("(status = 'queued') = (send_at IS NOT NULL)", name="queued_is_due"),
        sa.CheckConstraint(
            "status IN ('queued', 'sending', 'accepted', 'rejected', 'unknown', "
            "'delivered', 'failed', 'expired', 'cancelled', 'suppressed', 'no_report')",
            name="known_status",
        ),
        sa.PrimaryKeyConstraint("id"),
        sqlite_autoincrement=True,
    )
    op.create_index(
        "messages_by_gateway_key", "messages", ["gateway_key"], **_where_set("gateway_key")
    )
    op.create_index("messages_by_list", "messages", ["list_id"], **_where_set("list_id"))
    op.create_index(
        "messages_by_list_key",
        "messages",
        ["list_key", "list_id"],
        unique=True,
        **_where_set("list_key"),
    )
    op.create_index("messages_by_partner", "messages", ["partner", "created_at"])
    op.create_index("messages_by_receiver", "messages", ["receiver", "created_at"])
    op.create_index("messages_by_reference", "messages", ["reference"], unique=True)
    op.create_index("messages_by_status", "messages", ["status", "created_at", "id", "partner"])
    op.create_index("messages_by_time", "messages", ["created_at"])
    op.create_index("messages_to_check", "messages", ["check_at"], **_where_set("check_at"))
    op.create_index(
        "messages_to_send",
        "messages",
        ["partner", "send_at", "id", "due_at"],
        **_where_set("send_at"),
    )
    op.create_table(
        "opt_outs",
        sa.Column("partner", sa.Text(), nullable=False),
        sa.Column("number_digest", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("at", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("partner", "number_digest"),
    )
    op.create_table(
        "originals",
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("body", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("key"),
    )
    op.create_table(
        "paces",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("empty_at", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("name"),
    )
    op.create_table(
        "unreadable",
        sa.Column("id", _ID, nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("received_at", sa.Double(), nullable=False),
        sa.Column("content_type", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("size", sa.Integer(), nullable=False),
        sa.Column("body", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
        sa.UniqueConstraint("digest"),
        sqlite_autoincrement=True,
    )
    op.create_table("marks", sa.Column("name", sa.Text(), primary_key=True))
