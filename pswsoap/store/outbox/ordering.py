"""One person's messages from one partner, and of one priority, leave one at a time and in order.

Invariants:
- A message is blocked while an earlier one of these is `queued` or `sending`.
- Whatever ends those statuses calls `advance`, which unblocks the next.
- A deferred message has no place in the order: it goes when it is due.
"""

from collections.abc import Sequence

from sqlalchemy import Connection, func, select

from pswsoap.store import blocking
from pswsoap.store.blocking import Block, Reason
from pswsoap.store.database import rowsets
from pswsoap.store.database.schema import messages
from pswsoap.store.database.sql import constant
from pswsoap.store.statuses import Status

STATUSES = (Status.QUEUED, Status.SENDING)
"""Those in which a message has a place in the order."""

_m, _other = messages.c, messages.alias("other").c
_IN_THE_SAME_ORDER = (
    _other.receiver == _m.receiver,
    _other.partner == _m.partner,
    _other.priority == _m.priority,
    _other.status.in_([constant(each) for each in STATUSES]),
    _other.deferred.is_(None),
    _m.deferred.is_(None),
)
IS_BEHIND = select(_other.id).where(*_IN_THE_SAME_ORDER, _other.id < _m.id).exists()
BEHIND = Block(Reason.ORDER, cause=IS_BEHIND)

# Adding '' keeps the planner off the index of all blocked messages, so that it takes the receiver.
_FIRST_BLOCKED = select(func.min(_other.id)).where(
    *_IN_THE_SAME_ORDER, _other.waits_for.concat(constant("")) == constant(Reason.ORDER)
)
_IS_NEXT = _m.id.in_(
    select(_FIRST_BLOCKED.scalar_subquery()).where(rowsets.among(_m.id, "ids")).correlate(None)
)


def advance(connection: Connection, left: Sequence[int], now: float) -> bool:
    """Unblock the messages behind those that have left. Return whether there were any."""
    return bool(left) and blocking.unblock(connection, _IS_NEXT, now, ids=left) > 0
