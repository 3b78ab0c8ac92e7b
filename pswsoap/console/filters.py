"""A search as people type it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pswsoap.errors import InvalidMessage, quoted
from pswsoap.model import numbers
from pswsoap.model.times import period_end, period_start
from pswsoap.store.refusals import Kind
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


def for_usage(query: Mapping[str, str]) -> Filters:
    return _read({name: query.get(name, "") for name in ("partner", "since", "until")})


def for_actions(query: Mapping[str, str]) -> Filters:
    return _read({name: query.get(name, "") for name in ("actor", "since", "until")}, actor=str)


def for_refusals(query: Mapping[str, str], region: str | None) -> Filters:
    return _read(
        query,
        number=lambda typed: numbers.receiver(typed, region),
        kind=lambda typed: _one_of(typed, list(Kind)),
    )


def for_mending(query: Mapping[str, str], region: str | None, statuses: Sequence[str]) -> Filters:
    return _read(
        {**query, "reference": ""},
        number=lambda typed: numbers.receiver(typed, region),
        status=lambda typed: _one_of(typed, statuses),
        sender=str,
        list_id=_list_number,
    )


def _list_number(typed: str) -> int:
    if not (typed.isascii() and typed.isdigit() and len(typed) < 19):
        raise ValueError(f"{quoted(typed)} is not a list's number")
    return int(typed)


def _read(query: Mapping[str, str], **own: Callable[[str], object]) -> Filters:
    readers = {**own, "reference": str, "partner": str, "since": period_start, "until": period_end}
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
