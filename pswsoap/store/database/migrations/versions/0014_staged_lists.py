"""Let the command stage its lists as the console does, and keep each list's template."""

import sqlalchemy as sa
from alembic import op

revision = "0014"
down_revision = "0013"


def upgrade() -> None:
    op.add_column("uploads", sa.Column("by_command", sa.Boolean()))
    op.add_column("uploads", sa.Column("template", sa.Text()))
    op.add_column("uploads", sa.Column("sender", sa.Text()))
    op.add_column("uploads", sa.Column("plain_punctuation", sa.Boolean()))
    op.add_column("upload_rows", sa.Column("spared", sa.Boolean()))
