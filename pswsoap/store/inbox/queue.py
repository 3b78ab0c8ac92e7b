"""Choosing a partner's next events, for a push or a poll. It only reads.

Events with the same order key are tried in the order that they came. The key is the person's
number for an incoming message, and the message's reference for a report. No query here gives an
untried event without the earlier ones of its key, unless the caller has them already.
"""

import dataclasses
from collections.abc import Collection, Iterable, Sequence
from datetime import UTC, datetime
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

from pswsoap.model import DeliveryReport, Event, IncomingMms, IncomingSms
from pswsoap.model.events import OutgoingEvent
from pswsoap.model.records import event_from_record
from pswsoap.store import pauses
from pswsoap.store.database import rowsets
from pswsoap.store.database.schema import events
from pswsoap.store.database.sql import constant, earliest_by, from_json, to_json
from pswsoap.store.rows import EVENTS_CORRELATION
from pswsoap.store.statuses import Forwarding

_FRONT = 100  # untried events
_MOST_IDS = 500

_e = events.c
# Literals, since a database cannot match a parameter with the condition of an index.
_REPORT, _SMS, _MMS = (constant(each.kind) for each in (DeliveryReport, IncomingSms, IncomingMms))
_ZERO: ColumnElement[int] = literal_column("0")
_PARTNER, _LIMIT = bindparam("partner", type_=Text), bindparam("most", type_=BigInteger)

_ORDER_KEY = case(
    (_e.kind == _REPORT, func.coalesce(_e.message_reference, _e.uid)), else_=_e.number
)
_IS_UNTRIED = and_(_e.push_at.is_not(None), _e.pushes == _ZERO)
IS_RETRY = and_(_e.push_at.is_not(None), _e.pushes > _ZERO)

_FIRST_DUE = earliest_by([_e.partner], _e.push_at)
_PAYLOADS = select(_e.id, _e.payload).where(rowsets.among(_e.id, "ids"))


class Kinds(Enum):
    """Which of a partner's events a query is about."""

    ALL = auto()
    INCOMING = auto()
    SMS = auto()
    REPORTS = auto()


_ONLY = {
    Kinds.ALL: (),
    Kinds.INCOMING: (_e.kind != _REPORT,),
    Kinds.SMS: (_e.kind != _REPORT, _e.kind == _SMS),  # the first matches an index's condition
    Kinds.REPORTS: (_e.kind == _REPORT,),
}


class Scan(Enum):
    """Where in the queue to look."""

    OLDEST = auto()
    """Untried events, in the order that they came."""
    FRONT = auto()
    """As OLDEST, but only near the front. For incoming messages, that spares a sort of them all."""
    NEWEST = auto()
    """Of the latest untried events, those that are the first of their order keys."""
    INCOMING = auto()
    """Untried incoming messages, however many reports wait around them."""
    RETRIES = auto()
    """Events that have been tried, and are due again."""


class PendingEvent(NamedTuple):
    """An event that is waiting to be forwarded."""

    id: int
    order_key: str
    uid: str
    message_reference: str | None
    received_at: float
    pending_since: float
    pushes: int
    is_mms: bool
    payload: str
    correlation: str | None

    @property
    def event(self) -> Event:
        return event_from_record(from_json(self.payload))

    def outgoing(self) -> OutgoingEvent:
        """Return the event as its partner is to get it."""
        event, at = self.event, datetime.fromtimestamp(self.received_at, UTC)
        traceparent, _, client_reference = (self.correlation or "").partition(" ")
        ids = client_reference or None, traceparent or None
        if isinstance(event, DeliveryReport):
            # The partner has never seen the gateway's reference, only ours.
            ours = dataclasses.replace(event, reference=self.message_reference or "")
            return OutgoingEvent(ours, self.uid, at, None, *ids)
        return OutgoingEvent(event, self.uid, at, self.message_reference, *ids)


@dataclasses.dataclass(frozen=True)
class EventQuery:
    """Which of a partner's pending events to read, and how many at most."""

    partner: str
    limit: int = 1
    retry_limit: int = 1
    mms_limit: int = 1
    """An MMS is a thousand times the size of other events."""
    skipped_ids: Collection[int] = ()
    skipped_keys: Collection[str] = ()
    kinds: Kinds = Kinds.ALL


