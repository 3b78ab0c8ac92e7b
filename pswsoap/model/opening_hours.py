"""Times of the week by the clock on the wall, such as `Mon-Fri 08:00-20:00, Sat 10:00-16:00`."""

import re
from dataclasses import dataclass
from datetime import datetime, tzinfo
from itertools import count
from typing import Self

_DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_DAY, _WEEK = 24 * 60, 7 * 24 * 60  # minutes
_TIME = r"([01]?[0-9]|2[0-3]|24(?=:00)):([0-5][0-9])"
_SPAN = re.compile(rf"(.*?)\s*{_TIME}\s*-\s*{_TIME}\s*(?:[,;]|\Z)", re.DOTALL)
_ADVICE = 'write it like "08:00-20:00" or "Mon-Fri 08:00-20:00, Sat 10:00-16:00"'


@dataclass(frozen=True)
class OpeningHours:
    """The minutes of the week that are open."""

    minutes: frozenset[int]
    """The open ones, counted from the start of Monday."""

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read the setting. A span that ends before it starts runs on into the next day."""
        minutes: set[int] = set()
        rest = text.strip().lower().replace("–", "-")
        while rest or not minutes:
            span = _SPAN.match(rest)
            if not span:
                raise ValueError(_ADVICE)
            start, end = (60 * int(span[at]) + int(span[at + 1]) for at in (2, 4))
            if start in (end, _DAY):
                raise ValueError("a span must not be empty; the whole day is 00:00-24:00")
            for day in _days(span[1]):
                stretch = range(start, end if end > start else end + _DAY)
                minutes.update((day * _DAY + minute) % _WEEK for minute in stretch)
            rest = rest[span.end() :].strip()
        return cls(frozenset(minutes))

    def next_open(self, now: float, zone: tzinfo) -> float:
        """Return the first open moment from `now` on.

        Real minutes are tried in turn, since the clocks may change.
        """
        for at in count(int(now // 60) * 60, 60):
            local = datetime.fromtimestamp(at, zone)
            if local.weekday() * _DAY + local.hour * 60 + local.minute in self.minutes:
                return max(now, at)
        raise AssertionError


def _days(text: str) -> list[int]:
    if not text:
        return list(range(7))
    days: list[int] = []
    for piece in re.split(r"[\s,]+", re.sub(r"\s*-\s*", "-", text)):
        names = piece.split("-")
        if len(names) > 2 or not set(names) <= set(_DAYS):
            raise ValueError(f"the days are Mon, Tue, Wed, Thu, Fri, Sat and Sun; {_ADVICE}")
        first, last = _DAYS.index(names[0]), _DAYS.index(names[-1])
        days += [(first + step) % 7 for step in range((last - first) % 7 + 1)]
    return days
