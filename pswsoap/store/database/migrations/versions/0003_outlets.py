"""A lease on each partner's forwarding, and the indexes that events are picked by."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

_UNTRIED = "push_at IS NOT NULL AND pushes = 0"
_IN_LINE = "forwarding = 'pending' AND pushes = 0 AND kind != 'report'"
_INDEXES = (
    ("events_untried", ["partner", "id"], _UNTRIED),
    ("events_in_line", ["partner", "number", "id"], _IN_LINE),
    ("events_to_retry", ["partner", "push_at", "id"], "push_at IS NOT NULL AND pushes > 0"),
)


def upgrade() -> None:
    for name, columns, condition in _INDEXES:
        only: dict[str, Any] = {
            f"{dialect}_where": sa.text(condition) for dialect in ("sqlite", "postgresql")
        }
        op.create_index(name, "events", columns, **only)
    op.create_table(
        "outlets",
        sa.Column("partner", sa.Text(), nullable=False),
        sa.Column("holder", sa.Text()),
        sa.Column("held_until", sa.Double()),
        sa.Column("halted_for", sa.Text()),
        sa.Column("halt_reason", sa.Text()),
        sa.Column("halted_until", sa.Double()),
        sa.PrimaryKeyConstraint("partner"),
    )