class EventPage(NamedTuple):
    """The answer to an `EventQuery`."""

    events: list[PendingEvent]
    has_more: bool = False


def first_due(connection: Connection) -> dict[str, float]:
    """Return each partner that has events pending, and when its first is due."""
    return {partner: due for partner, due in connection.execute(_FIRST_DUE)}  # noqa: C416


def next_page(connection: Connection, query: EventQuery, now: float) -> EventPage:
    """Read the oldest untried events, and the retries that are due.

    Behind a backlog, the newest events get a share too, so that they need not wait for it.
    """
    oldest = _read(connection, Scan.OLDEST, query, query.limit, now)
    has_backlog = len(oldest) == query.limit
    newest = _read(connection, Scan.NEWEST, query, query.limit // 2 * has_backlog, now)
    retries = _read(connection, Scan.RETRIES, query, query.retry_limit, now)
    found = sorted({each.id: each for each in (*oldest, *newest, *retries)}.values())
    kept = _with_payloads(connection, found, query.mms_limit)
    has_more = has_backlog or len(retries) == query.retry_limit or len(kept) < len(found)
    return EventPage(kept, has_more)


def next_event(
    connection: Connection, query: EventQuery, scans: Sequence[Scan], now: float
) -> PendingEvent | None:
    """Read one event, by the first of the scans that finds any."""
    for scan in scans:
        found = _read(connection, scan, query, 1, now)
        if kept := _with_payloads(connection, found, query.mms_limit):
            return kept[0]
    return None


def keys_awaiting_retry(
    connection: Connection, partner: str, kinds: Kinds, most_tries: int, now: float
) -> list[str]:
    """Return the order keys of the events that have had up to `most_tries`, and are not yet due."""
    parameters = {"partner": partner, "tries": most_tries, "now": now}
    return [key for (key,) in rowsets.fetch(connection, _awaiting_retry(kinds), parameters)]


def overdue(connection: Connection, query: EventQuery, since: float) -> list[int]:
    """Find some of the events that have been pending since then, or longer. None while paused."""
    front = (
        select(_e.id, _e.pending_since)
        .where(_e.partner == query.partner, _e.push_at.is_not(None), *_ONLY[query.kinds])
        .where(pauses.is_forwarded_to(query.partner))
        .order_by(_e.push_at)
        .limit(_MOST_IDS)
        .subquery()
    )
    found = connection.scalars(select(front.c.id).where(front.c.pending_since <= since))
    return sorted(set(found).difference(query.skipped_ids))


def pending_mms(connection: Connection, partner: str) -> list[int]:
    """Find some of a partner's pending MMS."""
    mms = select(_e.id).where(_e.partner == partner, _e.kind == _MMS).limit(_MOST_IDS)
    untried = mms.where(_is_untried_by_state(events), *_ONLY[Kinds.INCOMING])
    return [*connection.scalars(untried), *connection.scalars(mms.where(IS_RETRY))]


def _read(
    connection: Connection, scan: Scan, query: EventQuery, limit: int, now: float
) -> list[PendingEvent]:
    if limit <= 0 or (scan is Scan.INCOMING and query.kinds is Kinds.REPORTS):
        return []
    parameters = {
        "partner": query.partner,
        "most": limit,
        "now": now,
        "ids": to_json(list(query.skipped_ids)),
        "keys": to_json(list(query.skipped_keys)),
    }
    statement = _statement(connection.dialect.name, scan, query.kinds)
    return [PendingEvent(*row) for row in rowsets.fetch(connection, statement, parameters)]


def _with_payloads(
    connection: Connection, found: list[PendingEvent], mms_limit: int
) -> list[PendingEvent]:
    """Load the first few MMS. Leave out the others, and the events that come after them."""
    ids = [each.id for each in found if each.is_mms]
    if not ids:
        return found
    rows = connection.execute(_PAYLOADS, {"ids": ids[:mms_limit]})
    payloads = {row.id: row.payload for row in rows}
    loaded = (each._replace(payload=payloads.get(each.id, each.payload)) for each in found)
    return list(_up_to_first_gap(loaded))


def _up_to_first_gap(found: Iterable[PendingEvent]) -> Iterable[PendingEvent]:
    """Yield each order key's events, up to the first that has no payload."""
    stopped = set()
    for each in found:
        if not each.payload:
            stopped.add(each.order_key)
        elif each.order_key not in stopped:
            yield each


@cache
def _statement(dialect: str, scan: Scan, kinds: Kinds) -> Any:
    is_theirs = _equals(_e.partner, _PARTNER)
    wanted = select(
        *(_e.id, _ORDER_KEY.label("order_key"), _e.uid, _e.message_reference),
        *(_e.received_at, _e.pending_since, _e.pushes, (_e.kind == _MMS).label("is_mms")),
        case((_e.kind == _MMS, constant("")), else_=_e.payload).label("payload"),
        EVENTS_CORRELATION,
    ).where(
        is_theirs,
        _e.id.not_in(_json_items(dialect, "ids", BigInteger)),
        _ORDER_KEY.not_in(_json_items(dialect, "keys", Text)),
        *_ONLY[kinds],
    )
    if scan is Scan.RETRIES:
        again = wanted.where(_e.pushes > _ZERO, _e.push_at <= bindparam("now"))
        return again.order_by(_e.partner, _e.push_at, _e.id).limit(_LIMIT)
    if scan is Scan.INCOMING:
        incoming = wanted.where(_is_untried_by_state(events), _e.kind != _REPORT)
        return incoming.order_by(_e.partner, _e.number, _e.id).limit(_LIMIT)
    if scan is Scan.FRONT:
        front = select(_e.id).where(is_theirs, _IS_UNTRIED).order_by(_e.partner, _e.id)
        near = wanted.where(_e.id.in_(front.limit(_FRONT).correlate(None)))
        return near.order_by(_e.id + _ZERO).limit(_LIMIT)  # not by walking the primary key
    untried = wanted.where(_IS_UNTRIED)
    if kinds in (Kinds.INCOMING, Kinds.SMS):  # by an index that no backlog of reports is in
        untried = wanted.where(_is_untried_by_state(events))
    if scan is Scan.OLDEST:
        return untried.order_by(_e.partner, _e.id).limit(_LIMIT)
    latest = untried.order_by(_e.partner.desc(), _e.id.desc()).limit(_LIMIT + 100).subquery()
    first_of_key = select(latest).where(_is_first_of_key(latest))
    return first_of_key.order_by(latest.c.id.desc()).limit(_LIMIT)


@cache
def _awaiting_retry(kinds: Kinds) -> Any:
    return select(_ORDER_KEY.label("order_key")).where(
        *(_e.partner == _PARTNER, IS_RETRY, *_ONLY[kinds]),
        *(_e.push_at > bindparam("now"), _e.pushes <= bindparam("tries")),
    )


def _equals(column: ColumnElement[str], value: ColumnElement[str]) -> ColumnElement[bool]:
    """Compare by BETWEEN. With `=`, PostgreSQL may sort ids by walking the whole primary key."""
    return column.between(value, value)


def _is_untried_by_state(table: FromClause) -> ColumnElement[bool]:
    """Say `_IS_UNTRIED` in words that do not match the indexes over `push_at`.

    When a backlog is new, PostgreSQL still takes those for empty, and would read all of one for
    each event.
    """
    return and_(table.c.forwarding == constant(Forwarding.PENDING), table.c.pushes == _ZERO)


def _is_first_of_key(event: FromClause) -> ColumnElement[bool]:
    """Say that no earlier untried event has this one's order key.

    As NOT EXISTS this would become a join, which PostgreSQL may plan badly.
    """
    other = events.alias()
    o, key = other.c, event.c.order_key
    first = select(o.id).where(_is_untried_by_state(other)).limit(literal_column("1"))
    report = first.where(o.kind == _REPORT, o.message_reference == key).order_by(o.id)
    incoming = first.where(
        o.kind != _REPORT, o.partner == _PARTNER, _equals(o.number, key)
    ).order_by(o.number, o.id)
    return event.c.id == func.coalesce(incoming.scalar_subquery(), report.scalar_subquery())


def _json_items(dialect: str, name: str, kind: Any) -> Select[Any]:
    """Select the items of a JSON array. Unlike a list of parameters, it keeps the SQL the same."""
    array = bindparam(name, type_=Text)
    if dialect == "postgresql":
        items = func.jsonb_array_elements_text(cast(array, JSONB))
    else:
        items = func.json_each(array)
    return select(cast(items.table_valued("value").c.value, kind))
