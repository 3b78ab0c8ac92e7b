"""`pswsoap partners`."""

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument

from pswsoap.cli import common
from pswsoap.cli.common import AsJson, Config, emit, open_store

if TYPE_CHECKING:
    from pswsoap.store.upkeep.handover import Handover, Tally

app = common.new_app()

Old = Annotated[str, Argument(metavar="OLD", help="The partner that has left work behind.")]


@app.callback(invoke_without_command=True)
def partners(context: typer.Context, config: Config = None, as_json: AsJson = False) -> None:
    """List, move or close what former partners have left behind."""
    if common.leaves_to_subcommand(context):
        return
    from pswsoap.store.views import strays

    with open_store(config) as (settings, database):
        found = database.read(strays.find, settings.partners, settings.policy.forwarded)
    if found and not as_json:
        print(*(common.shown(strays.sentence(stray)) for stray in found), sep="\n")
    else:
        emit(map(dataclasses.asdict, found), as_json, (), "No partner has left work behind.")


@app.command()
def move(
    old: Old,
    new: Annotated[str, Argument(metavar="NEW", help="A partner in the settings.")],
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Give OLD's work to NEW.

    That is its events, unfinished messages and lists, pauses, opt-outs, reply numbers and
    idempotency keys. A queued message that NEW's rules refuse stays with OLD.
    """
    with _handover(old, config) as handover:
        _show(handover.move(new), as_json)


@app.command()
def close(old: Old, config: Config = None, as_json: AsJson = False) -> None:
    """End OLD's work.

    Its unfinished messages are cancelled, and its events are not forwarded. Nothing is deleted.
    """
    with _handover(old, config) as handover:
        _show(handover.close(), as_json)


@contextmanager
def _handover(old: str, config: Path | None) -> Iterator["Handover"]:
    from pswsoap.store.upkeep.handover import Handover

    with open_store(config) as (settings, database):
        yield Handover(database, old, settings, common.actor())


def _show(tally: "Tally", as_json: bool) -> None:
    from pswsoap.rules import summarise

    counts = {name: value for name, value in vars(tally).items() if isinstance(value, int)}
    emit([counts], as_json, list(counts), "")
    for pause in tally.pauses:
        common.complain(f"the pause has moved too: {pause.summary}")
    for line in summarise(tally.refused):
        common.complain(line)
    if tally.refused:
        common.complain("those stay queued under the old name; move again later, or close")
        raise typer.Exit(common.Exit.REFUSED)
