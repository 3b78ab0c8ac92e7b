"""Opt-outs: listing, checking, adding, removing, importing and exporting.

Each function is for one partner, or with None for all of them.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any
from uuid import uuid4

from sqlalchemy import Connection

from pswsoap.bulk.checking import OptOutFile as OptOutFile
from pswsoap.bulk.checking import read_opt_outs
from pswsoap.bulk.reading import ReadOptions, read_table
from pswsoap.bulk.sending import results
from pswsoap.errors import InvalidMessage, quoted
from pswsoap.formatting import stamp
from pswsoap.model import numbers
from pswsoap.operations import partners
from pswsoap.operations.context import Context, InvalidInput
from pswsoap.service.inbound.routing import apply_older_stops
from pswsoap.settings import LIST_PARTNER, Settings
from pswsoap.store import audit
from pswsoap.store.audit import AuditEntry
from pswsoap.store.database.sql import chunks
from pswsoap.store.outbox import opt_outs
from pswsoap.store.outbox.opt_outs import EVERY_PARTNER as EVERY_PARTNER
from pswsoap.store.outbox.opt_outs import NO_PARTNER, Origin
from pswsoap.store.views import opt_outs as views
from pswsoap.store.views.opt_outs import OptOut as OptOut
from pswsoap.store.views.opt_outs import OptOutCount

_EXPORTED = ("number", "partner", "at", "how", "by")
_GROUPS = {EVERY_PARTNER: "all partners", NO_PARTNER: "lists"}

_Change = Callable[[Connection, Context, str, Sequence[str], Origin], int]


def read_numbers(settings: Settings, typed: Sequence[str]) -> list[str]:
    """Read phone numbers, dropping repeats. Raises `InvalidInput` for the first bad one."""
    try:
        region = settings.gateway.region
        return list(dict.fromkeys(numbers.receiver(each.strip(), region) for each in typed))
    except InvalidMessage as error:
        raise InvalidInput({"numbers": error.rule}) from None


def read_file(file: Path | bytes, options: ReadOptions, region: str | None) -> OptOutFile:
    """Find the numbers in a file, as they are found in a list. Raises `UnreadableInput`."""
    return read_opt_outs(read_table(file, options, region), options, region)


def caveat(context: Context, partner: str | None) -> str | None:
    """Say so if the partner's own messages go out in spite of its opt-outs."""
    if partner in (None, LIST_PARTNER, *context.settings.policy.opting_out):
        return None
    return f"Only lists obey these opt-outs, since partners.{partner}.opt_out is not set"


def count(context: Context, partner: str | None) -> OptOutCount:
    _prepare(context, partner)
    return context.database.read(views.count, partner)


def search(
    context: Context, partner: str | None, most: int | None = None, skip: int = 0
) -> list[OptOut]:
    """Return the opt-outs whose numbers are known, the latest first."""
    _prepare(context, partner)
    return context.database.read(views.find, partner, most, skip)


def check(context: Context, partner: str | None, people: Sequence[str]) -> list[OptOut]:
    """Return each person's opt-outs. One who has none gets an entry that says so."""
    _prepare(context, partner)
    return context.database.read(views.check, people, partner)


def export(context: Context, partner: str | None) -> bytes:
    """Write the opt-outs as CSV, which `read_file` reads back."""
    records = map(describe, reversed(search(context, partner)))
    return results.as_csv(_EXPORTED, records, results.separator(context.settings.gateway.region))


def describe(entry: OptOut) -> Mapping[str, Any]:
    """Return the fields that `optout --json` prints."""
    return entry._asdict() | {"at": stamp(entry.at)}


def add(context: Context, partner: str | None, people: Sequence[str]) -> int:
    """Opt people out, and stop what is queued for them. Return how many were not there before."""
    return _change(context, partner, {EVERY_PARTNER: people}, _opt_out, "added")


def import_file(context: Context, partner: str | None, file: OptOutFile) -> int:
    """Do as `add` for the numbers in a file. `partner` overrides those that the file names."""
    return _change(context, partner, file.numbers, _opt_out, "imported")


def remove(context: Context, partner: str | None, people: Sequence[str]) -> int:
    """Lift people's opt-outs. Return how many had opted out."""
    return _change(context, partner, {EVERY_PARTNER: people}, _opt_in, "removed")


def _prepare(context: Context, *named: str | None) -> None:
    """Refuse a misspelt partner, and bring the opt-outs up to date."""
    if given := set(filter(None, named)).difference(_GROUPS):
        known = partners.names(context, with_lists=True)
        if unknown := given.difference(known):
            words = f"there is no partner {quoted(min(unknown))}; there are {', '.join(known)}"
            raise InvalidInput({"partner": words})
    apply_older_stops(context.unscoped, context.settings)


def _change(
    context: Context,
    partner: str | None,
    people: Mapping[str, Sequence[str]],
    change: _Change,
    how: str,
) -> int:
    context.require_operator(partner)
    groups: Collection[tuple[str, Sequence[str]]] = people.items()
    if partner:
        groups = [(partner, [number for theirs in people.values() for number in theirs])]
    _prepare(context, *(name for name, _ in groups))
    return sum(_change_for(context, name, theirs, change, how) for name, theirs in groups)


def _change_for(
    context: Context, whose: str, people: Sequence[str], change: _Change, how: str
) -> int:
    """Work in short transactions, so that a running service is not held up."""
    actor, key = context.actor.name, uuid4().hex
    origin = Origin(how, context.now(), actor)

    def describe(count: int) -> AuditEntry:
        target = f"{count:,} for {_GROUPS.get(whose, whose)}"
        return AuditEntry(f"opt-outs {how}", target, None if whose in _GROUPS else whose)

    def step(connection: Connection, part: Sequence[str]) -> int:
        if changed := change(connection, context, whose, part, origin):
            audit.accumulate(connection, key, actor, describe, changed, origin.at)
        return changed

    return sum(context.database.write(step, part) for part in chunks(people))


def _opt_out(
    connection: Connection, context: Context, whose: str, people: Sequence[str], origin: Origin
) -> int:
    policy = context.settings.policy
    return len(opt_outs.opt_out(connection, whose, people, origin, origin.at, policy))


def _opt_in(
    connection: Connection, context: Context, whose: str, people: Sequence[str], origin: Origin
) -> int:
    if whose == EVERY_PARTNER:
        return sum(opt_outs.opt_in_to_all(connection, number, origin) for number in people)
    return sum(opt_outs.opt_in(connection, whose, number, origin) for number in people)
