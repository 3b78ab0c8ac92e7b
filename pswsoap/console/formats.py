"""Values as people read them. Times are shown in Oslo time, as the gateway keeps them."""

import re
from collections.abc import Callable
from datetime import datetime
from typing import Any
from urllib.parse import quote, urlencode

import phonenumbers
from markupsafe import Markup

from pswsoap.console.security import root
from pswsoap.formatting import counted
from pswsoap.model.times import OSLO

# Controls would be invisible, and an override of direction can make text read as other text.
_HIDDEN = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202d\u202e\ud800-\udfff]")
_UNITS = ((86_400, "d"), (3_600, "h"), (60, "min"), (1, "s"))
_TONES = {
    **dict.fromkeys(("delivered", "forwarded"), "good"),
    **dict.fromkeys(("queued", "sending", "accepted", "pending"), "busy"),
    **dict.fromkeys(("unknown", "not_sent"), "warn"),
    **dict.fromkeys(("failed", "rejected", "expired", "dead"), "bad"),
}


def url(*segments: object, **query: object) -> str:
    """Build an address in the console. Parameters with no value are left out."""
    path = "".join(f"/{quote(str(segment), safe='')}" for segment in segments)
    given = urlencode({name: value for name, value in query.items() if value}, doseq=True)
    return f"{root()}{path}?{given}" if given else root() + path


def printable(value: object) -> object:
    if not isinstance(value, str) or isinstance(value, Markup):
        return value
    return _HIDDEN.sub(lambda match: f"[U+{ord(match[0]):04X}]", value)


def local(seconds: float, pattern: str = "%Y-%m-%d %H:%M:%S") -> str:
    return datetime.fromtimestamp(seconds, OSLO).strftime(pattern)


def iso(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, OSLO).isoformat(timespec="seconds")


def span(seconds: float) -> str:
    """Write a duration in the largest unit that it has two of."""
    size, unit = next((each for each in _UNITS if seconds >= 2 * each[0]), _UNITS[-1])
    return f"{max(0, int(seconds // size))} {unit}"


def phone(number: str) -> str:
    """Group a number as its country writes it. Short codes and names stay as they are."""
    if not re.fullmatch(r"\+?[1-9][0-9]{8,14}", number):
        return number
    try:
        parsed = phonenumbers.parse("+" + number.removeprefix("+"))
    except phonenumbers.NumberParseException:
        return number
    grouped = phonenumbers.format_number(parsed, phonenumbers.PhoneNumberFormat.INTERNATIONAL)
    is_same = re.sub(r"\D", "", grouped) == number.removeprefix("+")
    return grouped if is_same and phonenumbers.is_possible_number(parsed) else number


def date_and_time(typed: str) -> tuple[str, str] | None:
    """Split a typed time for a browser's date and time fields, if they can hold it."""
    match = re.fullmatch(r"(?:(\d{4}-\d\d-\d\d)(?:[ T](\d\d:\d\d))?)?", typed)
    return match and (match[1] or "", match[2] or "")


def percent(share: float) -> str:
    """Write a share, rounded down so that 100% means all."""
    return f"{int(share * 1000 + 1e-9) / 10:g}%"


FILTERS: dict[str, Callable[..., Any]] = {
    "local": local,
    "iso": iso,
    "span": span,
    "date_and_time": date_and_time,
    "phone": phone,
    "percent": percent,
    "counted": counted,
    "thousands": "{:,}".format,
    "kroner": lambda ore: f"NOK {ore / 100:,.2f}",
    "words": lambda name: name.replace("_", " "),
    "tone": lambda state: _TONES.get(state, "plain"),
}
