"""`pswsoap outbox`."""

import dataclasses
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from pswsoap.cli import common, inbox
from pswsoap.cli.actions import (
    AccountFilter,
    ListName,
    Number,
    Partner,
    Reason,
    Sender,
    Since,
    Until,
    Yes,
    act_by_filter,
    filters_of,
)
from pswsoap.cli.common import AsJson, Config, Exit, Limit, complain, emit, open_context, stamp

if TYPE_CHECKING:
    from pswsoap.operations.actions import Action
    from pswsoap.operations.context import Context
    from pswsoap.operations.events import StoredEvent
    from pswsoap.operations.messages import MessageDetails

app = common.new_app()

COLUMNS = ("reference", "created_at", "partner", "receiver", "status", "text")
_MOST_ALIKE = 10
References = Annotated[
    list[str] | None,
    Argument(metavar="[REFERENCE]...", help="The messages. Or leave these out, and give a filter."),
]


@app.callback(invoke_without_command=True)
def outbox(
    command: typer.Context,
    status: Annotated[str | None, Option(help="Only this status, such as unknown.")] = None,
    partner: Annotated[str | None, Option(help="Only for this partner.")] = None,
    number: Annotated[str | None, Option(help="Only to this person.")] = None,
    client_reference: Annotated[
        str | None, Option(metavar="ID", help="Only those with this client reference.")
    ] = None,
    account: AccountFilter = None,
    limit: Limit = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """List outgoing messages; show, resend or cancel them."""
    if common.leaves_to_subcommand(command):
        return
    from pswsoap.operations import messages

    with open_context(config, may_create=True) as context:
        typed = {"number": number, "partner": partner, "status": status}
        typed |= {"client_reference": client_reference, "account": account}
        search = partial(messages.search, context, messages.read_filter(context, typed))
        found = common.listing(search, limit, as_json, lambda each: (each.created_at, each.id))
        rows = (each.describe() for each in found)
        emit(rows, as_json, _columns(context), "No messages.")


@app.command()
def show(
    reference: Annotated[
        str, Argument(help="The message's reference: pswsoap's own, or the gateway's.")
    ],
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Show a message's history: attempts, routes, reports and replies."""
    from pswsoap.operations import messages
    from pswsoap.operations.context import NotFound

    with open_context(config) as context:
        try:
            stored = messages.get(context, reference)
        except NotFound:
            complain(f"there is no message {reference}; `pswsoap outbox` lists the references")
            raise typer.Exit(Exit.REFUSED) from None
        details = messages.details(context, stored)
        alike = messages.read_filter(context, {"reference": reference})
        for other in messages.search(context, alike, _MOST_ALIKE):
            if other.id != stored.id:
                complain(f"{other.reference} has this gateway reference too")
    history = [{**dataclasses.asdict(entry), "at": stamp(entry.at)} for entry in details.timeline]
    possible = [inbox.describe(each) for each in details.possible_reports]
    row = {**details.stored.describe(), "possible_reports": possible, "history": history}
    emit([row], as_json, COLUMNS, "")
    if not as_json:
        for remark in _remarks(details):
            print(f"\n{common.shown(remark)}")
        print()
        emit(history, False, ("at", "kind", "title", "detail"), "")


def _columns(context: "Context") -> Sequence[str]:
    return (*COLUMNS[:3], "account", *COLUMNS[3:]) if context.settings.accounts else COLUMNS


def _remarks(details: "MessageDetails") -> Iterator[str]:
    from pswsoap.operations.events import explain_state

    stored = details.stored
    if stored.status == "failed" and (cause := explain_state(stored.detail)):
        yield f"Not delivered: {cause}"
    if details.account:
        yield f"Its account is {details.account}."
    if stored.client_reference:
        yield f"Its client reference is {stored.client_reference}"
    if details.default_sender:
        yield f"It has no sender ID, so it has the default, which is now {details.default_sender}."
    if details.is_orphaned:
        yield f"Waiting: {stored.partner} is not in the settings; see `pswsoap partners`"
    if details.pause:
        yield f"Waiting: {details.pause.summary}"
    if stored.status == "queued" and stored.cause:
        yield f"Waiting: {stored.cause}"
    if stored.conflicting:
        yield "Its reports conflict: one says delivered, and another not. A segment may be lost."
    if details.possible_reports:
        yield f"Probably sent: {_probably_sent(details.possible_reports)}."


def _probably_sent(reports: Sequence["StoredEvent"]) -> str:
    states = ", ".join(inbox.describe(each)["state"] for each in reports)
    return f"the gateway has reported {states} for this recipient, under an unknown reference"


@app.command()
def resend(
    command: typer.Context,
    references: References = None,
    partner: Partner = None,
    status: Annotated[
        str | None, Option(help="Which messages to resend: rejected (the default) or unknown.")
    ] = None,
    since: Since = None,
    until: Until = None,
    number: Number = None,
    sender: Sender = None,
    list_id: ListName = None,
    account: AccountFilter = None,
    yes: Yes = False,
    reason: Reason = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Queue rejected or unknown messages again. An unknown one may then arrive twice.

    They pass the partner's rules and count towards its quotas, as new messages do.
    """
    from pswsoap.operations.actions import RESEND

    _act(RESEND, command, references, yes, reason, config, as_json)


@app.command()
def cancel(
    command: typer.Context,
    references: References = None,
    partner: Partner = None,
    status: Annotated[
        str | None, Option(help="Which messages to cancel: queued (the default) or unknown.")
    ] = None,
    since: Since = None,
    until: Until = None,
    number: Number = None,
    sender: Sender = None,
    list_id: ListName = None,
    account: AccountFilter = None,
    yes: Yes = False,
    reason: Reason = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Cancel queued messages, or close unknown ones without resending."""
    from pswsoap.operations.actions import CANCEL

    _act(CANCEL, command, references, yes, reason, config, as_json)


def _act(
    action: "Action",
    command: typer.Context,
    references: list[str] | None,
    yes: bool,
    reason: str | None,
    config: Path | None,
    as_json: bool,
) -> None:
    from pswsoap.operations import messages

    typed = filters_of(command, references)
    if not (references or typed):
        example = f"--status {action.statuses[0]}"
        raise typer.BadParameter(f"give references, or a filter such as {example}")
    with open_context(config) as context:
        if references:
            is_done = _act_on_named(context, action, references, reason, as_json)
        else:
            result = act_by_filter(context, action, typed, yes, reason)
            is_done = not result.refused
            if as_json:
                emit(
                    (each.describe() for each in messages.by_id(context, result.ids)), True, (), ""
                )
    raise typer.Exit(Exit.DONE if is_done else Exit.REFUSED)


def _act_on_named(
    context: "Context", action: "Action", references: list[str], reason: str | None, as_json: bool
) -> bool:
    """Act, show the messages that were changed, and say of each of the others why it was not."""
    from pswsoap.operations import actions, messages

    selection, ids = actions.select(context, action, dict.fromkeys(references))
    result = actions.apply(context, action, selection, reason)
    found = {each.id: each for each in messages.by_id(context, list(ids.values()))}
    for stored in map(found.get, result.ids if action is actions.RESEND else []):
        if stored and (possible := messages.possible_reports(context, stored)):
            complain(f"{stored.reference} may arrive twice: {_probably_sent(possible)}")
    changed = set(result.ids)
    if changed:
        in_order = (found[each] for each in dict.fromkeys(ids.values()) if each in changed)
        emit((each.describe() for each in in_order), as_json, _columns(context), "")
    missed = [each for each in dict.fromkeys(references) if ids.get(each) not in changed]
    for reference in missed:
        if (stored := found.get(ids.get(reference, 0))) is None:
            complain(f"there is no message {reference}")
        elif refusal := result.refused.get(stored.id):
            complain(f"{stored.reference} is refused by {refusal.rule}: {refusal.reason}")
        else:
            complain(f"{stored.reference} is {stored.status}; {action.requirement}")
    return not missed
