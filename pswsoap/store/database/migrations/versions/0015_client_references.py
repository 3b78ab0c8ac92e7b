"""Let a message carry its partner's own id."""

import sqlalchemy as sa
from alembic import op

revision = "0015"
down_revision = "0014"


def upgrade() -> None:
    op.add_column("messages", sa.Column("client_reference", sa.Text()))
    is_set = sa.text("client_reference IS NOT NULL")
    op.create_index(
        "messages_by_client_reference",
        "messages",
        ["client_reference", "partner", "id"],
        sqlite_where=is_set,
        postgresql_where=is_set,
    )
