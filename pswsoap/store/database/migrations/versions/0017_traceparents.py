"""Keep the `traceparent` of the request that submitted a message."""

import sqlalchemy as sa
from alembic import op

revision = "0017"
down_revision = "0016"


def upgrade() -> None:
    op.add_column("messages", sa.Column("traceparent", sa.Text()))
