"""Each key says when it ends, since not all are kept equally long."""

from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.alter_column("idempotency", "created_at", new_column_name="expires_at")
    op.execute("UPDATE idempotency SET expires_at = expires_at + 7 * 24 * 3600")
