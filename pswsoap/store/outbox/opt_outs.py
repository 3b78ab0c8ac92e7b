"""Opt-outs: who has asked not to be written to.

Invariants:
- A partner with `opt_out` obeys its own entries, and those for `EVERY_PARTNER` unless the person
  has since opted in to it.
- A list obeys every entry, whoever's it is. Of an entry that has been copied to another partner,
  only the copy counts.
- A person is found by a digest of the number, so that an entry can outlive `forget`.
- In doubt about which came last, a STOP wins over a START.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, bindparam, delete, func, select, update

from pswsoap.settings import Policy
from pswsoap.store.database import rowsets
from pswsoap.store.database.schema import messages, opt_ins, opt_outs
from pswsoap.store.database.sql import chunks, digest, lock
from pswsoap.store.outbox import transitions
from pswsoap.store.statuses import Change

SUPPRESSED = "the recipient has opted out"
EVERY_PARTNER = "*"
NO_PARTNER = ""
"""The owner of the STOPs that were routed to no partner. Only lists obey them."""

_out, _in, _m = opt_outs.c, opt_ins.c, messages.c
IN_FORCE = _out.moved_to.is_(None)
_ANYONE = select(_out.number_digest).limit(1)


class Origin(NamedTuple):
    """How an opt-out, or its lifting, came about."""

    reason: str
    at: float
    actor: str | None = None
    stamp: float | None = None
    """When the gateway says that the person wrote."""


def applies_to(partner: str) -> ColumnElement[bool]:
    """Return the condition that an entry applies to this partner."""
    is_lifted = select(_in.at).filter_by(partner=partner, number_digest=_out.number_digest).exists()
    return (_out.partner == partner) | ((_out.partner == EVERY_PARTNER) & ~is_lifted)


def opted_out(connection: Connection, partner: str | None, numbers: Iterable[str]) -> set[str]:
    """Return those of the numbers that have opted out from a partner, or with None from lists."""
    if connection.scalar(_ANYONE) is None:
        return set()
    query = select(_out.number_digest).where(IN_FORCE if partner is None else applies_to(partner))
    query = query.where(rowsets.among(_out.number_digest, "digests"))
    by_digest = {digest(number): number for number in numbers}
    return {
        by_digest[found]
        for chunk in chunks(list(by_digest))
        for found in connection.scalars(query, {"digests": chunk})
    }


def to_suppress(
    connection: Connection, partner: str, rows: Sequence[Any], policy: Policy
) -> list[int]:
    """Return the ids of those among a partner's messages that an opt-out stops."""
    stoppable = [row for row in rows if not row.ignores_opt_outs]
    groups: dict[str | None, list[Any]] = {None: [row for row in stoppable if row.list_id]}
    if partner in policy.opting_out:
        groups[partner] = stoppable
    ids: set[int] = set()
    for name, group in groups.items():
        if group and (numbers := opted_out(connection, name, (row.receiver for row in group))):
            ids.update(row.id for row in group if row.receiver in numbers)
    return sorted(ids)


def opt_out(
    connection: Connection,
    partner: str,
    numbers: Sequence[str],
    origin: Origin,
    now: float,
    policy: Policy,
) -> list[str]:
    """Opt out a few hundred numbers at most, and suppress their queued messages.

    Return the numbers that had no entry yet.
    """
    lock(connection, "consent")
    people = {digest(number): number for number in numbers}
    if origin.stamp is not None:
        for overtaken in _opted_in_after(connection, partner, people, origin.stamp):
            del people[overtaken]
    lifted = delete(opt_ins).where(_in.number_digest.in_(people))
    connection.execute(lifted if partner == EVERY_PARTNER else lifted.filter_by(partner=partner))
    new = _insert_or_renew(
        connection, partner, people, origin, is_obeyed=partner in policy.opting_out
    )
    suppress_queued(connection, list(people.values()), now, policy)
    return new


