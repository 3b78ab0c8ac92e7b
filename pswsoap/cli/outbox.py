"""`pswsoap outbox`."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from pswsoap.cli import common, selecting
from pswsoap.cli.common import AsJson, Config, Exit, Limit, complain, emit, open_store, stamp
from pswsoap.cli.selecting import ListName, Number, Partner, Sender, Since, Until, Yes

if TYPE_CHECKING:
    from pswsoap.rules import Refusal
    from pswsoap.settings import Settings
    from pswsoap.store.database import Database
    from pswsoap.store.pauses import Pause
    from pswsoap.store.rows import StoredMessage
    from pswsoap.store.upkeep.mending import Mending

app = common.new_app()

COLUMNS = ("reference", "created_at", "partner", "receiver", "status", "text")
_PRINTED_AT_A_TIME = 200
References = Annotated[
    list[str] | None,
    Argument(metavar="[REFERENCE]...", help="The messages. Or leave these out, and give a filter."),
]


@app.callback(invoke_without_command=True)
def outbox(
    context: typer.Context,
    status: Annotated[str | None, Option(help="Only this status, such as unknown.")] = None,
    partner: Annotated[str | None, Option(help="Only for this partner.")] = None,
    number: Annotated[str | None, Option(help="Only to this person.")] = None,
    limit: Limit = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """List outgoing messages; show, resend or cancel them."""
    if common.leaves_to_subcommand(context):
        return
    from pswsoap.store import views
    from pswsoap.store.statuses import Status

    if status and status not in list(Status):
        raise typer.BadParameter(f"must be one of {', '.join(Status)}", param_hint="--status")
    with open_store(config, must_exist=False) as (settings, database):
        person = number and common.read_number(number, settings)
        search = views.Search(number=person, partner=partner, status=status)

        def page(
            most: int, last: "StoredMessage | None", newest_first: bool
        ) -> "list[StoredMessage]":
            after = (last.created_at, last.id) if last else None
            return database.read(
                views.find_messages, search, most, after, newest_first=newest_first
            )

        rows = (each.describe() for each in common.listing(page, limit, as_json))
        emit(rows, as_json, COLUMNS, "No messages.")


@app.command()
def show(
    reference: Annotated[
        str, Argument(help="The message's reference: pswsoap's own, or the gateway's.")
    ],
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Show a message's history: attempts, routes, reports and replies."""
    from pswsoap.store import pauses, views
    from pswsoap.store.views import timeline

    with open_store(config) as (settings, database):
        stored = database.read(views.message, reference)
        if stored is None:
            complain(f"there is no message {reference}; `pswsoap outbox` lists the references")
            raise typer.Exit(Exit.REFUSED)
        entries = database.read(timeline.of_message, stored)
        possible = _possible_reports(database, stored)
        pause = pauses.covering(database.read(pauses.in_force), pauses.Flow.SENDING, stored.partner)
    history = [{**dataclasses.asdict(entry), "at": stamp(entry.at)} for entry in entries]
    emit(
        [{**stored.describe(), "possible_reports": possible, "history": history}],
        as_json,
        COLUMNS,
        "",
    )
    if not as_json:
        for remark in _remarks(stored, possible, pause, settings):
            print(f"\n{common.shown(remark)}")
        print()
        emit(history, False, ("at", "kind", "title", "detail"), "")


def _possible_reports(database: "Database", stored: "StoredMessage") -> list[dict[str, Any]]:
    from pswsoap.cli import inbox
    from pswsoap.store import views

    return [inbox.describe(each) for each in database.read(views.possible_reports, stored.id)]


def _remarks(
    stored: "StoredMessage",
    possible: list[dict[str, Any]],
    pause: "Pause | None",
    settings: "Settings",
) -> Iterator[str]:
    if stored.status == "queued" and not settings.knows(stored.partner):
        yield f"Waiting: {stored.partner} is not in the settings; see `pswsoap partners`"
    if stored.status == "queued" and pause:
        yield f"Waiting: {pause.summary}"
    if stored.status == "queued" and stored.cause:
        yield f"Waiting: {stored.cause}"
    if stored.conflicting:
        yield "Its reports conflict: one says delivered, and another says not. A part may be lost."
    if possible:
        yield f"Probably sent: {_probably_sent(possible)}."


