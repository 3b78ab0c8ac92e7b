"""Opt-outs many at a time, for the command and the console: added, removed, imported, exported."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from sqlalchemy import Connection

from pswsoap.bulk.checking import bounds
from pswsoap.bulk.checking.receivers import Receivers
from pswsoap.bulk.checking.rows import require_mobiles
from pswsoap.bulk.reading import cells, layout
from pswsoap.bulk.reading.source import Line, Reading, Table
from pswsoap.bulk.sending import results
from pswsoap.errors import InvalidMessage, SettingsError, quoted
from pswsoap.model import numbers
from pswsoap.settings import LIST_PARTNER, Settings
from pswsoap.store import audit
from pswsoap.store.database import Database
from pswsoap.store.database.sql import chunks
from pswsoap.store.outbox import consent
from pswsoap.store.outbox.consent import EVERY_PARTNER, NO_PARTNER, Origin
from pswsoap.store.views import opt_outs, strays
from pswsoap.store.views.opt_outs import Entry

COLUMNS = ("number", "partner", "at", "how", "by")
_TOP = 20


@dataclass(frozen=True)
class Imported:
    """What a file holds."""

    description: str
    numbers: dict[str, list[str]]
    """By partner."""
    errors: dict[int, str]
    """By row."""


class Register:
    """The store's opt-outs, for one partner, or with None for all."""

    def __init__(
        self, database: Database, settings: Settings, partner: str | None, actor: str
    ) -> None:
        self._database, self._settings, self._policy = database, settings, settings.policy
        self._partner, self._actor = partner, actor
        if partner is not None:
            self._require_known([partner])

    @property
    def caveat(self) -> str | None:
        """Says so if the partner's own messages go out in spite of its opt-outs."""
        if self._partner in (None, LIST_PARTNER, *self._policy.opting_out):
            return None
        return f"Only lists obey these opt-outs, since partners.{self._partner}.opt_out is not set"

    def count(self) -> opt_outs.Count:
        return self._database.read(opt_outs.count, self._partner)

    def entries(self, most: int | None = None, skip: int = 0) -> list[Entry]:
        return self._database.read(opt_outs.find, self._partner, most, skip)

    def check(self, people: Sequence[str]) -> list[Entry]:
        return self._database.read(opt_outs.check, people, self._partner)

    def add(self, people: Sequence[str]) -> int:
        """Return how many were not there before."""
        return self._add(self._partner or EVERY_PARTNER, people, "added")

    def take(self, imported: Imported) -> int:
        """The same for a file. The register's partner, if it has one, overrides the file's."""
        if self._partner is None:
            self._require_known(imported.numbers.keys() - {EVERY_PARTNER, NO_PARTNER})
        return sum(
            self._add(self._partner or name, people, "imported")
            for name, people in imported.numbers.items()
        )

    def remove(self, people: Sequence[str]) -> int:
        """Return how many had opted out."""
        return self._write(self._lift, people, self._partner or EVERY_PARTNER, "removed")

    def export(self) -> bytes:
        records = map(record, reversed(self.entries()))
        return results.as_csv(COLUMNS, records, results.separator(self._settings.gateway.region))

    def _require_known(self, names: Iterable[str]) -> None:
        known = sorted({*self._settings.partners, LIST_PARTNER})
        if unknown := set(names).difference(known, self._database.read(strays.names)):
            raise SettingsError(
                f"there is no partner {quoted(min(unknown))}; there are {', '.join(known)}"
            )

    def _add(self, partner: str, people: Sequence[str], how: str) -> int:
        return self._write(self._enter, people, partner, how)

    def _write(self, work: Callable[..., int], people: Sequence[str], whose: str, how: str) -> int:
        """In short transactions, so that a running service is not held up."""
        origin = Origin(how, self._database.now(), self._actor)
        done = sum(self._database.write(work, whose, part, origin) for part in chunks(people))
        # The record of actions outlives `forget`, so it names no number.
        whom = {EVERY_PARTNER: "all partners", NO_PARTNER: "lists"}.get(whose, whose)
        targets = [f"{done:,} for {whom}"] if done else []
        action = f"opt-outs {how}"
        self._database.write(audit.record_action, self._actor, action, targets, origin.at)
        return done

    def _enter(self, connection: Connection, whose: str, part: list[str], origin: Origin) -> int:
        return len(consent.opt_out(connection, whose, part, origin, origin.at, self._policy))

    def _lift(self, connection: Connection, whose: str, part: list[str], origin: Origin) -> int:
        if whose == EVERY_PARTNER:
            return sum(consent.opt_in_to_all(connection, number, origin) for number in part)
        return sum(consent.opt_in(connection, whose, number, origin) for number in part)


def record(entry: Entry) -> Mapping[str, Any]:
    at = entry.at and f"{datetime.fromtimestamp(entry.at, UTC):%Y-%m-%dT%H:%M:%SZ}"
    return entry._asdict() | {"at": at}


def read(table: Table, reading: Reading, region: str | None) -> Imported:
    """As a list is read. In an export of ours, each number also keeps its partner."""
    is_export = any(map(_export_columns, table.lines[:_TOP]))
    if is_export:
        return _read_export(table)
    found = layout.find(table, reading.to_column)
    bounds.require_separate_rows(table, found)
    receivers = Receivers(found, region, reading.country_column)
    people, errors = [], found.flaws
    for line in found.rows:
        try:
            people.append(receivers.read(line))
        except InvalidMessage as error:
            errors[line.number] = error.rule
    if not reading.to_column:
        require_mobiles(people, found)
    description = f"{table.description}, {receivers.description}"
    return Imported(description, {EVERY_PARTNER: _unique(people)}, errors)


def _export_columns(line: Line) -> list[int]:
    """Those of the number and the partner, if this is an export's header, perhaps edited."""
    names = [cells.typed(cell).casefold() for cell in line.cells]
    is_header = {"number", "partner"} < set(COLUMNS).intersection(names)
    return [names.index("number"), names.index("partner")] if is_header else []


def _read_export(table: Table) -> Imported:
    header = next(filter(_export_columns, table.lines))
    columns = _export_columns(header)
    people: dict[str, list[str]] = {}
    errors = {}
    for line in table.lines[table.lines.index(header) + 1 :]:
        typed, partner = (cells.typed(line.cell(column)).removeprefix("'") for column in columns)
        try:
            number = numbers.receiver(cells.number(typed))
        except InvalidMessage as error:
            errors[line.number] = error.rule
        else:
            people.setdefault(partner, []).append(number)
    by_partner = {name: _unique(theirs) for name, theirs in people.items()}
    return Imported(f"{table.description}, an export of opt-outs", by_partner, errors)


def _unique(people: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(people))
