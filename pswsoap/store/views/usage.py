"""What was sent in a period, by partner, day, country, sender and account."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import lru_cache
from typing import Any

from sqlalchemy import ColumnElement, Connection, and_, func, select, true

from pswsoap.errors import SettingsError
from pswsoap.model.times import OSLO
from pswsoap.store.database.schema import messages, usage, usage_open
from pswsoap.store.views import metering
from pswsoap.store.views.metering import HOUR, Figures, Key, Meter

GROUPINGS = ("partner", "day", "country", "sender", "account")
_USUAL_WAITS = (HOUR, 7 * 24 * HOUR)  # from a message's submission until it is sent

Entries = Iterable[tuple[Key, Figures]]
Groups = dict[tuple[str, ...], Figures]


@dataclass(frozen=True)
class UsageScope:
    """From `since`, up to but not including `until`. None sets no limit."""

    since: float | None = None
    until: float | None = None
    partners: Collection[str] | None = None

    def times(self, time: Any, unit: int = 1) -> Iterator[ColumnElement[bool]]:
        if self.since is not None:
            yield time >= _in_units(self.since, unit)
        if self.until is not None:
            yield time < _in_units(self.until, unit)

    def conditions(self, time: Any, partner: Any, unit: int = 1) -> Iterator[ColumnElement[bool]]:
        yield from self.times(time, unit)
        if self.partners is not None:
            yield partner.in_(list(self.partners))


def _in_units(time: float, unit: int) -> float:
    """Divide a time. A whole number stays one, or PostgreSQL would not use an index of integers."""
    return int(time // unit) if time % unit == 0 else time / unit


def report(connection: Connection, scope: UsageScope, by: Sequence[str], meter: Meter) -> Groups:
    """Return the figures for each combination of values of `by`, in order. It needs a snapshot."""
    groups: Groups = defaultdict(Figures)
    for key, figures in _entries(connection, scope, meter):
        name = tuple(_day(key.hour) if each == "day" else getattr(key, each) for each in by)
        groups[name] = Figures.sum([groups[name], figures])
    return dict(sorted(groups.items()))


def _entries(connection: Connection, scope: UsageScope, meter: Meter) -> Entries:
    """Yield a period's figures. The sums are by the hour, so part of one is read from messages."""
    since = None if scope.since is None else math.ceil(scope.since / HOUR) * HOUR
    until = None if scope.until is None else math.floor(scope.until / HOUR) * HOUR
    if since is not None and until is not None and since > until:
        yield from _within_an_hour(connection, scope, meter)
        return
    yield from _whole_hours(connection, replace(scope, since=since, until=until), meter)
    if since != scope.since:
        yield from _within_an_hour(connection, replace(scope, until=since), meter)
    if until != scope.until:
        yield from _within_an_hour(connection, replace(scope, since=until), meter)


def _whole_hours(connection: Connection, scope: UsageScope, meter: Meter) -> Entries:
    sums = select(*(usage.c[name] for name in (*Key._fields, *Figures._fields)))
    in_scope = scope.conditions(usage.c.hour, usage.c.partner, HOUR)
    for row in connection.execute(sums.where(*in_scope).execution_options(yield_per=1000)):
        yield Key(*row[: len(Key._fields)]), Figures(*row[len(Key._fields) :])
    filed = usage_open.c.hour
    for which in (filed.is_(None), and_(filed.is_not(None), *scope.times(filed, HOUR))):
        readings = metering.open_readings(connection, which, *_messages_in(scope))
        yield from metering.add_up(readings).items()
    yield from _measured(connection, scope, meter, metering.mark(connection)).items()


def _within_an_hour(connection: Connection, scope: UsageScope, meter: Meter) -> Entries:
    assert scope.since is not None
    start = scope.since // HOUR * HOUR
    hour = replace(scope, since=start, until=start + HOUR)
    counted = Figures.sum(figures for _, figures in _whole_hours(connection, hour, meter))
    if not any(counted):
        return ()
    # No index has the time of sending. Most leave soon, and the sums tell if any others did.
    created = messages.c.created_at
    for where in (*(created.between(start - each, start + HOUR) for each in _USUAL_WAITS), true()):
        near = _ids_around(connection, where, *_messages_in(hour))
        kept = Figures.sum(_measured(connection, hour, meter, *near).values())
        if (kept.messages, kept.unknown) == (counted.messages, counted.unknown):
            return _measured(connection, scope, meter, *near).items()
    raise SettingsError(
        f"messages sent in the hour from {datetime.fromtimestamp(start, OSLO):%Y-%m-%d %H:%M} "
        "have been erased, so that hour cannot be split; begin and end on a whole hour"
    )


def _ids_around(connection: Connection, *which: ColumnElement[bool]) -> tuple[int, int]:
    """Find the range of ids that these messages lie in."""
    id_ = messages.c.id + 0  # or the planner walks the whole table from each end
    first, last = connection.execute(select(func.min(id_), func.max(id_)).where(*which)).one()
    return (first - 1, last) if first else (0, 0)


def _measured(
    connection: Connection, scope: UsageScope, meter: Meter, after: int, last: int | None = None
) -> dict[Key, Figures]:
    up_to = [] if last is None else [messages.c.id <= last]
    return metering.add_up(meter.measure_all(connection, after, *up_to, *_messages_in(scope)))


def _messages_in(scope: UsageScope) -> Iterator[ColumnElement[bool]]:
    return scope.conditions(metering.SENT_AT, metering.PAYER)


@lru_cache(maxsize=1024)
def _day(hour: int) -> str:
    return datetime.fromtimestamp(hour * HOUR, OSLO).date().isoformat()
