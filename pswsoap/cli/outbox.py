"""`pswsoap outbox`."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from pswsoap.cli import common
from pswsoap.cli.common import AsJson, Config, Exit, Limit, complain, emit, open_store, stamp

if TYPE_CHECKING:
    from pswsoap.store.rows import StoredMessage

app = common.new_app()

COLUMNS = ("reference", "created_at", "partner", "receiver", "status", "text")
References = Annotated[list[str], Argument(metavar="REFERENCE...")]


@app.callback(invoke_without_command=True)
def outbox(
    context: typer.Context,
    status: Annotated[str | None, Option(help="Only this status, such as unknown.")] = None,
    partner: Annotated[str | None, Option(help="Only this partner's.")] = None,
    number: Annotated[str | None, Option(help="Only to this person.")] = None,
    limit: Limit = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """List what was submitted; show, resend or cancel a message."""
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

        rows = map(describe, common.listing(page, limit, as_json))
        emit(rows, as_json, COLUMNS, "No messages.")


def describe(stored: "StoredMessage") -> dict[str, Any]:
    message = stored.message
    return {
        "reference": stored.reference,
        "receiver": message.to,
        "text": message.summary,
        "status": stored.status,
        "kind": message.kind,
        "sender": message.sender,
        "tariff": message.tariff,
        "partner": stored.partner,
        "created_at": stamp(stored.created_at),
        "send_at": stamp(stored.send_at),
        "attempts": stored.attempts,
        "transport": stored.transport,
        "detail": stored.detail,
        "gateway_reference": stored.gateway_reference,
    }


@app.command()
def show(
    reference: Annotated[str, Argument(help="Ours or the gateway's.")],
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Show a message's history: attempts, routes, reports and replies."""
    from pswsoap.store import views
    from pswsoap.store.views import timeline

    with open_store(config) as (_, database):
        stored = database.read(views.message, reference)
        if stored is None:
            complain(f"there is no message {reference}")
            raise typer.Exit(Exit.REFUSED)
        entries = database.read(timeline.of_message, stored)
    history = [{**dataclasses.asdict(entry), "at": stamp(entry.at)} for entry in entries]
    emit([{**describe(stored), "history": history}], as_json, COLUMNS, "")
    if not as_json:
        print()
        emit(history, False, ("at", "kind", "title", "detail"), "")


@app.command()
def resend(references: References, config: Config = None, as_json: AsJson = False) -> None:
    """Queue unknown messages again. The receiver may get them twice."""
    from pswsoap.store import outbox

    _act(outbox.resend, references, config, as_json, "only an unknown message can be resent")


@app.command()
def cancel(references: References, config: Config = None, as_json: AsJson = False) -> None:
    """Cancel queued messages, or close unknown ones without resending."""
    from pswsoap.store import outbox

    _act(
        outbox.cancel,
        references,
        config,
        as_json,
        "only a queued or unknown one can be cancelled",
    )


def _act(
    action: Callable[..., list[str]],
    references: list[str],
    config: Path | None,
    as_json: bool,
    rule: str,
) -> None:
    from pswsoap.store import views

    with open_store(config) as (settings, database):
        done = database.write(action, references, common.actor(), database.now(), settings.policy)
        found = {each: database.read(views.message, each) for each in references}
    missed = {key: stored for key, stored in found.items() if key.strip().lower() not in done}
    if done:
        rows = (describe(stored) for key, stored in found.items() if stored and key not in missed)
        emit(rows, as_json, COLUMNS, "")
    for key, stored in missed.items():
        complain(
            f"{stored.reference} is {stored.status}; {rule}"
            if stored
            else f"there is no message {key}"
        )
    raise typer.Exit(Exit.REFUSED if missed else Exit.DONE)
