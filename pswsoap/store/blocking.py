"""Blocking a queued message, so that workers do not find it again until it can leave.

Invariants:
- Only a message that is due is blocked. Unblocking makes it due again, and the gate judges it anew.
  So unblocking too much is harmless.
- A block ends at its time, or when whatever removes its cause calls `unblock`.
- Any change of status ends it too.

If a message were blocked just as its cause went away, nothing would unblock it. So `block` takes a
lock that `unblock` shares, and tests the cause again under it.
"""

from collections.abc import Sequence
from enum import StrEnum
from functools import lru_cache
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Update, bindparam, case, select, true, update

from pswsoap.store.database import rowsets
from pswsoap.store.database.schema import messages
from pswsoap.store.database.sql import constant, lock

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
    PAUSE = "pause"
    """An operator has paused its list."""
    TRIAL = "trial"
    """It has been let past the rejection breaker, to see if the gateway takes it."""


class Block(NamedTuple):
    reason: Reason
    detail: str | None = None
    """For the operator, where the reason does not say it all."""
    until: float = NEVER
    name: str | None = None
    """Of the rule or the rejection breaker."""
    cause: ColumnElement[bool] = true()
    """True of a message for as long as the cause is there."""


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
    is_so: ColumnElement[bool] = table.waits_for == constant(reason)
    return is_so


@lru_cache(maxsize=16)
def _unblocking(which: ColumnElement[bool], as_trial: bool) -> Update:
    due = case((_m.due_at > bindparam("now"), bindparam("now")), else_=_m.due_at)
    marks = {"waits_for": Reason.TRIAL.value} if as_trial else {**NOT_BLOCKED, "detail": None}
    # Adding '' keeps the planner off the index of all blocked messages, so that it takes `which`.
    blocked = update(messages).where(which, _m.waits_for.concat(constant("")) != constant(""))
    return blocked.values({"send_at": due, "due_at": due, **marks})
