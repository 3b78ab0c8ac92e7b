"""Choosing the events to push next. It only reads: see `outlets` for who may push them.

A line is one person's incoming messages, or one message's reports. No query here gives an untried
event without those before it in its line, unless the caller has them already.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache
from typing import Any, NamedTuple

from sqlalchemy import (
    BigInteger,
    ColumnElement,
    Connection,
    FromClause,
    Select,
    Text,
    and_,
    bindparam,
    case,
    cast,
    func,
    literal_column,
    select,
)
from sqlalchemy.dialects.postgresql import JSONB

from pswsoap.model import Event
from pswsoap.model.records import event_from_record
from pswsoap.store import pauses
from pswsoap.store.database import rowsets
from pswsoap.store.database.schema import events
from pswsoap.store.database.sql import earliest_by_partner, from_json, to_json

_e = events.c
# Literals, since a database cannot match a parameter with the condition of an index.
_REPORT, _MMS, _NONE = (literal_column(text, Text) for text in ("'report'", "'mms'", "0"))
_PARTNER, _MOST = bindparam("partner", type_=Text), bindparam("most", type_=BigInteger)
_WAITING = earliest_by_partner(_e.push_at)
_PAYLOADS = select(_e.id, _e.payload).where(rowsets.among(_e.id, "ids"))


class Stream(Enum):
    """Which of a partner's events."""

    ALL = auto()
    INCOMING = auto()
    REPORTS = auto()


_ONLY = {
    Stream.ALL: (),
    Stream.INCOMING: (_e.kind != _REPORT,),
    Stream.REPORTS: (_e.kind == _REPORT,),
}


class Source(Enum):
    OLDEST = auto()
    """Untried events, in the order that they came."""
    NEWEST = auto()
    """Of the latest untried events, those that are first in their lines."""
    INCOMING = auto()
    """Untried incoming messages, however many reports wait around them."""
    RETRIES = auto()
    """Events that have been tried, and are due again."""


class Due(NamedTuple):
    id: int
    line: str
    uid: str
    message_reference: str | None
    received_at: float
    pending_since: float
    pushes: int
    is_mms: bool
    payload: str

    @property
    def event(self) -> Event:
        return event_from_record(from_json(self.payload))


@dataclass(frozen=True)
class Wish:
    partner: str
    most: int
    most_retries: int
    most_mms: int
    """An MMS is a thousand times the size of other events."""
    skipped_ids: Collection[int] = ()
    skipped_lines: Collection[str] = ()
    stream: Stream = Stream.ALL


class Picked(NamedTuple):
    events: list[Due]
    has_more: bool = False


def waiting(connection: Connection) -> dict[str, float]:
    """Each partner with events pending, and when its first is due."""
    return {partner: due for partner, due in connection.execute(_WAITING)}  # noqa: C416


