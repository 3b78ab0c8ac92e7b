"""Each key says when it ends, since not all are kept equally long."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("idempotency", sa.Column("expires_at", sa.Double()))
    op.execute("UPDATE idempotency SET expires_at = created_at + 7 * 24 * 3600")
    op.drop_index("idempotency_by_time", "idempotency")
    op.create_index("idempotency_by_expiry", "idempotency", ["expires_at"])
