"""`pswsoap store`."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from pswsoap.cli import common
from pswsoap.cli.common import AsJson, Config, complain, emit, load_settings

if TYPE_CHECKING:
    from pswsoap.operations.maintenance import Restored

app = common.new_app(no_args_is_help=True)


@app.callback()
def store(context: typer.Context, config: Config = None, as_json: AsJson = False) -> None:
    """Back up, restore or copy the store."""
    common.leaves_to_subcommand(context)


@app.command()
def backup(
    file: Annotated[Path, Argument(metavar="FILE", help="A file that does not exist yet.")],
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Write the whole store to a file that only you can read. The service may be running."""
    from pswsoap.operations import maintenance

    maintenance.back_up(load_settings(config), file, complain)
    emit([{"file": str(file), "bytes": file.stat().st_size}], as_json, ("file", "bytes"), "")


@app.command()
def restore(
    file: Annotated[Path, Argument(metavar="FILE", help="What `store backup` wrote.")],
    old: Annotated[
        str | None, Option(metavar="URL", help="The old store, if it is not at store.url.")
    ] = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Replace the store with a backup, and leave sending paused. Stop the service first.

    Later opt-outs, erasures and statuses are copied from the old store, which is kept in a file.
    """
    from pswsoap.operations import maintenance

    restored = maintenance.restore(load_settings(config), common.operator(), file, old, complain)
    if as_json:
        emit([{"paused": True, **dataclasses.asdict(restored)}], True, (), "")
    else:
        print(*map(common.shown, _summary(restored)), sep="\n")
    for warning in _warnings(restored):
        complain(warning)


@app.command()
def copy(
    url: Annotated[
        str, Argument(metavar="URL", help="An empty database, as a URL like that in store.url.")
    ],
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Copy everything to another database, and verify it. Stop the service first."""
    from pswsoap.operations import maintenance

    counts = maintenance.copy(load_settings(config), common.operator(), url, complain)
    rows = [{"table": name, "rows": count} for name, count in counts.items() if count]
    emit(rows, as_json, ("table", "rows"), "The store is empty.")
    complain(
        "the copy is verified; now set store.url to it. Sending from the old store is paused, "
        "so that nothing is sent from both"
    )


def _summary(restored: "Restored") -> Iterator[str]:
    yield f"Restored. Messages: {restored.messages:,}, of which queued: {restored.queued:,}."
    if not restored.unread:
        yield "Later opt-outs, erasures and statuses were copied from the old store."
    if restored.old_store:
        yield f"The old store is kept as {restored.old_store}. Delete it when you are done."
    yield "Sending is paused. Check `pswsoap outbox --status queued`, then run `pswsoap resume`."


def _warnings(restored: "Restored") -> Iterator[str]:
    for what, cause in restored.unread.items():
        yield f"could not copy {what} from the old store: {cause}"
    if restored.unread.keys() & {"anything", "opt-outs", "erasures"}:
        yield "repeat any `optout add` and `forget` since the backup; later STOPs may be lost"
    if restored.maybe_sent:
        yield (
            f"{restored.maybe_sent:,} of the queued messages may have been sent since the backup; "
            "cancel those that must not go twice"
        )
    if restored.later_messages or restored.later_unforwarded:
        yield (
            f"only the old store has what came after the backup. Messages: "
            f"{restored.later_messages:,}, of which never sent: {restored.later_unsent:,}. "
            f"Events never forwarded: {restored.later_unforwarded:,}"
        )
