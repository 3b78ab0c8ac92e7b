"""Correcting the timers after the clock has been set back.

Left alone, whatever was due a moment ago would lie in the future, and wait for the clock to catch
up. The store keeps a pulse: a recent time. Whoever first finds it in the future moves the timers.
"""

from collections.abc import Callable
from typing import Any

from sqlalchemy import ColumnElement, Connection, case, delete, select, true, update

from pswsoap.settings import Policy
from pswsoap.store import blocking
from pswsoap.store.database.schema import (
    events,
    messages,
    outages,
    outlets,
    paces,
    pulses,
    reservations,
    streaks,
)
from pswsoap.store.database.sql import lock
from pswsoap.store.statuses import Status

_NAME = "clock"
_BEAT_SECONDS = 5
_SLACK_SECONDS = 1

_m, _e = messages.c, events.c
_PULSE = select(pulses.c.at).filter_by(name=_NAME)


def last_beat(connection: Connection) -> float | None:
    """Return the heartbeat, which each process that sends or forwards writes every few seconds."""
    at: float | None = connection.scalar(_PULSE)
    return at


def needs_beat(connection: Connection, now: float) -> bool:
    pulse = connection.scalar(_PULSE)
    return pulse is None or not -_SLACK_SECONDS < now - pulse < _BEAT_SECONDS


def beat(
    connection: Connection, clock: Callable[[], float], within: float, policy: Policy
) -> float:
    """Write the heartbeat. Return by how many seconds the clock went back in the last `within`."""
    lock(connection, _NAME)
    pulse, now = connection.scalar(_PULSE), clock()  # read under the lock, or a wait were a step
    connection.execute(delete(pulses).filter_by(name=_NAME))
    connection.execute(pulses.insert(), {"name": _NAME, "at": now})
    if pulse is None or pulse < now + _SLACK_SECONDS:
        return 0
    step: float = pulse - now
    _move_messages(connection, step, now - within, now, policy)
    _move_events(connection, step, now - within, now)
    connection.execute(update(outlets).values(halted_until=outlets.c.halted_until - step))
    for column in (paces.c.empty_at, streaks.c.since, streaks.c.tried_at, outages.c.since):
        connection.execute(update(column.table).values({column: _at_most(column - step, now)}))
    return step


def _move_messages(
    connection: Connection, step: float, since: float, now: float, policy: Policy
) -> None:
    """Move the timers. One stamped from `since` until now may be new, and keeps its age and life.

    Every backoff is moved, since it does no harm for one to end early.
    """
    is_old = ~_m.created_at.between(since, now)
    is_queued, is_sending = _m.send_at.is_not(None), _m.status == Status.SENDING.value
    due = _at_most(_m.due_at - step, now)
    for which in (is_queued, is_sending):
        # A deferred message keeps its time of day.
        moved = update(messages).where(which, is_old, _m.deferred.is_(None))
        connection.execute(moved.values(due_at=due, expires_at=_m.expires_at - step))
    # What was due is due still. If it is deferred to a time that is now ahead, the gate blocks it.
    is_ahead = _m.deferred.is_not(None) & (_m.due_at > now + step + _BEAT_SECONDS + _SLACK_SECONDS)
    is_ahead &= _m.resent_at.is_(None)  # else it has been due, and `due_at` may be a resend's time
    earliest = case((is_ahead, _m.due_at), else_=_at_most(_m.due_at, now))
    later = case((_m.attempts == 0, earliest), else_=_at_least(_m.send_at - step, earliest))
    send_at = case((blocking.IS_BLOCKED, _m.send_at), else_=later)
    queued = update(messages).where(is_queued, _m.admitted == true())  # the rest keep their time
    connection.execute(queued.values(send_at=send_at, check_at=_m.expires_at))
    for reason in (blocking.Reason.RULE, blocking.Reason.TRIAL):  # which end at a time
        blocking.unblock(connection, blocking.blocked_by(reason), now)
    latest = now + policy.lease_seconds
    connection.execute(
        update(messages).where(is_sending).values(check_at=_at_most(_m.check_at, latest))
    )
    connection.execute(
        update(reservations).values(held_until=_at_most(reservations.c.held_until, latest))
    )


def _move_events(connection: Connection, step: float, since: float, now: float) -> None:
    is_new = _e.pending_since.between(since, now)
    began = case((is_new, _e.pending_since), else_=_at_most(_e.pending_since - step, now))
    push_at = case((_e.pushes == 0, began), else_=_at_least(_e.push_at - step, began))
    waiting = update(events).where(_e.push_at.is_not(None))
    connection.execute(waiting.values(pending_since=began, push_at=push_at))


def _at_most(value: ColumnElement[Any], most: Any) -> ColumnElement[Any]:
    return case((value > most, most), else_=value)


def _at_least(value: ColumnElement[Any], least: Any) -> ColumnElement[Any]:
    return case((value < least, least), else_=value)
