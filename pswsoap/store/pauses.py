"""Pauses: an operator's stop on sending or forwarding, for all, a partner or a list.

Invariants:
- A pause is one row, which whoever moves a message or an event reads. So it binds every node.
- Each pause stands alone. Lifting the one on everything leaves that on a partner or a list.
- A paused list's messages are blocked as they are found, and unblocked when its pause is lifted.
- Time in a pause does not count towards making an event a dead letter.
"""

from collections.abc import Collection, Sequence
from enum import StrEnum
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, case, delete, select, update

from pswsoap.store import audit, blocking
from pswsoap.store.audit import AuditEntry
from pswsoap.store.database.schema import events, messages, pauses
from pswsoap.store.database.sql import constant, insert_if_new, storable

_EVERY_PARTNER, _EVERY_LIST = "*", 0  # a key cannot hold NULL
_LONGEST_REASONS = 2000  # characters

_p, _m, _e = pauses.c, messages.c, events.c
_ALL = select(pauses).order_by(_p.since)
IN_A_PAUSED_LIST = select(_p.flow).where(_p.list_id == _m.list_id).exists()


class Flow(StrEnum):
    SENDING = "sending"
    FORWARDING = "forwarding"


class Scope(NamedTuple):
    """What a pause stops. The default is all sending."""

    flow: Flow = Flow.SENDING
    partner: str | None = None
    list_id: int | None = None
    """Only this list's messages. Name its partner too, so that the partner's users see it."""

    def covers(self, flow: Flow, partner: str | None, list_id: int | None = None) -> bool:
        is_theirs = self.list_id == list_id if self.list_id else self.partner in (None, partner)
        return self.flow is flow and is_theirs

    def __str__(self) -> str:
        if self.list_id:
            whose = f" for {self.partner}" if self.partner else ""
            return f"{self.flow} of list {self.list_id}{whose}"
        word = "for" if self.flow is Flow.SENDING else "to"
        return f"{self.flow} {word} {self.partner or 'all partners'}"


class Pause(NamedTuple):
    scope: Scope
    since: float
    actor: str
    reason: str | None

    @property
    def summary(self) -> str:
        return f"{self.actor} has paused {self.scope}; see `pswsoap resume`"


def pause(
    connection: Connection, scope: Scope, actor: str, now: float, reason: str | None = None
) -> bool:
    """Start a pause, and return whether it is new.

    One that is already in force keeps its time and its actor, and gains this reason.
    """
    reason = storable(reason) if reason else None
    row = {**_key(scope), "since": now, "actor": actor, "reason": reason}
    is_new = bool(connection.scalar(insert_if_new(connection, pauses).returning(_p.flow), row))
    if is_new or (reason and _add_reason(connection, scope, actor, reason)):
        entry = AuditEntry("pause", str(scope), scope.partner, reason=reason)
        audit.record(connection, actor, entry, now)
    return is_new


def _add_reason(connection: Connection, scope: Scope, actor: str, reason: str) -> bool:
    held = connection.scalar(select(_p.reason).filter_by(**_key(scope)).with_for_update())
    addition = f"{actor} added: {reason}"
    if held and (held == reason or held.startswith(f"{reason}; ") or addition in held):
        return False
    reasons = "; ".join(filter(None, (held, addition)))[-_LONGEST_REASONS:]
    connection.execute(update(pauses).filter_by(**_key(scope)).values(reason=reasons))
    return True


def resume(connection: Connection, scope: Scope, actor: str, now: float) -> bool:
    """Lift the pause with just this scope, and return whether there was one."""
    which = {"list_id": scope.list_id} if scope.list_id else _key(scope)  # its partner may differ
    lifted = connection.execute(delete(pauses).filter_by(**which).returning(pauses)).first()
    if lifted is None:
        return False
    scope, since = _scope(lifted), lifted.since
    if scope.list_id:
        _unblock_list(connection, scope.list_id, now)
    if scope.flow is Flow.FORWARDING:
        _give_time_back(connection, scope.partner, max(0, now - since), now)
    audit.record(connection, actor, AuditEntry("resume", str(scope), scope.partner), now)
    return True


def end_with_lists(connection: Connection, list_ids: Sequence[int], now: float) -> None:
    """Lift the pauses of lists that have ended."""
    ended = delete(pauses).where(_p.list_id.in_(list_ids)).returning(_p.list_id)
    for list_id in connection.scalars(ended).all():
        _unblock_list(connection, list_id, now)


def copy(connection: Connection, old: str, new: str, flows: Collection[Flow]) -> list[Pause]:
    """Give another partner the pauses that one partner has as a whole, and return the copies."""
    theirs = select(pauses).filter_by(partner=old, list_id=_EVERY_LIST).where(_p.flow.in_(flows))
    rows = connection.execute(theirs).all()
    for row in rows:
        connection.execute(insert_if_new(connection, pauses), row._asdict() | {"partner": new})
    return [Pause(Scope(Flow(row.flow), new), row.since, row.actor, row.reason) for row in rows]


def finish_move(connection: Connection, old: str, new: str, flows: Collection[Flow]) -> None:
    """Drop the old name's pauses, and rename its lists'. Call it once the work has moved."""
    theirs = (_p.partner == old, _p.flow.in_(flows))
    connection.execute(delete(pauses).where(*theirs, _p.list_id == _EVERY_LIST))
    renamed = select(_p.list_id).filter_by(partner=new)
    connection.execute(
        update(pauses).where(*theirs, _p.list_id.not_in(renamed)).values(partner=new)
    )


def in_force(connection: Connection) -> list[Pause]:
    """Return every pause, the oldest first."""
    return [
        Pause(_scope(row), row.since, row.actor, row.reason) for row in connection.execute(_ALL)
    ]


def covering(
    found: Sequence[Pause], flow: Flow, partner: str | None, list_id: int | None = None
) -> Pause | None:
    return next((each for each in found if each.scope.covers(flow, partner, list_id)), None)


def is_forwarded_to(partner: str) -> ColumnElement[bool]:
    """Build a condition that is false while forwarding to the partner is paused."""
    theirs = (_p.flow == constant(Flow.FORWARDING), _p.partner.in_([_EVERY_PARTNER, partner]))
    return ~select(_p.flow).where(*theirs).exists()


def _unblock_list(connection: Connection, list_id: int, now: float) -> None:
    is_paused = blocking.blocked_by(blocking.Reason.PAUSE)
    blocking.unblock(connection, (_m.list_id == list_id) & is_paused, now)


def _give_time_back(connection: Connection, partner: str | None, pause: float, now: float) -> None:
    waiting = update(events).where(_e.push_at.is_not(None))
    if partner:
        waiting = waiting.where(_e.partner == partner)
    later = _e.pending_since + pause
    connection.execute(waiting.values(pending_since=case((later < now, later), else_=now)))


def _key(scope: Scope) -> dict[str, Any]:
    partner, list_id = scope.partner or _EVERY_PARTNER, scope.list_id or _EVERY_LIST
    return {"flow": scope.flow.value, "partner": partner, "list_id": list_id}


def _scope(row: Any) -> Scope:
    partner = None if row.partner == _EVERY_PARTNER else row.partner
    return Scope(Flow(row.flow), partner, row.list_id or None)
