"""`pswsoap inbox`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from typer import Argument, Option

from pswsoap.cli import common, selecting
from pswsoap.cli.common import AsJson, Config, Exit, Limit, complain, emit, open_store, stamp
from pswsoap.cli.selecting import ListName, Number, Partner, Sender, Since, Until, Yes
from pswsoap.errors import UnreadableInput

if TYPE_CHECKING:
    from pswsoap.store.rows import StoredEvent

app = common.new_app()

COLUMNS = ("id", "received_at", "kind", "sender", "receiver", "state", "forwarding", "text")
Kind = Annotated[Literal["sms", "mms", "report"] | None, Option(help="Only this kind.")]


@app.callback(invoke_without_command=True)
def inbox(
    context: typer.Context,
    kind: Kind = None,
    number: Annotated[str | None, Option(help="Only from or about this person.")] = None,
    dead: Annotated[
        bool, Option("--dead", help="Only dead letters: events that could not be forwarded.")
    ] = False,
    unmatched: Annotated[
        bool, Option("--unmatched", help="Only reports that match no message.")
    ] = False,
    save: Annotated[
        Path | None, Option(metavar="FOLDER", help="Save the listed MMS parts in FOLDER/ID/.")
    ] = None,
    limit: Limit = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """List incoming messages and reports, or forward them again."""
    if common.leaves_to_subcommand(context):
        return
    from pswsoap.store import views

    with open_store(config, must_exist=False) as (settings, database):
        person = number and common.read_number(number, settings)

        def page(most: int, last: "StoredEvent | None", newest_first: bool) -> "list[StoredEvent]":
            return database.read(
                views.find_events,
                most,
                last.id if last else None,
                newest_first=newest_first,
                kind=kind,
                number=person,
                dead=dead,
                unmatched=unmatched,
            )

        def row(stored: "StoredEvent") -> dict[str, Any]:
            if save is None:
                return describe(stored)
            original = database.read(views.original, stored)
            return {**describe(stored), "saved": _save(stored, original, save / str(stored.id))}

        rows = map(row, common.listing(page, limit, as_json))
        columns = (*COLUMNS[:-1], "push_error", "text") if dead else COLUMNS
        emit(rows, as_json, (*columns, "saved") if save else columns, "Nothing has come in.")


def describe(stored: "StoredEvent") -> dict[str, Any]:
    from pswsoap.adapters import webhook

    return {
        "id": stored.id,
        **webhook.describe(stored.event),
        "repairs": stored.event.repairs,
        "received_at": stamp(stored.received_at),
        "source": stored.source,
        "event_id": stored.uid,
        "message": stored.message_reference,
        "partner": stored.partner,
        "forwarding": stored.forwarding,
        "push_error": stored.push_error,
    }


def _save(stored: "StoredEvent", original: bytes | None, folder: Path) -> str | None:
    from pswsoap.model import IncomingMms, Part

    event = stored.event
    parts: list[Part] = []
    if isinstance(event, IncomingMms):
        try:
            parts += event.parts
        except UnreadableInput as error:
            complain(f"event {stored.id} is saved unopened: {error}")
            parts.append(Part("unopened.zip", event.data))
    if original:
        parts.append(Part("original+request", original))  # no part has a + in its name
    try:
        for part in parts:
            folder.mkdir(parents=True, exist_ok=True)
            (folder / part.name).write_bytes(part.data)
    except OSError as error:
        raise typer.BadParameter(f"cannot write in {folder}: {error.strerror}") from None
    return str(folder) if parts else None


@app.command()
def replay(
    context: typer.Context,
    ids: Annotated[
        list[int] | None,
        Argument(min=1, max=2**62, help="The events' ids; by default every dead letter."),
    ] = None,
    partner: Partner = None,
    status: Annotated[
        str | None, Option(help="Which events to replay: dead (the default) or forwarded.")
    ] = None,
    since: Since = None,
    until: Until = None,
    number: Number = None,
    sender: Sender = None,
    list_name: ListName = None,
    kind: Kind = None,
    yes: Yes = False,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Forward dead letters, or the given events, again."""
    from pswsoap.store import inbox
    from pswsoap.store.upkeep.mending import Replaying

    filters = selecting.filters_of(context, ids)
    with open_store(config) as (settings, database):
        if filters:
            done, _ = selecting.mend(Replaying, filters, settings, database, yes)
        else:
            done = database.write(inbox.replay, ids or None, common.actor(), database.now())
    if filters and not as_json:
        return
    rows = ({"id": each, "forwarding": "pending"} for each in done)
    emit(rows, as_json, ("id", "forwarding"), "Nothing to replay.")
    if missed := sorted(set(ids or ()) - set(done)):
        complain(f"not found, already pending, or for no partner: {', '.join(map(str, missed))}")
        raise typer.Exit(Exit.REFUSED)


@app.command()
def unreadable(
    callback: Annotated[
        int | None,
        Argument(
            metavar="[ID]", min=1, max=2**62, help="Print the bytes of the callback with this id."
        ),
    ] = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """List the callbacks that could not be read."""
    from pswsoap.store import views

    with open_store(config) as (_, database):
        if callback is None:
            kept = database.read(views.unreadable_callbacks)
            rows = ({**row._asdict(), "received_at": stamp(row.received_at)} for row in kept)
            emit(rows, as_json, ("id", "received_at", "size", "reason"), "Every callback was read.")
        elif (body := database.read(views.unreadable_body, callback)) is None:
            complain(f"there is no unreadable callback {callback}")
            raise typer.Exit(Exit.REFUSED)
        elif sys.stdout.isatty():
            print(common.shown(body.decode(errors="backslashreplace")))
        else:
            sys.stdout.buffer.write(body)
