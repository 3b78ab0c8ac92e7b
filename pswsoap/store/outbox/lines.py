"""One person's messages from one partner stand in a line, and leave it one at a time.

Invariants:
- A message is not reserved while an earlier one in its line is `queued` or `sending`.
- One that is found waiting is parked, so that the queue's index is not searched past it again.
- Whatever takes a message out of a line wakes the first that is parked in it.

Urgent and short-lived messages have a quick line of their own, and deferred ones stand in none.
"""

from collections.abc import Sequence

from sqlalchemy import Connection, func, select, update

from pswsoap.model import Message
from pswsoap.store.database import rowsets
from pswsoap.store.database.schema import messages
from pswsoap.store.database.sql import constant, lock
from pswsoap.store.statuses import NEVER, Status, Wait

QUICK, ORDINARY = "quick", "ordinary"
_QUICK_MINUTES = 15

_m, _other = messages.c, messages.alias("other").c
_CHOSEN = rowsets.among(_m.id, "ids")
_IN_THE_SAME_LINE = (
    _other.receiver == _m.receiver,
    _other.partner == _m.partner,
    _other.line == _m.line,
    _other.status.in_([constant(Status.QUEUED), constant(Status.SENDING)]),
)
IS_BEHIND = select(_other.id).where(*_IN_THE_SAME_LINE, _other.id < _m.id).exists()
_PARK = (
    update(messages)
    .where(_CHOSEN, IS_BEHIND)
    .values(send_at=NEVER, waits_for=Wait.TURN.value, held_by=None)
)
_FIRST_PARKED = select(func.min(_other.id)).where(
    *_IN_THE_SAME_LINE, _other.waits_for == Wait.TURN.value
)
_FOLLOWERS = select(_FIRST_PARKED.scalar_subquery()).where(_CHOSEN).correlate(None)
_WAKE = (
    update(messages)
    .where(_m.id.in_(_FOLLOWERS), _m.waits_for == Wait.TURN.value)
    .values(send_at=_m.due_at, waits_for=None)
)


def line_of(message: Message, *, is_deferred: bool, is_urgent: bool) -> str | None:
    if is_deferred:
        return None
    return QUICK if is_urgent or 0 < message.ttl <= _QUICK_MINUTES else ORDINARY


# If a message were parked at the moment that the one before it left, nothing would wake it.
# So those that wake share a lock that parking takes alone.


def park(connection: Connection, ids: Sequence[int]) -> None:
    if ids:
        lock(connection, "lines")
        connection.execute(_PARK, {"ids": ids})


def advance(connection: Connection, left: Sequence[int]) -> bool:
    """Wake the messages behind those that have left. Return whether there were any."""
    if not left:
        return False
    lock(connection, "lines", shared=True)
    return connection.execute(_WAKE, {"ids": left}).rowcount > 0
