"""Handing events to the partners that poll for them.

A hand-out is recorded as a push that failed, and is due again when the time to acknowledge it ends.
An acknowledgement makes the event forwarded. So views, replays and moves work as for pushes.

While an event is out, the rest of its line waits: see `picking` for what a line is. One that keeps
coming back loses that right, and comes more and more seldom, so that it holds nothing up.
"""

from collections.abc import Iterable, Iterator
from typing import Any

from sqlalchemy import ColumnElement, Connection, Select, case, func, literal_column, select, update

from pswsoap.model import DeliveryReport, IncomingMms
from pswsoap.store import pauses
from pswsoap.store.database.schema import events
from pswsoap.store.database.sql import constant, lock, made_at
from pswsoap.store.inbox import picking
from pswsoap.store.inbox.picking import Wish
from pswsoap.store.rows import StoredEvent
from pswsoap.store.statuses import Forwarding

NOT_ACKNOWLEDGED = "fetched, but not acknowledged"

_PATIENT_TRIES = 3
_MOST_DOUBLINGS = 4
_HEAD = 100
_COMMIT_SECONDS = 15  # the most between an event's time and the making of its id

_e = events.c
_NONE: ColumnElement[int] = literal_column("0")  # as the indexes' conditions have it
_IS_REPORT = _e.kind == constant(DeliveryReport.kind)
_LINE = case((_IS_REPORT, func.coalesce(_e.message_reference, _e.uid)), else_=_e.number)
_TRIED = (_e.push_at.is_not(None), _e.pushes > _NONE)
_UNTRIED = (_e.push_at.is_not(None), _e.pushes == _NONE)
# Matches `events_in_line`, so that no number of waiting reports slows the search for a message.
_UNTRIED_INCOMING = (
    _e.forwarding == constant(Forwarding.PENDING),
    _e.pushes == _NONE,
    _e.kind != constant(DeliveryReport.kind),
)
_FORWARDED = {
    "forwarding": Forwarding.FORWARDED.value,
    "push_at": None,
    "push_error": None,
    "dead_at": None,
}


def take_turns(connection: Connection, partners: Iterable[str]) -> None:
    """Begin with this, so that one partner's polls are answered one by one on all nodes."""
    for partner in sorted(set(partners)):
        lock(connection, f"polls of {partner}")


def hand_out(
    connection: Connection, partner: str, kind: str, now: float, seconds: float | None
) -> StoredEvent | None:
    """The next event, which is due again after `seconds`, or with None is forwarded at once."""
    while found := _first(connection, _candidates(partner, kind, now)):
        values: dict[str, Any] = _FORWARDED
        if seconds is not None:
            doublings = min(max(found.pushes + 1 - _PATIENT_TRIES, 0), _MOST_DOUBLINGS)
            values = {"push_at": now + seconds * 2**doublings, "push_error": NOT_ACKNOWLEDGED}
        # An operator may have moved or closed it since it was read.
        still = (_e.id == found.id, _e.partner == partner, _e.push_at.is_not(None))
        tried = update(events).where(*still).values(pushes=_e.pushes + 1, pushed_at=now, **values)
        if row := connection.execute(tried.returning(events)).first():
            return StoredEvent.from_row(row)
    return None


def _candidates(partner: str, kind: str, now: float) -> "Iterator[Select[Any, Any]]":
    """First those that have come back, and then the untried ones in the order that they came."""
    theirs = (_e.partner == partner, _e.kind == kind)
    out = select(_LINE).where(*theirs, *_TRIED, _e.push_at > now, _e.pushes <= _PATIENT_TRIES)
    free = select(_e.id, _e.pushes).where(_LINE.not_in(out.correlate(None))).limit(1)
    free = free.where(pauses.is_forwarded_to(partner))
    yield free.where(*theirs, *_TRIED, _e.push_at <= now).order_by(_e.push_at, _e.id)
    # With `=`, PostgreSQL may get the order of ids by walking the whole table's primary key.
    untried, by_age = (_e.partner.between(partner, partner), *_UNTRIED), (_e.partner, _e.id)
    if kind == DeliveryReport.kind:
        yield free.where(*untried, _e.kind == kind).order_by(*by_age)
        return
    # No index has only the untried messages by age. One is usually near the head of the queue.
    head = select(_e.id).where(*untried).order_by(*by_age).limit(_HEAD).correlate(None)
    yield free.where(_e.id.in_(head), _e.kind == kind).order_by(_e.id + _NONE)
    yield free.where(*theirs, *_UNTRIED_INCOMING).order_by(_e.id + _NONE)


def _first(connection: Connection, queries: "Iterable[Select[Any, Any]]") -> Any:
    return next(filter(None, (connection.execute(query).first() for query in queries)), None)


def acknowledge(connection: Connection, partner: str, key: str) -> bool | None:
    """By an event's id, or by the reference of the message that a report is about.

    Return whether that was news, or None if the partner has been given no such event.
    """
    given = (
        select(_e.id, _e.forwarding)
        .where(_e.partner == partner, _e.pushes > _NONE, _e.forwarding.is_not(None))
        .order_by(_e.pushed_at.desc())
        .limit(1)
    )
    if (found := _first(connection, _searches(given, key))) is None:
        return None
    if found.forwarding == Forwarding.FORWARDED:
        return False
    connection.execute(update(events).where(_e.id == found.id).values(_FORWARDED))
    return True


def _searches(given: "Select[Any, Any]", key: str) -> "Iterable[Select[Any, Any]]":
    """First among those that are out. The others find a second acknowledgement, or a late one."""
    is_its_report = _IS_REPORT & (_e.message_reference == key)
    yield given.where(*_TRIED, (_e.uid == key) | is_its_report)
    yield given.where(is_its_report)
    if at := made_at(key):  # `uid` has no index, which every event would have to pay for
        around = _e.received_at.between(at - _COMMIT_SECONDS, at + _COMMIT_SECONDS)
        yield given.where(around, _e.uid == key)


def waiting_mms(connection: Connection, partner: str) -> list[int]:
    """Some of the partner's pending MMS."""
    mms = select(_e.id).where(_e.partner == partner, _e.kind == IncomingMms.kind).limit(500)
    queries = (mms.where(*_UNTRIED_INCOMING), mms.where(*_TRIED))
    return [each for query in queries for each in connection.scalars(query)]


def overdue(connection: Connection, partner: str, since: float) -> list[int]:
    """Some of the partner's events that have been pending since then, or longer."""
    return picking.overdue(connection, Wish(partner, most=0, most_retries=0, most_mms=0), since)
