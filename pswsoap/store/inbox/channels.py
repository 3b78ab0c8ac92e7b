"""Which process pushes to a partner, and whether the partner has asked it to stop.

One process at a time holds the lease on a partner's channel. That keeps the order of its events
and the number of pushes at once on any number of nodes, with no write before each push. If the
holder dies, what it had not recorded is pushed again, which makes forwarding at-least-once.

A channel has its partner's name. Reports that go to an address of their own have a second one.
Each channel is a row of the table `outlets`.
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
_LEASE = (
    update(outlets)
    .where(_NAMED, or_(_MINE, _FREE))
    .values(holder=bindparam("me"), held_until=bindparam("until"))
    .returning(_o.partner)
)
_RELEASE = update(outlets).where(_NAMED, _MINE).values(holder=None, held_until=None)
_LEASED_BY_OTHERS = select(_o.partner).where(~_MINE, ~_FREE)
_SUSPENSIONS = select(_o.partner, _o.halted_for, _o.halt_reason, _o.halted_until).where(
    _o.halted_for.is_not(None), or_(_o.halted_until.is_(None), _o.halted_until > bindparam("now"))
)


class Suspension(NamedTuple):
    """A partner's request for no pushes."""

    destination: str
    """A digest of the URLs that asked. The suspension does not apply to others."""
    reason: str
    until: float | None
    """None lasts until an operator ends it."""


def for_reports(partner: str) -> str:
    """Return the name of a partner's channel for reports. No partner's name holds a slash."""
    return f"{partner}/reports"


def lease(
    connection: Connection, names: Collection[str], holder: str, now: float, seconds: float
) -> set[str]:
    """Take or renew the leases on these channels. Return those that are now held."""
    if not names:
        return set()
    terms = {**_terms(holder, now, seconds), "until": now + seconds}
    held = set(connection.scalars(_LEASE, {"names": list(names), **terms}))
    if others := sorted(set(names) - held):
        connection.execute(insert_if_new(connection, outlets), [{"partner": n} for n in others])
        held.update(connection.scalars(_LEASE, {"names": others, **terms}))
    return held


def release(connection: Connection, names: Collection[str], holder: str) -> None:
    if names:
        connection.execute(_RELEASE, {"names": list(names), "me": holder})


def leased_by_others(connection: Connection, holder: str, now: float, seconds: float) -> set[str]:
    return set(connection.scalars(_LEASED_BY_OTHERS, _terms(holder, now, seconds)))


def suspend(connection: Connection, name: str, suspension: Suspension) -> None:
    columns = {
        "halted_for": suspension.destination,
        "halt_reason": storable(suspension.reason, 500),
        "halted_until": suspension.until,
    }
    connection.execute(update(outlets).where(_o.partner == name).values(columns))


def suspensions(connection: Connection, now: float) -> dict[str, Suspension]:
    """Return the suspensions in force, by channel."""
    rows = connection.execute(_SUSPENSIONS, {"now": now})
    return {name: Suspension(*columns) for name, *columns in rows}


def end_suspensions(connection: Connection, partners: Collection[str] | None) -> None:
    """End the suspensions that have no end of their own: these partners', or with None all."""
    endless = update(outlets).where(_o.halted_for.is_not(None), _o.halted_until.is_(None))
    if partners is not None:
        endless = endless.where(_o.partner.in_([*partners, *map(for_reports, partners)]))
    connection.execute(endless.values(halted_for=None, halt_reason=None))


def _terms(holder: str, now: float, seconds: float) -> dict[str, object]:
    return {"me": holder, "now": now, "too_far": now + 2 * seconds + 60}