def _probably_sent(possible: list[dict[str, Any]]) -> str:
    states = ", ".join(each["state"] for each in possible)
    return f"the gateway has reported {states} for this receiver, under an unknown reference"


@app.command()
def resend(
    context: typer.Context,
    references: References = None,
    partner: Partner = None,
    status: Annotated[
        str | None, Option(help="Which messages to resend: rejected (the default) or unknown.")
    ] = None,
    since: Since = None,
    until: Until = None,
    number: Number = None,
    sender: Sender = None,
    list_name: ListName = None,
    yes: Yes = False,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Queue rejected or unknown messages again. An unknown one may then arrive twice.

    They pass the partner's rules and count towards its caps, as new messages do.
    """
    from pswsoap.rules import Rulebooks
    from pswsoap.store import outbox
    from pswsoap.store.upkeep.mending import Resending

    filters = selecting.filters_of(context, references)
    if not references:
        return _act_by_filter(Resending, filters, yes, config, as_json)
    with open_store(config) as (settings, database):
        rules, now = Rulebooks(settings), database.now()
        done, refused = database.write(
            outbox.resend, references, common.actor(), rules, now, settings.policy
        )
        rule = "only an unknown message can be resent, or a rejected one that no list has sent anew"
        return _conclude(database, references, done, refused, rule, as_json)


@app.command()
def cancel(
    context: typer.Context,
    references: References = None,
    partner: Partner = None,
    status: Annotated[
        str | None, Option(help="Which messages to cancel: queued (the default) or unknown.")
    ] = None,
    since: Since = None,
    until: Until = None,
    number: Number = None,
    sender: Sender = None,
    list_name: ListName = None,
    yes: Yes = False,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Cancel queued messages, or close unknown ones without resending."""
    from pswsoap.store import outbox
    from pswsoap.store.upkeep.mending import Cancelling

    filters = selecting.filters_of(context, references)
    if not references:
        return _act_by_filter(Cancelling, filters, yes, config, as_json)
    with open_store(config) as (settings, database):
        now = database.now()
        done = database.write(outbox.cancel, references, common.actor(), now, settings.policy)
        rule = "only a queued or unknown one can be cancelled"
        return _conclude(database, references, done, {}, rule, as_json)


def _act_by_filter(
    action: type["Mending"], filters: dict[str, str], yes: bool, config: Path | None, as_json: bool
) -> None:
    from pswsoap.store import views
    from pswsoap.store.database.sql import chunks

    if not filters:
        example = f"--status {action.statuses[0]}"
        raise typer.BadParameter(f"give references, or a filter such as {example}")
    with open_store(config) as (settings, database):
        done, status = selecting.mend(action, filters, settings, database, yes)
        for part in chunks(done if as_json else [], _PRINTED_AT_A_TIME):
            rows = (each.describe() for each in database.read(views.messages_by_id, part))
            emit(rows, as_json, COLUMNS, "")
    raise typer.Exit(status)


def _conclude(
    database: "Database",
    references: Sequence[str],
    done: Sequence[str],
    refused: "Mapping[str, Refusal]",
    rule: str,
    as_json: bool,
) -> None:
    """Show the messages that were changed, and say of each of the others why it was not."""
    from pswsoap.store import views

    found = {each: database.read(views.message, each) for each in references}
    for each in filter(None, found.values()):
        is_resent = each.reference in done and each.status != "cancelled"
        if is_resent and (possible := _possible_reports(database, each)):
            complain(f"{each.reference} may arrive twice: {_probably_sent(possible)}")
    missed = {key: stored for key, stored in found.items() if key.strip().lower() not in done}
    if done:
        rows = (stored.describe() for key, stored in found.items() if stored and key not in missed)
        emit(rows, as_json, COLUMNS, "")
    for key, stored in missed.items():
        if stored is None:
            complain(f"there is no message {key}")
        elif refusal := refused.get(stored.reference):
            complain(f"{stored.reference} is refused by {refusal.rule}: {refusal.reason}")
        else:
            complain(f"{stored.reference} is {stored.status}; {rule}")
    raise typer.Exit(Exit.REFUSED if missed else Exit.DONE)
