"""What the commands that cancel, resend and replay share: options, the count and the question."""

import sys
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from pswsoap.cli.common import Exit, complain, shown
from pswsoap.formatting import counted

if TYPE_CHECKING:
    from pswsoap.operations.actions import Action, ActionResult, Found
    from pswsoap.operations.context import Context

_TIME = "such as '2027-03-28 08:00'; Oslo time, unless it has a zone"

Partner = Annotated[str | None, Option(help="Only for this partner.")]
Since = Annotated[str | None, Option(metavar="TIME", help=f"Only from this time, {_TIME}.")]
Until = Annotated[
    str | None, Option(metavar="TIME", help="Only up to this time, or to the end of this date.")
]
Number = Annotated[str | None, Option(help="Only for this phone number.")]
Sender = Annotated[str | None, Option(help="Only for messages with this sender ID.")]
AccountFilter = Annotated[str | None, Option(metavar="NAME", help="Only for this account.")]
ListName = Annotated[
    str | None,
    Option("--list", metavar="LIST", help="Only for this list: its file, or its number."),
]
Yes = Annotated[bool, Option("--yes", "-y", help="Act on what the filter finds without asking.")]

Reason = Annotated[str | None, Option(help="Why you are doing this, for the audit log.")]

_FILTERS = ("partner", "status", "since", "until", "number", "sender", "list_id", "kind", "account")


def filters_of(command: typer.Context, named: object = None) -> dict[str, str | None]:
    """Return the filters given. An empty one, as from an unset variable, must not mean all."""
    given = {key: value for key in _FILTERS if (value := command.params.get(key)) is not None}
    for key, value in given.items():
        if named or not value.strip():
            words = "name them one by one, or by a filter, but not both" if named else "it is empty"
            raise typer.BadParameter(words, param_hint=f"--{key.removesuffix('_id')}")
    return given


def act_by_filter(
    context: "Context",
    action: "Action",
    typed: dict[str, str | None],
    yes: bool,
    reason: str | None,
) -> "ActionResult":
    """Count, ask and act."""
    from pswsoap.operations import actions

    wanted = actions.read_filter(context, action, typed)
    found = actions.find(context, action, wanted)
    if "status" not in typed and "unknown" in action.statuses:
        unknown = actions.find(context, action, replace(wanted, status="unknown"))
        if count := len(unknown.selection.versions):
            _say(f"Left out, with an unknown outcome: {count:,}. --status unknown selects those.")
    if not (found.selection.versions or found.lists):
        _say(f"No {action.noun} matches: {wanted}.")
        return actions.ActionResult(action, 0)
    _announce(action, found)
    if not yes:
        _ask(f"{action.verb.capitalize()} {counted(len(found.selection.versions), action.noun)}?")
    so_far = [actions.ActionResult(action, 0)]
    try:
        result = actions.apply(context, action, found.selection, reason, so_far.append)
    except BaseException:  # Ctrl-C or an outage
        _say(so_far[-1].summary[0])
        raise
    for line in result.summary:
        _say(line)
    if action.ends_lists and (
        more := len(actions.find(context, action, wanted).selection.versions)
    ):
        _say(f"{more:,} more came after the count. Run this again to cancel them too.")
    return result


def _announce(action: "Action", found: "Found") -> None:
    shares = ", ".join(f"{name} {count:,}" for name, count in found.by_partner.most_common())
    count = counted(len(found.selection.versions), action.noun)
    _say(f"Found {count} with {found.selection.filter}{f' ({shares})' if shares else ''}.")
    for each in found.lists:
        _say(f"The list {each.name} is not finished. The rest of it will be cancelled too.")
    if found.warning:
        _say(found.warning)


def _ask(question: str) -> None:
    if not (sys.stdin and sys.stdin.isatty()):
        complain("nothing was done: there is no terminal to ask on, so give --yes")
        raise typer.Exit(Exit.USAGE)
    if not typer.confirm(question, err=True):
        complain("nothing was done")
        raise typer.Exit(Exit.REFUSED)


def _say(words: str) -> None:
    print(shown(words), file=sys.stderr)
