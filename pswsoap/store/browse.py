"""Reading the store for people: lists, searches and the depth of the queues."""

import dataclasses
import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from sqlalchemy import (
    ColumnElement,
    Connection,
    Row,
    Select,
    UnaryExpression,
    case,
    func,
    literal_column,
    or_,
    select,
    tuple_,
)
from sqlalchemy.sql.operators import custom_op

from pswsoap.model import Attempt, Event, Message, Outcome
from pswsoap.model.records import event_from_record, message_from_record
from pswsoap.store.inbox import UNREADABLE_KEPT
from pswsoap.store.schema import actions, events, history, messages, originals, unreadable
from pswsoap.store.sql import storable
from pswsoap.store.statuses import Status

_m, _e = messages.c, events.c
# Written out, since only a constant lets the planner see that the partial index applies.
IS_INCOMING = _e.kind != literal_column("'report'")


@dataclass(frozen=True)
class StoredMessage:
    id: int
    reference: str
    partner: str
    status: str
    created_at: float
    updated_at: float
    send_at: float | None
    attempts: int
    transport: str | None
    detail: str | None
    gateway_reference: str | None
    message: Message

    @classmethod
    def from_row(cls, row: Row[Any]) -> Self:
        return cls(**_columns(cls, row), message=message_from_record(json.loads(row.payload)))


@dataclass(frozen=True)
class StoredEvent:
    id: int
    uid: str
    source: str
    received_at: float
    message_reference: str | None
    partner: str | None
    forwarding: str | None
    push_at: float | None
    pending_since: float | None
    pushes: int
    pushed_at: float | None
    push_error: str | None
    original_key: str | None
    event: Event

    @classmethod
    def from_row(cls, row: Row[Any]) -> Self:
        return cls(**_columns(cls, row), event=event_from_record(json.loads(row.payload)))


@dataclass(frozen=True)
class Step:
    at: float
    what: str
    detail: str | None
    routes: tuple[Attempt, ...]
    """Empty unless the step is an attempt."""


@dataclass(frozen=True)
class Search:
    number: str | None = None
    reference: str | None = None
    """Ours or the gateway's."""
    partner: str | None = None
    status: str | None = None
    since: float | None = None
    until: float | None = None
    kind: str | None = None
    """Of an incoming message, which has this in place of a status."""


@dataclass(frozen=True)
class Backlog:
    count: int
    oldest: float | None
    """When the one that has waited longest began to wait. None if none is waiting yet."""


def _columns(cls: Any, row: Row[Any]) -> dict[str, Any]:
    """The row's value for each field but the last, which comes from the payload."""
    return {field.name: getattr(row, field.name) for field in dataclasses.fields(cls)[:-1]}


def find_messages(
    connection: Connection,
    search: Search,
    most: int,
    after: tuple[float, int] | None = None,
    *,
    newest_first: bool = True,
) -> list[StoredMessage]:
    """One page. `after` is the `created_at` and `id` of the last message of the page before."""
    filters = (
        (_m.receiver, search.number),
        (_m.status, search.status),
        (_m.partner, search.partner),
    )
    conditions = _narrowed(connection, _by_reference(search.reference), filters)
    at = _m.created_at + 0 if search.reference else _m.created_at
    query = select(messages).where(*conditions, *_within(at, search))
    key = tuple_(at, _m.id)
    if after:
        query = query.where(key < after if newest_first else key > after)
    order = (at.desc(), _m.id.desc()) if newest_first else (at, _m.id)
    rows = connection.execute(query.order_by(*order).limit(most))
    return [StoredMessage.from_row(row) for row in rows]


def find_incoming(
    connection: Connection,
    search: Search,
    most: int,
    after: tuple[float, int] | None = None,
    *,
    newest_first: bool = True,
) -> list[StoredEvent]:
    """One page of messages from handsets. A reference finds the replies to that message."""
    answered = select(_m.reference).where(*_by_reference(search.reference))
    replies = [_e.message_reference.in_(answered)] if search.reference else []
    filters = ((_e.number, search.number), (_e.kind, search.kind), (_e.partner, search.partner))
    conditions = _narrowed(connection, replies, filters)
    at = _e.received_at + 0 if search.reference or search.number else _e.received_at
    query = select(events).where(IS_INCOMING, *conditions, *_within(at, search))
    key = tuple_(at, _e.id)
    if after:
        query = query.where(key < after if newest_first else key > after)
    order = (at.desc(), _e.id.desc()) if newest_first else (at, _e.id)
    rows = connection.execute(query.order_by(*order).limit(most))
    return [StoredEvent.from_row(row) for row in rows]


# SQLite has no statistics to choose an index by, so all but the narrowest are hidden from it:
# a text behind a unary plus, and a time by adding 0.


def _narrowed(
    connection: Connection,
    first: Sequence[ColumnElement[bool]],
    filters: Sequence[tuple[ColumnElement[str], str | None]],
) -> list[ColumnElement[bool]]:
    """Add the filters that have a value. They come with the narrowest first."""
    conditions = list(first)
    for column, value in filters:
        if value:
            hidden = conditions and connection.dialect.name == "sqlite"
            conditions.append((_unindexed(column) if hidden else column) == storable(value))
    return conditions


def _unindexed(column: ColumnElement[str]) -> ColumnElement[str]:
    return UnaryExpression(column, operator=custom_op("+"), type_=column.type)


def _by_reference(reference: str | None) -> list[ColumnElement[bool]]:
    key = _key(reference or "")
    return [or_(_m.reference == key, _m.gateway_key == key)] if reference else []


def _key(reference: str) -> str:
    return storable(reference).strip().lower()


