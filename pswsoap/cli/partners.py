"""`pswsoap partners`."""

import dataclasses
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument

from pswsoap.cli import common
from pswsoap.cli.common import AsJson, Config, emit, open_context

if TYPE_CHECKING:
    from pswsoap.operations.partners import HandoverResult

app = common.new_app()

Old = Annotated[str, Argument(metavar="OLD", help="The partner that has left work behind.")]


@app.callback(invoke_without_command=True)
def partners(command: typer.Context, config: Config = None, as_json: AsJson = False) -> None:
    """List, move or close what former partners have left behind."""
    if common.leaves_to_subcommand(command):
        return
    from pswsoap.operations.partners import find_orphans

    with open_context(config) as context:
        found = find_orphans(context)
    if found and not as_json:
        print(*(common.shown(each.advice) for each in found), sep="\n")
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
    from pswsoap.operations import partners

    with open_context(config) as context:
        _show(partners.move(context, old, new), as_json)


@app.command()
def close(old: Old, config: Config = None, as_json: AsJson = False) -> None:
    """End OLD's work.

    Its unfinished messages are cancelled, and its events are not forwarded. Nothing is deleted.
    """
    from pswsoap.operations import partners

    with open_context(config) as context:
        _show(partners.close(context, old), as_json)


def _show(result: "HandoverResult", as_json: bool) -> None:
    from pswsoap.rules import summarise

    counts = {name: value for name, value in vars(result).items() if isinstance(value, int)}
    emit([counts], as_json, list(counts), "")
    for pause in result.pauses:
        common.complain(f"the pause has moved too: {pause.summary}")
    for line in summarise(result.refused):
        common.complain(line)
    if result.refused:
        common.complain("those stay queued under the old name; move again later, or close")
        raise typer.Exit(common.Exit.REFUSED)
