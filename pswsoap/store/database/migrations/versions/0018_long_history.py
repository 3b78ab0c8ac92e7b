"""Let new reports stay out of the index on numbers, and file the open rows of the usage by hour.

The reports in the store stay in that index. Building it anew reads them all.
"""

import sqlalchemy as sa
from alembic import op

revision = "0018"
down_revision = "0017"


def upgrade() -> None:
    op.add_column("events", sa.Column("has_message", sa.Boolean()))
    op.drop_index("events_by_number", "events")
    _index("events_by_number", "has_message IS NULL", "number")
    untried_reports = "push_at IS NOT NULL AND pushes = 0 AND kind = 'report'"
    _index("events_untried_reports", untried_reports, "partner", "id")
    op.add_column("usage_open", sa.Column("hour", sa.Integer()))
    op.create_index("usage_open_by_hour", "usage_open", ["hour", "message_id"])


def _index(name: str, condition: str, *columns: str) -> None:
    where = sa.text(condition)
    op.create_index(name, "events", list(columns), sqlite_where=where, postgresql_where=where)
