"""Finding events, and callbacks that could not be read."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import (
    ColumnElement,
    Connection,
    Row,
    literal_column,
    select,
    tuple_,
)

from pswsoap.store.database.schema import events, messages, originals, replays, unreadable
from pswsoap.store.inbox import UNREADABLE_KEPT
from pswsoap.store.rows import EVENTS_CLIENT_REFERENCE, StoredEvent
from pswsoap.store.views.search import (
    Filter,
    by_id,
    by_references,
    events_of_person,
    key_of,
    narrowed,
    within,
)

EVENT_KINDS = ("sms", "mms", "report")

_m, _e = messages.c, events.c
# Written out, since only a constant lets the planner see that the partial index applies.
IS_INCOMING = _e.kind != literal_column("'report'")
_EVENTS = select(events, EVENTS_CLIENT_REFERENCE)


def find_incoming(
    connection: Connection,
    wanted: Filter,
    most: int,
    after: tuple[float, int] | None = None,
    *,
    newest_first: bool = True,
) -> list[StoredEvent]:
    """Return one page of messages from handsets. A reference finds the replies to that message."""
    replies = _tied_to(wanted)
    filters = ((_e.number, wanted.number), (_e.kind, wanted.kind), (_e.partner, wanted.partner))
    conditions = narrowed(connection, replies, filters)
    if wanted.number:
        conditions.append(_e.has_message.is_(None))  # the condition of the index
    at = _e.received_at + 0 if replies or wanted.number else _e.received_at
    query = _EVENTS.where(IS_INCOMING, *conditions, *within(at, wanted))
    key = tuple_(at, _e.id)
    if after:
        query = query.where(key < after if newest_first else key > after)
    order = (at.desc(), _e.id.desc()) if newest_first else (at, _e.id)
    rows = connection.execute(query.order_by(*order).limit(most))
    return [StoredEvent.from_row(row) for row in rows]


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
    client_reference: str | None = None,
    dead: bool = False,
    unmatched: bool = False,
) -> list[StoredEvent]:
    """Return one page. `after` is the `id` of the last event of the page before."""
    filters = ((_e.message_reference, message_reference), (_e.kind, kind))
    tied = _tied_to(Filter(client_reference=client_reference))
    tied += events_of_person(number or None)
    query = _EVENTS.where(*narrowed(connection, tied, filters))
    if dead:
        query = query.where(_e.dead_at.is_not(None))
    if unmatched:
        query = query.where(_e.unmatched_key.is_not(None))
    if ids is not None:
        query = query.where(_e.id.in_([each for each in ids if 0 < each < 2**63]))
    rows = by_id(connection, query, most, after, newest_first)
    return [StoredEvent.from_row(row) for row in rows]


def _tied_to(wanted: Filter) -> list[ColumnElement[bool]]:
    """Return the condition that an event is about a message with the filter's references."""
    named = by_references(wanted)
    return [_e.message_reference.in_(select(_m.reference).where(*named))] if named else []


def event(connection: Connection, event_id: int) -> StoredEvent | None:
    return next(iter(find_events(connection, 1, ids=[event_id])), None)


def original(connection: Connection, stored: StoredEvent) -> bytes | None:
    """Return the request that brought a repaired event."""
    if stored.original_key is None:
        return None
    body: bytes | None = connection.scalar(
        select(originals.c.body).filter_by(key=stored.original_key)
    )
    return body


def unmatched_report(connection: Connection, reference: str) -> int | None:
    """Return the id of a report that bears this reference, and still waits for its message."""
    query = select(_e.id).where(_e.unmatched_key == key_of(reference)).limit(1)
    found: int | None = connection.scalar(query)
    return found


def replays_of(connection: Connection, event_ids: Sequence[int]) -> Sequence[Row[Any]]:
    query = select(replays).where(replays.c.event_id.in_(event_ids)).order_by(replays.c.ordinal)
    return connection.execute(query).all()


def unreadable_callbacks(
    connection: Connection,
    most: int = UNREADABLE_KEPT,
    after: int | None = None,
    *,
    newest_first: bool = True,
) -> Sequence[Row[Any]]:
    """Return a page of them without their bodies: by default all, the latest first."""
    columns = [column for column in unreadable.c if column.name not in ("body", "digest")]
    return by_id(connection, select(*columns), most, after, newest_first)


def unreadable_body(connection: Connection, callback_id: int) -> bytes | None:
    body: bytes | None = connection.scalar(select(unreadable.c.body).filter_by(id=callback_id))
    return body
