"""The gateway's clock. What its specifications call CET is taken as local time in Oslo."""

import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from pswsoap.errors import InvalidMessage

OSLO = ZoneInfo("Europe/Oslo")
MOST_DELAY = timedelta(days=7)

_STAMP = re.compile(
    r"(\d{4})[.\-/]?(\d\d)[.\-/]?(\d\d)[ T]*(\d\d)[:.]?(\d\d)(?:[:.]?(\d\d))?", re.ASCII
)


def delivery_time(when: object) -> datetime:
    """Return a deferred time in Oslo's zone, rounded up to the minute so that it is never early.

    A time with no offset is read as Oslo time.
    """
    if not isinstance(when, datetime):
        raise InvalidMessage("deliver_at", f"must be a datetime, not {type(when).__name__}")
    if not 2000 <= when.year < 9999:
        raise InvalidMessage("deliver_at", f"the year {when.year} cannot be right")
    if when.utcoffset() is None:
        when = when.replace(tzinfo=OSLO)
    instant = when.astimezone(UTC)
    if instant.astimezone(when.tzinfo).time() != when.time():
        raise InvalidMessage(
            "deliver_at", f"{when:%Y-%m-%d %H:%M} does not exist: summer time skips that hour"
        )
    if instant - datetime.now(UTC) > MOST_DELAY:
        raise InvalidMessage("deliver_at", "must be at most 7 days ahead")
    instant += -timedelta(seconds=instant.second, microseconds=instant.microsecond) % timedelta(
        minutes=1
    )
    local = instant.astimezone(OSLO)
    if local.replace(fold=0).utcoffset() != local.replace(fold=1).utcoffset():
        raise InvalidMessage(
            "deliver_at",
            f"{local:%Y-%m-%d %H:%M} comes twice in Oslo as summer time ends, "
            "and the gateway cannot be told which is meant",
        )
    return local


def parse_stamp(text: str | None) -> datetime | None:
    """Read a time in any of the gateway's spellings. None if it is not a time."""
    text = (text or "").strip()
    try:
        if match := _STAMP.fullmatch(text):
            year, month, day, hour, minute, second = (int(part or 0) for part in match.groups())
            return datetime(year, month, day, hour, minute, second, tzinfo=OSLO)
        when = datetime.fromisoformat(text)
    except ValueError:
        return None
    return when if when.tzinfo else when.replace(tzinfo=OSLO)
