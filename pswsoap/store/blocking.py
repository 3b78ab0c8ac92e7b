"""Blocking a queued message, so that workers do not find it again until it can leave.

Invariants:
- Only a message that is due is blocked. Unblocking makes it due again, and the gate judges it anew.
  So unblocking too much is harmless.
- A block ends at its time, or when whatever removes its cause calls `unblock`.
- Any change of status ends it too.

If a message were blocked just as its cause went away, nothing would unblock it. So `block` takes a
lock that `unblock` shares, and tests the cause again under it.

One person's messages from one partner, and of one priority, leave one at a time and in order:
- A message is blocked while an earlier one of these is `queued` or `sending`.
- Whatever ends those statuses calls `unblock_next`.
- A deferred message has no place in the order: it goes when it is due.
"""

from collections.abc import Sequence
from enum import StrEnum
from functools import lru_cache
from typing import Any, NamedTuple

from sqlalchemy import (
    ColumnElement,
    Connection,
    Update,
    bindparam,
    case,
    func,
    select,
    true,
    update,
)

from pswsoap.store.database import rowsets
from pswsoap.store.database.schema import messages
from pswsoap.store.database.sql import constant, lock, unindexed
from pswsoap.store.statuses import Status

NEVER = 1e18
"""The `send_at` of a message whose block has no set end."""
NOT_BLOCKED = {"waits_for": None, "held_by": None}
PAGE = 2000

_LOCK = "blocks"
_m = messages.c
IS_BLOCKED = _m.waits_for.is_not(None)


class Reason(StrEnum):
    """Why a message is blocked. The values are stored."""

    ORDER = "turn"
    """An earlier message to the same person has not left yet."""
    BREAKER = "hold"
    """The gateway has been rejecting messages like it."""
    RULE = "rule"
    """A rule delays it until a time."""
    UNROUTABLE = "unroutable"
    """The settings have changed, and no account can carry it now."""
    PAUSE = "pause"
    """An operator has paused its list."""
    TRIAL = "trial"
    """It has been let past the rejection breaker, to see if the gateway takes it."""


class Block(NamedTuple):
    """What keeps a queued message from leaving for now."""

    reason: Reason
    detail: str | None = None
    """Words for the operator, where the reason does not say it all."""
    until: float = NEVER
    name: str | None = None
    """The name of the rule, or the trait of the rejection breaker."""
    cause: ColumnElement[bool] = true()
    """A condition that is true of the message for as long as the cause is there."""


def block(connection: Connection, ids: Sequence[int], why: Block, now: float) -> None:
    """Block those of these due messages for which the cause still holds."""
    lock(connection, _LOCK)
    values = {
        "send_at": why.until,
        "waits_for": why.reason.value,
        "held_by": why.name if why.reason is Reason.BREAKER else None,
        "detail": why.detail,
        "updated_at": now,
    }
    if why.until < NEVER:  # like a deferred message, it is not late before its time
        values["due_at"] = why.until
    which = update(messages).where(rowsets.among(_m.id, "ids"), why.cause)
    connection.execute(which.values(values), {"ids": ids})


def unblock(
    connection: Connection,
    which: ColumnElement[bool],
    now: float,
    *,
    as_trial: bool = False,
    **parameters: Any,
) -> int:
    """Put blocked messages back in their place in the queue. Return how many there were."""
    lock(connection, _LOCK, shared=True)
    return connection.execute(_unblocking(which, as_trial), {"now": now, **parameters}).rowcount


def unblock_page(connection: Connection, reason: Reason, after: int, now: float) -> int | None:
    """Unblock the next few that have this reason. Return the `after` of the next page, if any."""
    page = select(_m.id).where(blocked_by(reason), _m.id > after).order_by(_m.id).limit(PAGE)
    ids = connection.scalars(page).all()
    if ids:
        unblock(connection, blocked_by(reason) & _m.id.between(ids[0], ids[-1]), now)
    return ids[-1] if len(ids) == PAGE else None


def blocked_by(reason: Reason, table: Any = _m) -> ColumnElement[bool]:
    """Return the condition that a message is blocked for this reason."""
    is_so: ColumnElement[bool] = table.waits_for == constant(reason)
    return is_so


@lru_cache(maxsize=16)
def _unblocking(which: ColumnElement[bool], as_trial: bool) -> Update:
    due = case((_m.due_at > bindparam("now"), bindparam("now")), else_=_m.due_at)
    marks = {"waits_for": Reason.TRIAL.value} if as_trial else {**NOT_BLOCKED, "detail": None}
    blocked = update(messages).where(which, unindexed(_m.waits_for) != constant(""))
    return blocked.values({"send_at": due, "due_at": due, **marks})


# The order of one person's messages

ORDERED_STATUSES = (Status.QUEUED, Status.SENDING)
"""The statuses in which a message has a place in its receiver's order."""

_other = messages.alias("other").c
_IN_THE_SAME_ORDER = (
    _other.receiver == _m.receiver,
    _other.partner == _m.partner,
    _other.priority == _m.priority,
    _other.status.in_([constant(each) for each in ORDERED_STATUSES]),
    _other.deferred.is_(None),
    _m.deferred.is_(None),
)
IS_BEHIND = select(_other.id).where(*_IN_THE_SAME_ORDER, _other.id < _m.id).exists()
BEHIND = Block(Reason.ORDER, cause=IS_BEHIND)

_FIRST_BLOCKED = select(func.min(_other.id)).where(
    *_IN_THE_SAME_ORDER, unindexed(_other.waits_for) == constant(Reason.ORDER)
)
_IS_NEXT = _m.id.in_(
    select(_FIRST_BLOCKED.scalar_subquery()).where(rowsets.among(_m.id, "ids")).correlate(None)
)


def unblock_next(connection: Connection, left: Sequence[int], now: float) -> bool:
    """Unblock the messages behind those that have left. Return whether there were any."""
    return bool(left) and unblock(connection, _IS_NEXT, now, ids=left) > 0
