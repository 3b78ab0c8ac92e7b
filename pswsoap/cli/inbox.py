"""`pswsoap inbox`."""

import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from typer import Argument, Option

from pswsoap.cli import common
from pswsoap.cli.actions import (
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
from pswsoap.errors import UnreadableInput

if TYPE_CHECKING:
    from pswsoap.operations.events import StoredEvent

app = common.new_app()

COLUMNS = ("id", "received_at", "kind", "sender", "receiver", "state", "forwarding", "text")
Kind = Annotated[
    Literal["sms", "mms", "report"] | None, Option(help="Only this kind: sms, mms or report.")
]


@app.callback(invoke_without_command=True)
def inbox(
    command: typer.Context,
    kind: Kind = None,
    number: Annotated[str | None, Option(help="Only from or about this person.")] = None,
    client_reference: Annotated[
        str | None,
        Option(metavar="ID", help="Only about messages with this client reference."),
    ] = None,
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
    if common.leaves_to_subcommand(command):
        return
    from pswsoap.operations import events

    with open_context(config, may_create=True) as context:
        typed = {"number": number, "kind": kind, "client_reference": client_reference}
        wanted = events.read_filter(context, typed)
        search = partial(events.search, context, wanted, dead=dead, unmatched=unmatched)

        def row(stored: "StoredEvent") -> dict[str, Any]:
            if save is None:
                return describe(stored)
            original = events.original(context, stored)
            return {**describe(stored), "saved": _save(stored, original, save / str(stored.id))}

        rows = map(row, common.listing(search, limit, as_json))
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
        "client_reference": stored.client_reference,
        "partner": stored.partner,
        "forwarding": stored.forwarding,
        "push_error": stored.push_error,
        "account": stored.account,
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
    command: typer.Context,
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
    list_id: ListName = None,
    kind: Kind = None,
    yes: Yes = False,
    reason: Reason = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Forward dead letters, or the given events, again."""
    from pswsoap.operations import actions
    from pswsoap.operations.actions import REPLAY

    typed = filters_of(command, ids)
    with open_context(config) as context:
        if typed:
            done = act_by_filter(context, REPLAY, typed, yes, reason).ids
        else:
            if ids:
                selection, _ = actions.select(context, REPLAY, dict.fromkeys(map(str, ids)))
            else:
                selection = actions.find(context, REPLAY, REPLAY.everything).selection
            done = actions.apply(context, REPLAY, selection, reason).ids
    if typed and not as_json:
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
    from pswsoap.operations import events

    with open_context(config) as context:
        if callback is None:
            kept = events.unreadable_callbacks(context)
            rows = ({**row._asdict(), "received_at": stamp(row.received_at)} for row in kept)
            emit(rows, as_json, ("id", "received_at", "size", "reason"), "Every callback was read.")
            return
        body = events.unreadable_body(context, callback)
    if sys.stdout.isatty():
        print(common.shown(body.decode(errors="backslashreplace")))
    else:
        sys.stdout.buffer.write(body)
