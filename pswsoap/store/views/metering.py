"""Measuring a message for the usage: its parts, charge, country and sender.

Each message is in exactly one of three places, so a report is their sum:
- Above the mark in `usage_mark`: it has not been measured, and a report must read its payload.
- In `usage_open`: it has been measured, but its status may change, so a report looks that up.
  One that only a late report can change may stay there for good, so it is filed under its hour.
- In the sums of `usage`: nothing can change what it came to, or it has been deleted.

Nothing that moves a message knows of any of this, so counting cannot slow it or be skipped by it.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from sqlalchemy import (
    ColumnElement,
    Connection,
    Integer,
    Text,
    case,
    cast,
    func,
    select,
)
from sqlalchemy.dialects.postgresql import JSONB

from pswsoap.model import Outcome, numbers
from pswsoap.model.messages import parts_of
from pswsoap.model.records import message_from_record
from pswsoap.settings import AccountSettings, GatewaySettings, Settings
from pswsoap.store.database import rowsets
from pswsoap.store.database.schema import history, messages, usage_mark, usage_open
from pswsoap.store.database.sql import constant, from_json, unindexed
from pswsoap.store.statuses import SENT, Change, Status

HOUR = 3600
PAGE = 1000
_LARGE = 10_000  # characters of payload
_REMOVED_ACCOUNT = GatewaySettings()

_m, _open = messages.c, usage_open.c


def _is_one_of(statuses: Iterable[Status]) -> ColumnElement[bool]:
    return unindexed(_m.status).in_([constant(each) for each in statuses])


_LEFT = select(func.max(history.c.at)).where(
    history.c.message_id == _m.id,
    history.c.what.in_([constant(Outcome.ACCEPTED), constant(Outcome.UNKNOWN)]),
)
# The first release kept that time only in the history.
SENT_AT = func.coalesce(_m.left_at, _LEFT.scalar_subquery(), _m.due_at)
PAYER = func.coalesce(_m.billed_to, _m.partner)
IS_OPEN = _open.message_id == _m.id
# A message that was accepted with no reference has a doubt for that, but was surely sent.
_DOUBTS = _m.doubts - case((_is_one_of(SENT) & _m.gateway_key.is_(None), 1), else_=0)
# A message that has ended can still be accepted: by a late result, which `claim` shows to be owed,
# or by a report on an attempt that is in doubt.
_CHANGEABLE = {s for change in Change if change is not Change.ACCEPT for s in change.sources}
_MAY_BE_ACCEPTED = _m.claim.is_not(None) | ((_m.doubts > 0) & ~_is_one_of(SENT))
IS_FINAL = _is_one_of(s for s in Status if s not in _CHANGEABLE) & ~_MAY_BE_ACCEPTED
AWAITS_NOTHING = _is_one_of(SENT) & _m.claim.is_(None) & _m.check_at.is_(None)


class Figures(NamedTuple):
    messages: int = 0
    parts: int = 0
    tariff: int = 0
    delivered: int = 0
    delivered_tariff: int = 0
    failed: int = 0
    unknown: int = 0
    """Attempts that the gateway may have taken. They are in none of the other figures."""

    @classmethod
    def sum(cls, some: Iterable[Iterable[int]]) -> Self:
        return cls(*(int(sum(column)) for column in zip(*some, strict=True)))

    @property
    def delivery_rate(self) -> float | None:
        """The share delivered, of those that have a final report."""
        reported = self.delivered + self.failed
        return self.delivered / reported if reported else None


class Key(NamedTuple):
    hour: int
    partner: str
    country: str
    sender: str
    account: str


class Reading(NamedTuple):
    """What a message comes to as it stands, or `times` messages that are alike."""

    hour: int
    partner: str
    status: str
    doubts: int
    account: str
    country: str
    sender: str
    parts: int
    tariff: int
    times: int = 1

    @property
    def key(self) -> Key:
        return Key(self.hour, self.partner, self.country, self.sender, self.account)

    @property
    def figures(self) -> Figures:
        sent = self.times * (self.status in SENT)
        delivered = self.times * (self.status == Status.DELIVERED)
        return Figures(
            messages=sent,
            parts=sent * self.parts,
            tariff=sent * self.tariff,
            delivered=delivered,
            delivered_tariff=delivered * self.tariff,
            failed=self.times * (self.status == Status.FAILED),
            unknown=self.times * max(self.doubts, 0),
        )


class Measured(NamedTuple):
    id: int
    is_final: bool
    reading: Reading


@dataclass(frozen=True)
class Meter:
    """The settings that a message is measured by."""

    accounts: Mapping[str, AccountSettings] = field(default_factory=dict)
    """Each has its own default sender and size of a part."""

    @classmethod
    def of(cls, settings: Settings) -> Self:
        return cls(settings.all_accounts)

    def measure(self, connection: Connection, *which: ColumnElement[bool]) -> list[Measured]:
        """Measure up to a page of messages, those with the lowest ids."""
        columns = (_m.id, IS_FINAL, _m.receiver, _light_payload(connection), *_state(connection))
        query = select(*columns).where(*which).order_by(_m.id).limit(PAGE)
        return [
            Measured(
                id_, is_final, Reading._make((*state, *self._size_up(to, payload, state[-1]), 1))
            )
            for id_, is_final, to, payload, *state in rowsets.fetch_once(connection, query)
        ]

    def measure_all(
        self, connection: Connection, after: int, *which: ColumnElement[bool]
    ) -> Iterator[Reading]:
        while page := self.measure(connection, _m.id > after, *which):
            yield from (each.reading for each in page)
            after = max(each.id for each in page)

    def _size_up(self, receiver: str, payload: str, name: str) -> tuple[str, str, int, int]:
        message = message_from_record(from_json(payload))
        account = self.accounts.get(name, _REMOVED_ACCOUNT)
        country, sender = numbers.destination(receiver), message.sender or account.sender
        return country or "", sender or "", parts_of(message, account.part_size), message.tariff


def mark(connection: Connection) -> int:
    return connection.scalar(select(usage_mark.c.last_id)) or 0


def open_readings(connection: Connection, *which: ColumnElement[bool]) -> list[Reading]:
    measures = (_open.country, _open.sender, _open.parts, _open.tariff)
    each = select(*_state(connection), *measures).where(IS_OPEN, *which).subquery()
    alike = select(each, func.count()).group_by(*each.c)
    return [Reading(*row) for row in connection.execute(alike)]


def add_up(readings: Iterable[Reading]) -> dict[Key, Figures]:
    """Sum readings by their key, leaving out those that come to nothing."""
    times: dict[tuple[Any, ...], int] = defaultdict(int)
    for reading in readings:
        times[reading[:-1]] += reading.times
    sums: dict[Key, Figures] = {}
    for values, count in times.items():
        alike = Reading._make((*values, count))
        if any(alike.figures):
            sums[alike.key] = Figures.sum([sums.get(alike.key, Figures()), alike.figures])
    return sums


def hour_sent(connection: Connection) -> ColumnElement[int]:
    """Select the hour in which a message was sent, counted from the epoch."""
    hours = SENT_AT / HOUR
    whole = hours if connection.dialect.name == "sqlite" else func.floor(hours)  # or it is rounded
    return cast(whole, Integer)


def _state(connection: Connection) -> tuple[ColumnElement[Any], ...]:
    hour = hour_sent(connection).label("hour")
    return hour, PAYER.label("payer"), _m.status, _DOUBTS.label("n"), _m.account


def _light_payload(connection: Connection) -> ColumnElement[str]:
    """Select a payload without the data of an MMS, of which a page would fill the memory."""
    light: ColumnElement[Any]
    if connection.dialect.name == "sqlite":
        light = func.json_remove(_m.payload, "$.data", type_=Text).concat("")
    else:
        light = cast(cast(_m.payload, JSONB).op("-")(constant("data")), Text)
    return case((func.length(_m.payload) > _LARGE, light), else_=_m.payload)
