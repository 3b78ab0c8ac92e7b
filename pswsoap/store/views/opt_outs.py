"""Opt-outs, as people read them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, func, select

from pswsoap.store.database.schema import opt_ins, opt_outs
from pswsoap.store.database.sql import digest
from pswsoap.store.outbox.opt_outs import IN_FORCE, applies_to

_AUTHORS = {"STOP": "the person", "START": "the person", "BARRED": "the gateway"}
_out, _in = opt_outs.c, opt_ins.c


class OptOut(NamedTuple):
    number: str
    partner: str | None
    """None where no partner is concerned."""
    opted_out: bool
    at: float | None = None
    how: str | None = None
    by: str | None = None


class OptOutCount(NamedTuple):
    listed: int
    unlisted: int
    """Kept only as digests: by an older pswsoap, or after `forget`."""


def count(connection: Connection, partner: str | None) -> OptOutCount:
    query = select(func.count(_out.number), func.count()).where(_of(partner))
    listed, total = connection.execute(query).one()
    return OptOutCount(listed, total - listed)


def find(
    connection: Connection, partner: str | None, most: int | None = None, skip: int = 0
) -> list[OptOut]:
    """Return the opt-outs whose numbers are known, the latest first."""
    query = select(opt_outs).where(_of(partner), _out.number.is_not(None))
    query = query.order_by(_out.at.desc(), _out.number.desc(), _out.partner.desc())
    rows = connection.execute(query.limit(most).offset(skip))
    return [_entry(row.number, row, opted_out=True) for row in rows]


def check(connection: Connection, numbers: Sequence[str], partner: str | None) -> list[OptOut]:
    """Return each number's opt-outs. One that has none gets an entry that says so."""
    return [entry for number in numbers for entry in _entries_of(connection, number, partner)]


def _entries_of(connection: Connection, number: str, partner: str | None) -> list[OptOut]:
    theirs = select(opt_outs).filter_by(number_digest=digest(number)).where(_of(partner))
    if rows := connection.execute(theirs.order_by(_out.at, _out.partner)).all():
        return [_entry(number, row, opted_out=True) for row in rows]
    lifts = select(opt_ins).filter_by(number_digest=digest(number)).order_by(_in.at.desc())
    last = connection.execute(lifts.filter_by(partner=partner) if partner else lifts).first()
    entry = _entry(number, last, opted_out=False) if last else OptOut(number, partner, False)
    return [entry._replace(partner=partner)]


def _of(partner: str | None) -> ColumnElement[bool]:
    return IN_FORCE if partner is None else IN_FORCE & applies_to(partner)


def _entry(number: str, row: Any, *, opted_out: bool) -> OptOut:
    by = row.actor or _AUTHORS.get(row.reason)
    return OptOut(number, row.partner or None, opted_out, row.at, row.reason, by)