def _within(at: ColumnElement[float], search: Search) -> list[ColumnElement[bool]]:
    since = [] if search.since is None else [at >= search.since]
    return since if search.until is None else [*since, at < search.until]


def message(connection: Connection, reference: str) -> StoredMessage | None:
    return next(iter(find_messages(connection, Search(reference=reference or "?"), 1)), None)


def steps_of(connection: Connection, message_id: int) -> list[Step]:
    rows = connection.execute(
        select(history).filter_by(message_id=message_id).order_by(history.c.id)
    )
    return [Step(row.at, row.what, row.detail, _routes(row.routes)) for row in rows]


def _routes(text: str | None) -> tuple[Attempt, ...]:
    routes = json.loads(text or "[]")
    return tuple(Attempt(**{**route, "outcome": Outcome(route["outcome"])}) for route in routes)


def find_events(
    connection: Connection,
    most: int,
    after: int | None = None,
    *,
    newest_first: bool = True,
    ids: Sequence[int] | None = None,
    kind: str | None = None,
    number: str | None = None,
    message_reference: str | None = None,
    dead: bool = False,
    unmatched: bool = False,
) -> list[StoredEvent]:
    """One page. `after` is the `id` of the last event of the page before."""
    filters = ((_e.message_reference, message_reference), (_e.number, number), (_e.kind, kind))
    query = select(events).where(*_narrowed(connection, [], filters))
    if dead:
        query = query.where(_e.dead_at.is_not(None))
    if unmatched:
        query = query.where(_e.unmatched_key.is_not(None))
    if ids is not None:
        query = query.where(_e.id.in_([each for each in ids if 0 < each < 2**63]))
    rows = _by_id(connection, query, most, after, newest_first)
    return [StoredEvent.from_row(row) for row in rows]


def event(connection: Connection, event_id: int) -> StoredEvent | None:
    return next(iter(find_events(connection, 1, ids=[event_id])), None)


def original(connection: Connection, stored: StoredEvent) -> bytes | None:
    """The request that brought a repaired event."""
    if stored.original_key is None:
        return None
    body: bytes | None = connection.scalar(
        select(originals.c.body).filter_by(key=stored.original_key)
    )
    return body


def unmatched_report(connection: Connection, reference: str) -> int | None:
    """The id of a report that bears this reference, and still waits for its message."""
    query = select(_e.id).where(_e.unmatched_key == _key(reference)).limit(1)
    found: int | None = connection.scalar(query)
    return found


def dead_letter_ids(connection: Connection, most: int) -> list[int]:
    """The oldest first."""
    query = select(_e.id).where(_e.dead_at.is_not(None)).order_by(_e.id).limit(most)
    return list(connection.scalars(query))


def find_actions(
    connection: Connection, most: int, after: int | None = None, *, newest_first: bool = True
) -> Sequence[Row[Any]]:
    """One page of what operators have done. `after` is the last `id` of the page before."""
    return _by_id(connection, select(actions), most, after, newest_first)


def _by_id(
    connection: Connection, query: Select[Any], most: int, after: int | None, newest_first: bool
) -> Sequence[Row[Any]]:
    key = query.selected_columns.id
    if after is not None:
        query = query.where(key < after if newest_first else key > after)
    return connection.execute(query.order_by(key.desc() if newest_first else key).limit(most)).all()


def replays_of(connection: Connection, event_ids: Sequence[int]) -> Sequence[Row[Any]]:
    targets = [str(each) for each in event_ids]
    query = select(actions).where(actions.c.target.in_(targets), actions.c.action == "replay")
    return connection.execute(query).all()


def unreadable_callbacks(
    connection: Connection,
    most: int = UNREADABLE_KEPT,
    after: int | None = None,
    *,
    newest_first: bool = True,
) -> Sequence[Row[Any]]:
    """By default all that are kept, the latest first. Their bodies are left out."""
    columns = [column for column in unreadable.c if column.name not in ("body", "digest")]
    return _by_id(connection, select(*columns), most, after, newest_first)


def unreadable_body(connection: Connection, callback_id: int) -> bytes | None:
    body: bytes | None = connection.scalar(select(unreadable.c.body).filter_by(id=callback_id))
    return body


@dataclass(frozen=True)
class Gauges:
    queued: dict[str, Backlog]
    """By partner, as are the next two."""
    to_forward: dict[str, Backlog]
    dead_letters: dict[str, int]
    sending: int
    unknown: int
    unmatched_reports: int
    unreadable: int


def gauges(connection: Connection, now: float) -> Gauges:
    """Each is counted from an index that holds only the rows in question."""

    def count(column: Any, *conditions: ColumnElement[bool]) -> int:
        return connection.execute(select(func.count(column)).where(*conditions)).scalar_one()

    pending = select(_e.partner, func.count(), func.min(_e.pending_since)).where(
        _e.push_at.is_not(None)
    )
    dead = select(_e.partner, func.count()).where(_e.dead_at.is_not(None)).group_by(_e.partner)
    return Gauges(
        _queued(connection, now),
        {name: Backlog(*rest) for name, *rest in connection.execute(pending.group_by(_e.partner))},
        {name: number for name, number in connection.execute(dead)},  # noqa: C416
        count(_m.id, _m.status == Status.SENDING.value),
        count(_m.id, _m.status == Status.UNKNOWN.value),
        count(_e.id, _e.unmatched_key.is_not(None)),
        count(unreadable.c.id),
    )


def _queued(connection: Connection, now: float) -> dict[str, Backlog]:
    # A deferred message is not late before it is due, but one that is backing off is.
    since = case((_m.due_at <= now, _m.due_at))
    query = select(_m.partner, func.count(), func.min(since)).where(_m.send_at.is_not(None))
    return {name: Backlog(*rest) for name, *rest in connection.execute(query.group_by(_m.partner))}
