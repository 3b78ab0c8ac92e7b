"""The charts' geometry, in percent, so that they fill any width while text keeps its size."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta

from pswsoap.model.times import OSLO
from pswsoap.operations.messages import STATUS_GROUPS, Status
from pswsoap.operations.overview import Period
from pswsoap.operations.usage import Figures

_MOST_DAYS = 93
_MOST_LABELS = 5

GROUPS: dict[str, tuple[str, Sequence[str]]] = {
    "Delivered": ("good", (Status.DELIVERED,)),
    "Under way": ("busy", (Status.QUEUED, Status.SENDING, Status.ACCEPTED)),
    "Failed": ("bad", STATUS_GROUPS["not_delivered"]),
    "Other": ("plain", (Status.UNKNOWN, Status.NO_REPORT, Status.CANCELLED, Status.SUPPRESSED)),
}


@dataclass(frozen=True)
class ChartPeriod:
    title: str
    seconds: int
    """Of one bar."""
    bars: int
    label_every: int
    label: str

    def start(self, now: float) -> float:
        """Choose a start so that the last bar holds `now`, and each begins at a round Oslo time."""
        offset = datetime.fromtimestamp(now, OSLO).utcoffset()
        into_bar = (int(now) + (offset.seconds if offset else 0)) % self.seconds
        return int(now) - into_bar - (self.bars - 1) * self.seconds


WINDOWS = {
    "hour": ChartPeriod("Hour", 60, 60, 15, "%H:%M"),
    "day": ChartPeriod("24 hours", 3_600, 24, 6, "%H:%M"),
    "week": ChartPeriod("7 days", 21_600, 28, 4, "%a"),
}


@dataclass(frozen=True)
class GroupCounts:
    counts: dict[str, int]
    """By group."""

    @classmethod
    def of(cls, statuses: Counter[str]) -> "GroupCounts":
        return cls({name: sum(statuses[s] for s in group) for name, (_, group) in GROUPS.items()})

    @property
    def total(self) -> int:
        return sum(self.counts.values())

    @property
    def rate(self) -> float | None:
        """The share delivered, of those whose fate is known."""
        settled = self.counts["Delivered"] + self.counts["Failed"]
        return self.counts["Delivered"] / settled if settled else None


@dataclass(frozen=True)
class Bar:
    period: Period
    totals: GroupCounts
    left: float
    segments: list[tuple[str, float, float]]
    """The tone, top and height of each."""
    labelled: bool


class Chart:
    def __init__(self, window: ChartPeriod, periods: Sequence[Period]) -> None:
        self.window = window
        self.whole = GroupCounts.of(sum((period.statuses for period in periods), Counter()))
        self.step = 100 / len(periods)
        self.ceiling = _ceiling(max(period.statuses.total() for period in periods))
        self.bars = [self._bar(index, period) for index, period in enumerate(periods)]
        lowest = min(
            (bar.totals.rate for bar in self.bars if bar.totals.rate is not None), default=1
        )
        self.floor = next(each for each in (0.9, 0.8, 0.5, 0) if lowest >= each)

    @property
    def rate_lines(self) -> list[list[tuple[float, float]]]:
        """Runs of points. The line breaks where there is no rate."""
        runs = itertools.groupby(self.bars, lambda bar: bar.totals.rate is not None)
        return [[self._point(bar) for bar in bars] for has_rate, bars in runs if has_rate]

    def _point(self, bar: Bar) -> tuple[float, float]:
        depth = (1 - (bar.totals.rate or 0)) / (1 - self.floor)
        return round(bar.left + self.step / 2, 2), round(100 * depth, 2)

    def _bar(self, index: int, period: Period) -> Bar:
        totals = GroupCounts.of(period.statuses)
        segments = _stack(((GROUPS[name][0], n) for name, n in totals.counts.items()), self.ceiling)
        return Bar(period, totals, round(index * self.step, 2), segments, self._is_round(period))

    def _is_round(self, period: Period) -> bool:
        middle = datetime.fromtimestamp((period.start + period.end) / 2, OSLO)
        of_the_day = (middle.hour * 3_600 + middle.minute * 60) // self.window.seconds
        return of_the_day % self.window.label_every == 0


@dataclass(frozen=True)
class UsageBar:
    name: str
    figures: Figures
    left: float
    segments: list[tuple[str, float, float]]
    labelled: bool


class UsageChart:
    """A bar for each day from `first` to `last`, or for each month if the days are too many."""

    def __init__(self, days: Mapping[date, Figures], first: date, last: date) -> None:
        self.unit = "day" if (last - first).days < _MOST_DAYS else "month"
        pattern = "%d %b" if self.unit == "day" else "%b %Y"
        every_day = (first + timedelta(days=n) for n in range((last - first).days + 1))
        sums = {
            name: Figures.sum(days[day] for day in its_days if day in days)
            for name, its_days in itertools.groupby(every_day, lambda day: f"{day:{pattern}}")
        }
        self.step = 100 / len(sums)
        self.ceiling = _ceiling(max(each.messages for each in sums.values()))
        self._label_every = -(-len(sums) // _MOST_LABELS)
        self.bars = [self._bar(index, *each) for index, each in enumerate(sums.items())]

    @staticmethod
    def fates(figures: Figures) -> list[tuple[str, str, int]]:
        """Return the name, tone and count of each part of a bar."""
        return [
            ("Delivered", "good", figures.delivered),
            ("Failed", "bad", figures.failed),
            ("No report", "plain", figures.messages - figures.delivered - figures.failed),
        ]

    def _bar(self, index: int, name: str, figures: Figures) -> UsageBar:
        segments = _stack(((tone, count) for _, tone, count in self.fates(figures)), self.ceiling)
        left = round(index * self.step, 2)
        return UsageBar(name, figures, left, segments, index % self._label_every == 0)


def _stack(counts: Iterable[tuple[str, int]], ceiling: int) -> list[tuple[str, float, float]]:
    top, segments = 100.0, []
    for tone, count in counts:
        if count:
            height = max(100 * count / ceiling, 0.75)  # one in a million still shows
            top -= height
            segments.append((tone, round(top, 2), round(height, 2)))
    return segments


def _ceiling(most: int) -> int:
    """Return the least round number that is enough, and whose half is whole."""
    rounds: Iterator[int] = (
        n * 10**power for power in itertools.count() for n in (2, 3, 4, 5, 6, 8, 10, 15)
    )
    return next(each for each in rounds if each >= most and each % 2 == 0)
