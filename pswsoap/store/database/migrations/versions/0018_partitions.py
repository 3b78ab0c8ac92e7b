"""Partition the indexes whose keys come in no order, and date the open rows of the usage.

The indexes are built anew, which takes a few seconds for each million messages.
"""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0018"
down_revision = "0017"


def upgrade() -> None:
    _partition("messages_by_receiver", "messages", ["receiver", "created_at"])
    _partition("messages_by_gateway_key", "messages", ["gateway_key"], "gateway_key IS NOT NULL")
    _partition("events_by_number", "events", ["number"])
    _index("events_unmatched_by_number", "events", ["number"], "unmatched_key IS NOT NULL")
    untried_reports = "push_at IS NOT NULL AND pushes = 0 AND kind = 'report'"
    _index("events_untried_reports", "events", ["partner", "id"], untried_reports)
    op.add_column("usage_open", sa.Column("hour", sa.Integer()))
    _index("usage_open_by_hour", "usage_open", ["hour", "message_id"])


def _partition(name: str, table: str, columns: list[str], condition: str = "") -> None:
    op.drop_index(name, table)
    _index(name, table, [sa.text("(id / 65536)"), *columns], condition)


def _index(name: str, table: str, columns: list[Any], condition: str = "") -> None:
    where = sa.text(condition) if condition else None
    op.create_index(name, table, columns, sqlite_where=where, postgresql_where=where)
