"""Reading a filter as a person types it, in a command's options or in the console's fields."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from pswsoap.errors import InvalidMessage, quoted
from pswsoap.model import numbers
from pswsoap.model.times import period_end, period_start
from pswsoap.operations.context import Context, InvalidInput
from pswsoap.store import views
from pswsoap.store.views import selection
from pswsoap.store.views.search import Filter as Filter
from pswsoap.store.views.selection import ListSummary

_DAY_FIRST = re.compile(r"^(\d\d?)\.(\d\d?)\.(\d{4})\b")
_TO_THE_MINUTE = re.compile(r"[^:]*\d[:.]\d\d(Z|[+-][\d:]+)?")


def read_filter(
    context: Context,
    typed: Mapping[str, str | None],
    *,
    statuses: Sequence[str] = (),
    kinds: Sequence[str] = (),
    of_events: bool = False,
    exact_end: bool = False,
) -> Filter:
    """Turn texts, by the names of `Filter`'s fields, into a filter. Empty ones are left out.

    `until` takes in the whole of the day or the minute that it names. With `exact_end`, a time of
    day is instead where the period stops, so that one period can begin where another ends.
    Raises `InvalidInput` with every mistake.
    """
    readers: dict[str, Callable[[str], object]] = {
        "number": partial(_correspondent if of_events else _receiver, context),
        "status": partial(_one_of, statuses),
        "kind": partial(_one_of, kinds),
        "since": lambda text: period_start(_year_first(text)),
        "until": lambda text: _end(_year_first(text), exact_end),
        "list_id": lambda text: read_list(context, text).id,
    }
    values: dict[str, Any] = {}
    errors = {}
    for name, given in typed.items():
        try:
            if text := (given or "").strip():
                values[name] = readers.get(name, str)(text)
        except (ValueError, InvalidInput) as error:
            errors[name] = error.rule if isinstance(error, InvalidMessage) else str(error)
    if values.keys() >= {"since", "until"} and values["since"] >= values["until"]:
        errors["until"] = "must be later than the start"
    if errors:
        raise InvalidInput(errors)
    senders = {name: each.sender for name, each in context.settings.all_accounts.items()}
    return Filter(**values, default_senders=senders)


def read_list(context: Context, typed: str) -> ListSummary:
    """Find a list by its number. A file's path means the latest sending of that file."""
    if found := context.database.read(selection.find_list, typed):
        return found
    words = "there is no list" if typed.isdigit() else "no list has been sent from"
    raise InvalidInput({"list_id": f"{words} {quoted(typed, 200)}"})


def _receiver(context: Context, typed: str) -> str:
    return numbers.receiver(typed, context.settings.gateway.region)


def _correspondent(context: Context, typed: str) -> str:
    """Read whom an event is from. Senders are stored as they came, and some are no phone number."""
    literal = numbers.tidy_number(typed)
    if literal and context.database.read(views.find_incoming, Filter(number=literal), 1):
        return literal
    return _receiver(context, typed)


def _one_of(choices: Sequence[str], typed: str) -> str:
    choice = typed.lower().replace(" ", "_")
    if choice not in choices:
        listed = " or ".join(choices) if len(choices) == 2 else f"one of {', '.join(choices)}"
        raise ValueError(f"{quoted(typed)} is not {listed}")
    return choice


def _year_first(typed: str) -> str:
    return _DAY_FIRST.sub(lambda date: f"{date[3]}-{date[2]:0>2}-{date[1]:0>2}", typed)


def _end(typed: str, is_exact: bool) -> float:
    _, _, time_of_day = typed.replace("T", " ").partition(" ")
    is_a_minute = _TO_THE_MINUTE.fullmatch(time_of_day) and time_of_day.count(".") < 2
    return period_end(typed) + (60 if is_a_minute and not is_exact else 0)
