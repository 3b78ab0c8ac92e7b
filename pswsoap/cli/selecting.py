"""What the commands that act by a filter share: their options, the count and the question."""

import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from pswsoap.cli import common
from pswsoap.cli.common import Exit, complain, shown

if TYPE_CHECKING:
    from pswsoap.settings import Settings
    from pswsoap.store.database import Database
    from pswsoap.store.upkeep.mending import Mending
    from pswsoap.store.upkeep.selection import Found

_TIME = "such as '2027-03-28 08:00'; Oslo time, unless it has a zone"

Partner = Annotated[str | None, Option(help="Only for this partner.")]
Since = Annotated[str | None, Option(metavar="TIME", help=f"Only from this time, {_TIME}.")]
Until = Annotated[
    str | None, Option(metavar="TIME", help="Only before this time, or through this date.")
]
Number = Annotated[str | None, Option(help="Only for this phone number.")]
Sender = Annotated[str | None, Option(help="Only for messages with this sender.")]
ListName = Annotated[
    str | None,
    Option("--list", metavar="LIST", help="Only for this list: its file, or its number."),
]
Yes = Annotated[bool, Option("--yes", "-y", help="Act on what the filter finds without asking.")]

FILTERS = ("partner", "status", "since", "until", "number", "sender", "list_name", "kind")


def filters_of(context: typer.Context, named: object) -> dict[str, str]:
    """Those that were given. An empty one, as from an unset variable, must not mean everything."""
    given = {key: value for key in FILTERS if (value := context.params.get(key)) is not None}
    for key, value in given.items():
        if named or not value.strip():
            words = "name them one by one, or by a filter, but not both" if named else "it is empty"
            raise typer.BadParameter(words, param_hint=f"--{key.removesuffix('_name')}")
    return given


def period(since: str | None, until: str | None) -> tuple[float | None, float | None]:
    from pswsoap.model.times import period_end, period_start

    start, end = _time(period_start, since, "--since"), _time(period_end, until, "--until")
    if start is not None and end is not None and start >= end:
        raise typer.BadParameter("must be later than --since", param_hint="--until")
    return start, end


def _time(read: Callable[[str], float], typed: str | None, option: str) -> float | None:
    try:
        return None if typed is None else read(typed.strip())
    except ValueError as error:
        raise typer.BadParameter(str(error), param_hint=option) from None


def list_of(database: "Database", typed: str) -> tuple[int, str | None]:
    """A list's number, and its partner. A file means the latest sending of it."""
    from pswsoap.store.upkeep.selection import find_list

    if found := database.read(find_list, typed):
        return found
    raise typer.BadParameter(f"no list has been sent from {shown(typed)}", param_hint="--list")


def mend(
    action: type["Mending"],
    filters: dict[str, str],
    settings: "Settings",
    database: "Database",
    yes: bool,
) -> tuple[list[int], Exit]:
    """Count, ask and act. Return the ids of those that were changed, and the exit status."""
    from pswsoap.rules import summarise

    mending = _mending(action, filters, settings, database)
    found, counted_at = mending.count()
    if "status" not in filters:
        _mention_other_status(mending)
    if not found.ids:
        _say(f"No {action.noun} matches: {mending.selection}.")
        return [], Exit.DONE
    _announce(mending, found)
    if not yes:
        _ask(f"{action.verb.capitalize()} {_counted(len(found.ids), action.noun)}?")
    done: list[int] = []
    try:
        for part in mending.act(found.ids, counted_at, found.running_lists):
            done += part
    finally:  # after Ctrl-C or an outage too
        _say(f"{_counted(len(done), action.noun)} {action.result}.")
    for line in summarise(mending.refused.values()):
        _say(line)
    if missed := len(found.ids) - len(done) - len(mending.refused):
        _say(f"Left alone, having changed since the count: {missed:,}.")
    if action.verb == "cancel" and (more := len(mending.count()[0].ids)):
        _say(f"Not in the count, and matching now: {more:,}. Run this again to cancel them too.")
    return done, Exit.REFUSED if mending.refused else Exit.DONE


def _mending(
    action: type["Mending"], filters: dict[str, str], settings: "Settings", database: "Database"
) -> "Mending":
    from pswsoap.store.upkeep.selection import Selection

    terms: dict[str, Any] = {"status": str(action.statuses[0]), **filters}
    if terms["status"] not in action.statuses:
        raise typer.BadParameter(f"must be {' or '.join(action.statuses)}", param_hint="--status")
    terms["since"], terms["until"] = period(filters.get("since"), filters.get("until"))
    if "number" in filters:
        terms["number"] = common.read_number(filters["number"], settings)
    if "list_name" in filters:
        terms["list_id"], _ = list_of(database, terms.pop("list_name"))
    return action(database, Selection(**terms), common.actor(), settings)


def _mention_other_status(mending: "Mending") -> None:
    if mending.noun == "message" and (unknown := mending.with_status("unknown").count()[0].ids):
        _say(f"Left out, with an unknown outcome: {len(unknown):,}. --status unknown takes those.")


def _announce(mending: "Mending", found: "Found") -> None:
    shares = ", ".join(f"{name} {count:,}" for name, count in found.by_partner.most_common())
    _say(f"Found {_counted(len(found.ids), mending.noun)} with {mending.selection} ({shares}).")
    for name in found.running_lists.values():
        _say(f"The list {name} is not finished. The rest of it will be stopped too.")
    if mending.warning:
        _say(mending.warning)


def _ask(question: str) -> None:
    if not (sys.stdin and sys.stdin.isatty()):
        complain("nothing was done: there is no terminal to ask on, so give --yes")
        raise typer.Exit(Exit.USAGE)
    if not typer.confirm(question, err=True):
        complain("nothing was done")
        raise typer.Exit(Exit.REFUSED)


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _say(words: str) -> None:
    print(shown(words), file=sys.stderr)
