"""A search as people type it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import Any

from pswsoap.errors import InvalidMessage, quoted
from pswsoap.model import numbers
from pswsoap.model.times import OSLO, parse_stamp
from pswsoap.store.statuses import Status
from pswsoap.store.views import Search

KINDS = ("sms", "mms")


@dataclass(frozen=True)
class Filters:
    typed: dict[str, str]
    """Those that were filled in, as they were typed."""
    search: Search
    flaws: dict[str, str]


def for_messages(query: Mapping[str, str], region: str | None) -> Filters:
    return _read(
        query,
        number=lambda typed: numbers.receiver(typed, region),
        status=lambda typed: _one_of(typed, list(Status)),
    )


def for_incoming(query: Mapping[str, str], read_number: Callable[[str], str]) -> Filters:
    return _read(query, number=read_number, kind=lambda typed: _one_of(typed, KINDS))


def _read(query: Mapping[str, str], **own: Callable[[str], object]) -> Filters:
    readers = {**own, "reference": str, "partner": str, "since": _start, "until": _end}
    typed = {name: text for name in readers if (text := query.get(name, "").strip())}
    values: dict[str, Any] = {}
    flaws = {}
    for name, text in typed.items():
        try:
            values[name] = readers[name](text)
        except ValueError as error:
            flaws[name] = error.rule if isinstance(error, InvalidMessage) else str(error)
    if values.keys() >= {"since", "until"} and values["since"] >= values["until"]:
        flaws["until"] = "must be later than From"
    return Filters(typed, Search(**values), flaws)


def _one_of(typed: str, choices: Sequence[str]) -> str:
    choice = typed.lower().replace(" ", "_")
    if choice not in choices:
        raise ValueError(f"{quoted(typed)} is not one of {', '.join(choices)}")
    return choice


def _start(typed: str) -> float:
    when = parse_stamp(typed)
    if when is None or not 1970 <= when.year < 9999:
        raise ValueError(f"{quoted(typed)} is not a time; write it like 2027-03-28 08:00")
    return when.timestamp()


def _end(typed: str) -> float:
    """A date alone takes in the whole of that day."""
    start = _start(typed)
    try:
        day = date.fromisoformat(typed)
    except ValueError:
        return start
    return datetime.combine(day + timedelta(days=1), time(), OSLO).timestamp()