def pick(connection: Connection, wish: Wish, now: float) -> Picked:
    """Behind a backlog, the newest events get a share too, so that they need not wait for it."""
    oldest = _read(connection, Source.OLDEST, wish, wish.most, now)
    has_backlog = len(oldest) == wish.most
    newest = _read(connection, Source.NEWEST, wish, wish.most // 2 * has_backlog, now)
    retries = _read(connection, Source.RETRIES, wish, wish.most_retries, now)
    found = sorted({due.id: due for due in (*oldest, *newest, *retries)}.values())
    kept = _with_payloads(connection, found, wish.most_mms)
    return Picked(kept, has_backlog or len(retries) == wish.most_retries or len(kept) < len(found))


def pick_one(connection: Connection, wish: Wish, sources: Sequence[Source], now: float) -> Picked:
    """One event, from the first source that has any."""
    for source in sources:
        found = _read(connection, source, wish, 1, now)
        if kept := _with_payloads(connection, found, wish.most_mms):
            return Picked(kept, has_more=True)
    return Picked([])


def overdue(connection: Connection, wish: Wish, since: float) -> list[int]:
    """Some of the events that have been pending since then, or longer."""
    first_due = (
        select(_e.id, _e.pending_since)
        .where(_e.partner == wish.partner, _e.push_at.is_not(None), *_ONLY[wish.stream])
        .where(pauses.is_forwarded_to(wish.partner))
        .order_by(_e.push_at)
        .limit(500)
        .subquery()
    )
    return list(
        connection.scalars(select(first_due.c.id).where(first_due.c.pending_since <= since))
    )


def _read(connection: Connection, source: Source, wish: Wish, most: int, now: float) -> list[Due]:
    if most <= 0 or (source is Source.INCOMING and wish.stream is Stream.REPORTS):
        return []
    parameters = {
        "partner": wish.partner,
        "most": most,
        "now": now,
        "ids": to_json(list(wish.skipped_ids)),
        "lines": to_json(list(wish.skipped_lines)),
    }
    query = _query(connection.dialect.name, source, wish.stream)
    return [Due(*row) for row in rowsets.fetch(connection, query, parameters)]


def _with_payloads(connection: Connection, found: list[Due], most_mms: int) -> list[Due]:
    """Load the first MMS, and leave out the others with all that is behind them in their lines."""
    ids = [due.id for due in found if due.is_mms]
    if not ids:
        return found
    rows = connection.execute(_PAYLOADS, {"ids": ids[:most_mms]})
    payloads = {row.id: row.payload for row in rows}
    return list(_unbroken(due._replace(payload=payloads.get(due.id, due.payload)) for due in found))


def _unbroken(found: Iterable[Due]) -> Iterable[Due]:
    broken = set()
    for due in found:
        if not due.payload:
            broken.add(due.line)
        elif due.line not in broken:
            yield due


@cache
def _query(dialect: str, source: Source, stream: Stream) -> Any:
    report_line = func.coalesce(_e.message_reference, _e.uid)
    line = case((_e.kind == _REPORT, report_line), else_=_e.number)
    wanted = select(
        *(_e.id, line.label("line"), _e.uid, _e.message_reference),
        *(_e.received_at, _e.pending_since, _e.pushes, (_e.kind == _MMS).label("is_mms")),
        case((_e.kind == _MMS, literal_column("''")), else_=_e.payload).label("payload"),
    ).where(
        _equals(_e.partner, _PARTNER),
        _e.id.not_in(_listed(dialect, "ids", BigInteger)),
        line.not_in(_listed(dialect, "lines", Text)),
        *_ONLY[stream],
    )
    if source is Source.RETRIES:
        again = wanted.where(_e.pushes > _NONE, _e.push_at <= bindparam("now"))
        return again.order_by(_e.partner, _e.push_at, _e.id).limit(_MOST)
    if source is Source.INCOMING:
        incoming = wanted.where(_is_in_line(events), _e.kind != _REPORT)
        return incoming.order_by(_e.partner, _e.number, _e.id).limit(_MOST)
    untried = wanted.where(_e.push_at.is_not(None), _e.pushes == _NONE)
    if stream is Stream.INCOMING:  # by an index that no backlog of reports is in
        untried = wanted.where(_is_in_line(events))
    if source is Source.OLDEST:
        return untried.order_by(_e.partner, _e.id).limit(_MOST)
    latest = untried.order_by(_e.partner.desc(), _e.id.desc()).limit(_MOST + 100).subquery()
    return select(latest).where(_is_first(latest)).order_by(latest.c.id.desc()).limit(_MOST)


def _equals(column: ColumnElement[str], value: ColumnElement[str]) -> ColumnElement[bool]:
    """With `=`, PostgreSQL may get the order of ids by walking the whole table's primary key."""
    return column.between(value, value)


def _is_in_line(table: FromClause) -> ColumnElement[bool]:
    """Untried, in words that do not match the indexes over `push_at`.

    When a backlog is new, PostgreSQL still takes those for empty, and would read all of one for
    each event.
    """
    return and_(table.c.forwarding == literal_column("'pending'"), table.c.pushes == _NONE)


def _is_first(event: FromClause) -> ColumnElement[bool]:
    """As NOT EXISTS this would become a join, which PostgreSQL may plan as badly."""
    other = events.alias()
    o, line = other.c, event.c.line
    first = select(o.id).where(_is_in_line(other)).limit(literal_column("1"))
    report = first.where(o.kind == _REPORT, o.message_reference == line).order_by(o.id)
    incoming = first.where(
        o.kind != _REPORT, o.partner == _PARTNER, _equals(o.number, line)
    ).order_by(o.number, o.id)
    return event.c.id == func.coalesce(incoming.scalar_subquery(), report.scalar_subquery())


def _listed(dialect: str, name: str, kind: Any) -> Select[Any]:
    """The items of a JSON array. Unlike a list of parameters, it keeps the statement the same."""
    array = bindparam(name, type_=Text)
    if dialect == "postgresql":
        items = func.jsonb_array_elements_text(cast(array, JSONB))
    else:
        items = func.json_each(array)
    return select(cast(items.table_valued("value").c.value, kind))
