"""Keep the usage sums for each account. Those in the store belong to `[gateway]`."""

import sqlalchemy as sa
from alembic import op

revision = "0019"
down_revision = "0018"


def upgrade() -> None:
    figures = ("messages", "parts", "tariff", "delivered", "delivered_tariff", "failed", "unknown")
    # SQLite cannot alter a primary key.
    op.execute("CREATE TABLE old_usage AS SELECT * FROM usage")
    op.drop_table("usage")
    op.create_table(
        "usage",
        sa.Column("hour", sa.Integer(), primary_key=True),
        *(
            sa.Column(name, sa.Text(), primary_key=True)
            for name in ("partner", "country", "sender", "account")
        ),
        *(sa.Column(name, sa.BigInteger(), nullable=False) for name in figures),
    )
    columns = ", ".join(("hour", "partner", "country", "sender", *figures))
    op.execute(f"INSERT INTO usage ({columns}, account) SELECT {columns}, 'gateway' FROM old_usage")
    op.drop_table("old_usage")
