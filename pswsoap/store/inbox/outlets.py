"""Which process pushes to a partner, and whether the partner has asked it to stop.

One process at a time holds the lease on a partner's outlet. That keeps the order of its events
and the number of pushes at once on any number of nodes, with no write before each push. If the
holder dies, what it had not recorded is pushed again, which makes forwarding at-least-once.

An outlet has its partner's name. Reports that go to an address of their own have a second one.
"""

from collections.abc import Collection
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, or_, select, update

from pswsoap.store.database import rowsets
from pswsoap.store.database.schema import outlets
from pswsoap.store.database.sql import insert_if_new, storable

_o = outlets.c
_NAMED = rowsets.among(_o.partner, "names")
_MINE = _o.holder == bindparam("me")
_FREE = or_(
    _o.holder.is_(None),
    _o.held_until <= bindparam("now"),
    _o.held_until > bindparam("too_far"),  # the clock has been set back
)
_HOLD = (
    update(outlets)
    .where(_NAMED, or_(_MINE, _FREE))
    .values(holder=bindparam("me"), held_until=bindparam("until"))
    .returning(_o.partner)
)
_RELEASE = update(outlets).where(_NAMED, _MINE).values(holder=None, held_until=None)
_HELD_BY_OTHERS = select(_o.partner).where(~_MINE, ~_FREE)
_HALTS = select(_o.partner, _o.halted_for, _o.halt_reason, _o.halted_until).where(
    _o.halted_for.is_not(None), or_(_o.halted_until.is_(None), _o.halted_until > bindparam("now"))
)


class Halt(NamedTuple):
    """A partner's request for no pushes."""

    destination: str
    """A digest of the URLs that asked. It does not bind other URLs."""
    reason: str
    until: float | None
    """None lasts until an operator ends it."""


def for_reports(partner: str) -> str:
    """The name of the second outlet. No partner's name holds a slash."""
    return f"{partner}/reports"


def hold(
    connection: Connection, partners: Collection[str], me: str, now: float, seconds: float
) -> set[str]:
    """Take or renew leases. Return the partners that are now held."""
    if not partners:
        return set()
    terms = {**_terms(me, now, seconds), "until": now + seconds}
    held = set(connection.scalars(_HOLD, {"names": list(partners), **terms}))
    if others := sorted(set(partners) - held):
        connection.execute(insert_if_new(connection, outlets), [{"partner": p} for p in others])
        held.update(connection.scalars(_HOLD, {"names": others, **terms}))
    return held


def release(connection: Connection, partners: Collection[str], me: str) -> None:
    if partners:
        connection.execute(_RELEASE, {"names": list(partners), "me": me})


def held_by_others(connection: Connection, me: str, now: float, seconds: float) -> set[str]:
    return set(connection.scalars(_HELD_BY_OTHERS, _terms(me, now, seconds)))


def halt(connection: Connection, partner: str, asked: Halt) -> None:
    columns = {
        "halted_for": asked.destination,
        "halt_reason": storable(asked.reason, 500),
        "halted_until": asked.until,
    }
    connection.execute(update(outlets).where(_o.partner == partner).values(columns))


def halts(connection: Connection, now: float) -> dict[str, Halt]:
    return {partner: Halt(*rest) for partner, *rest in connection.execute(_HALTS, {"now": now})}


def reopen(connection: Connection, partners: Collection[str] | None) -> None:
    """End the halts that have no end of their own: these partners', or with None everyone's."""
    endless = update(outlets).where(_o.halted_for.is_not(None), _o.halted_until.is_(None))
    if partners is not None:
        endless = endless.where(_o.partner.in_([*partners, *map(for_reports, partners)]))
    connection.execute(endless.values(halted_for=None, halt_reason=None))


def _terms(me: str, now: float, seconds: float) -> dict[str, object]:
    return {"me": me, "now": now, "too_far": now + 2 * seconds + 60}
