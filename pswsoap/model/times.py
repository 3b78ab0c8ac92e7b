"""Reads and checks times. What the gateway's specifications call CET is local time in Oslo."""

import re
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from pswsoap.errors import InvalidMessage, quoted

OSLO = ZoneInfo("Europe/Oslo")
MOST_DELAY = timedelta(days=7)
"""How far ahead the gateway takes a message."""
MOST_SERVICE_DELAY = timedelta(days=400)
"""How far ahead the service does, since it holds the message itself."""

_MINUTE = timedelta(minutes=1)
# .NET writes year 1 or 9999 for a time that was never set, and neither survives a change of zone.
_YEARS = range(2000, 9999)
_STAMP = re.compile(
    r"(\d{4})[.\-/]?(\d\d)[.\-/]?(\d\d)[ T]*(\d\d)[:.]?(\d\d)(?:[:.]?(\d\d))?", re.ASCII
)


def delivery_time(when: object, *, by_service: bool = False) -> datetime:
    """Return a deferred time in Oslo's zone, rounded up to the minute so that it is not early.

    A time with no offset is read as Oslo time. The gateway is told no offset, so in the hour
    that comes twice as summer time ends, only the service can keep a time that has one.
    """
    most_delay = MOST_SERVICE_DELAY if by_service else MOST_DELAY
    instant, latest = instant_of("deliver_at", when), datetime.now(UTC) + most_delay
    if instant > latest:
        raise InvalidMessage("deliver_at", f"must be at most {most_delay.days} days ahead")
    minute = instant.replace(second=0, microsecond=0)
    # In the last minute allowed, rounding up would give a time that is refused.
    if minute < instant and minute + _MINUTE <= latest:
        minute += _MINUTE
    local = minute.astimezone(OSLO)
    is_exact = by_service and isinstance(when, datetime) and when.tzinfo is not None
    if not is_exact and local.replace(fold=0).utcoffset() != local.replace(fold=1).utcoffset():
        raise InvalidMessage(
            "deliver_at",
            f"{local:%Y-%m-%d %H:%M} comes twice in Oslo as summer time ends; "
            "choose a time before 02:00, or from 03:00",
        )
    return local


def instant_of(field: str, when: object) -> datetime:
    """Convert a caller's time to UTC. One with no offset is read as Oslo time."""
    if not isinstance(when, datetime):
        raise InvalidMessage(field, f"must be a datetime, not {type(when).__name__}")
    if when.year not in _YEARS:
        raise InvalidMessage(field, f"the year {when.year} cannot be right")
    if when.utcoffset() is None:
        when = when.replace(tzinfo=OSLO)
    instant = when.astimezone(UTC)
    if instant.astimezone(when.tzinfo).time() != when.time():
        raise InvalidMessage(
            field, f"{when:%Y-%m-%d %H:%M} does not exist: summer time skips that hour"
        )
    return instant


def parse_stamp(text: str | None) -> datetime | None:
    """Read a time in any of the gateway's spellings. None if it is not a time."""
    text = (text or "").strip()
    if match := _STAMP.fullmatch(text):
        text = "{}-{}-{}T{}:{}:{}".format(*match.groups("00"))
    try:
        when = datetime.fromisoformat(text)
    except ValueError:
        return None
    if when.year not in _YEARS:
        return None
    return when if when.tzinfo else when.replace(tzinfo=OSLO)


def period_start(typed: str) -> float:
    """Convert a time that a person typed to seconds since the epoch. Raises `ValueError`."""
    when = parse_stamp(typed)
    if when is None:
        raise ValueError(f"{quoted(typed)} is not a time; write it like 2027-03-28 08:00")
    return when.timestamp()


def period_end(typed: str) -> float:
    """Like `period_start`, but a date alone gives the end of that day."""
    start = period_start(typed)
    try:
        day = date.fromisoformat(typed)
    except ValueError:
        return start
    return datetime.combine(day + timedelta(days=1), time(), OSLO).timestamp()