def opt_in(connection: Connection, partner: str, number: str, origin: Origin) -> bool:
    """Lift an opt-out, unless it is the later of the two. Return whether there was one."""
    lock(connection, "consent")
    key = {"partner": partner, "number_digest": digest(number)}
    theirs = select(func.coalesce(_out.stamp, _out.at)).filter_by(number_digest=digest(number))
    times = connection.scalars(theirs.where(applies_to(partner))).all()
    # The gateway's stamps are whole seconds, and ours are not.
    if origin.stamp is not None and any(origin.stamp < int(time) for time in times):
        return False
    connection.execute(delete(opt_outs).filter_by(**key))
    before = connection.scalar(delete(opt_ins).filter_by(**key).returning(_in.stamp))
    stamp = max(filter(None, (before, origin.stamp)), default=None)
    connection.execute(opt_ins.insert(), key | origin._replace(stamp=stamp)._asdict())
    return bool(times)


def opt_in_to_all(connection: Connection, number: str, origin: Origin) -> bool:
    """Lift all of a person's opt-outs. Return whether there were any."""
    lock(connection, "consent")
    names = connection.scalars(select(_out.partner).filter_by(number_digest=digest(number))).all()
    for name in names:
        opt_in(connection, name, number, origin)
    return bool(names)


def copy_to(connection: Connection, entries: Sequence[Any], partner: str) -> int:
    """Copy one partner's entries to another. They also stay, as a node may have old settings."""
    lock(connection, "consent")
    digests = [entry.number_digest for entry in entries]
    which = _out.number_digest.in_(digests)
    connection.execute(delete(opt_outs).where(which, _out.partner == partner, ~IN_FORCE))
    had = set(connection.scalars(select(_out.number_digest).where(which, _out.partner == partner)))
    copy = {"partner": partner, "moved_to": None}
    if copies := [entry._asdict() | copy for entry in entries if entry.number_digest not in had]:
        connection.execute(opt_outs.insert(), copies)
    originals = update(opt_outs).where(which, _out.partner == entries[0].partner)
    return connection.execute(originals.values(moved_to=partner)).rowcount


def _opted_in_after(
    connection: Connection, partner: str, digests: Iterable[str], stamp: float
) -> Sequence[str]:
    later = select(_in.number_digest).where(_in.partner == partner, _in.stamp > stamp)
    return connection.scalars(later.where(_in.number_digest.in_(digests))).all()


def _insert_or_renew(
    connection: Connection, partner: str, people: dict[str, str], origin: Origin, *, is_obeyed: bool
) -> list[str]:
    """Write an entry for each person, and return the numbers that had none.

    An entry that is there keeps its origin, but only a START that is later than this one lifts it.
    """
    theirs = select(_out.number_digest, func.coalesce(_out.stamp, _out.at), _out.lists_only)
    known = connection.execute(
        theirs.filter_by(partner=partner).where(_out.number_digest.in_(people))
    )
    renewals = {
        key: {
            "key": key,
            "number": people[key],
            "stamp": max(time, origin.stamp or origin.at),
            "lists_only": lists_only and not is_obeyed,
        }
        for key, time, lists_only in known
    }
    if renewals:
        renew = update(opt_outs).filter_by(partner=partner, number_digest=bindparam("key"))
        connection.execute(renew.values(moved_to=None), list(renewals.values()))
    new = {key: number for key, number in people.items() if key not in renewals}
    if new:
        entry = origin._asdict() | {"partner": partner, "lists_only": not is_obeyed}
        rows = [entry | {"number_digest": key, "number": number} for key, number in new.items()]
        connection.execute(opt_outs.insert(), rows)
    return list(new.values())


def suppress_queued(
    connection: Connection, numbers: Sequence[str], now: float, policy: Policy
) -> None:
    """Suppress those of the queued messages to these numbers that are admitted and opted out."""
    theirs = select(_m.id, _m.partner, _m.receiver, _m.list_id, _m.ignores_opt_outs, _m.send_at)
    queues: dict[str, list[Any]] = {}
    for row in connection.execute(theirs.where(_m.receiver.in_(numbers), _m.admitted)):
        if row.send_at:
            queues.setdefault(row.partner, []).append(row)
    for partner, rows in queues.items():
        ids = to_suppress(connection, partner, rows, policy)
        transitions.apply(connection, Change.SUPPRESS, ids, now, policy, SUPPRESSED)
