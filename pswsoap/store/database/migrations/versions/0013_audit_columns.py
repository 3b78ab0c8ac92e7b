"""Move the facts of the audit log from its sentences into columns, and replays into a table."""

import re
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0013"
down_revision = "0012"

_Id = sa.BigInteger().with_variant(sa.Integer(), "sqlite")

_SCOPE = r"(?:sending(?: of list \d+)? for|forwarding to) (?!all partners$)(?P<partner>.+)"
# How the releases worded each action's target. A count by a filter was of what had been found,
# and not of what was changed, so it is not taken over.
_TARGETS = {
    r"\w+ by filter": r".*, partner (?P<partner>.+)",
    r"pause|resume": _SCOPE,
    r"opt-outs \w+": r"(?P<count>[\d,]+) for (?:all partners|lists|(?P<partner>.+))",
    r"send list": r".*, (?P<count>[\d,]+) rows for (?P<partner>.+)",
    r"cancel list": r"list \d+ for (?P<partner>.+)|(?P<file>.+)",
    r"ignore opt-outs": r"list (?P<file>.+), with [\d,]+ opted out(?:, for (?P<partner>.+))?",
    r"move to .+|take over|close": r"partner (?P<partner>.+)",
}
_OWNER_OF_FILE = sa.text(
    "SELECT messages.partner FROM lists JOIN messages ON messages.list_id = lists.id "
    "WHERE lists.name = :file AND lists.created_at <= :at ORDER BY lists.id DESC LIMIT 1"
)


def upgrade() -> None:
    for column in (
        sa.Column("partner", sa.Text()),
        sa.Column("changed", sa.Integer()),
        sa.Column("reason", sa.Text()),
        sa.Column("message_reference", sa.Text()),
        sa.Column("event_id", _Id),
        sa.Column("key", sa.Text()),
    ):
        op.add_column("actions", column)
    op.create_table(
        "replays",
        sa.Column("event_id", _Id, primary_key=True, autoincrement=False),
        sa.Column("ordinal", sa.Integer(), primary_key=True),
        sa.Column("at", sa.Double(), nullable=False),
        sa.Column("actor", sa.Text(), nullable=False),
    )
    _fill_from_ids()
    _fill_from_sentences()
    _index("actions_by_partner", "partner", "id")
    _index("actions_by_key", "key", unique=True)


def _fill_from_ids() -> None:
    op.execute(
        "UPDATE actions SET changed = 1, message_reference = target, "
        "partner = (SELECT partner FROM messages WHERE reference = target) "
        "WHERE action IN ('cancel', 'resend', 'send test')"
    )
    op.execute(
        "UPDATE actions SET changed = 1, event_id = CAST(target AS BIGINT), "
        "partner = (SELECT partner FROM events WHERE events.id = CAST(target AS BIGINT)) "
        "WHERE action = 'replay'"
    )
    op.execute(
        "INSERT INTO replays (event_id, ordinal, at, actor) "
        "SELECT event_id, row_number() OVER (PARTITION BY event_id ORDER BY id), at, actor "
        "FROM actions WHERE action = 'replay'"
    )


def _fill_from_sentences() -> None:
    connection = op.get_bind()
    rest = sa.text("SELECT id, at, action, target FROM actions WHERE changed IS NULL")
    fill = sa.text("UPDATE actions SET partner = :partner, changed = :count WHERE id = :id")
    for id_, at, action, target in connection.execute(rest).all():
        pattern = next((each for name, each in _TARGETS.items() if re.fullmatch(name, action)), "")
        if match := re.fullmatch(pattern, target, re.DOTALL):
            facts = match.groupdict()
            partner, count = facts["partner"], facts.get("count")
            if not partner and facts.get("file"):
                partner = connection.scalar(_OWNER_OF_FILE, {"file": facts["file"], "at": at + 1})
            number = count and int(count.replace(",", ""))
            connection.execute(fill, {"id": id_, "partner": partner, "count": number})


def _index(name: str, *columns: str, unique: bool = False) -> None:
    condition = sa.text(f"{columns[0]} IS NOT NULL")
    only: dict[str, Any] = dict.fromkeys(("sqlite_where", "postgresql_where"), condition)
    op.create_index(name, "actions", list(columns), unique=unique, **only)
