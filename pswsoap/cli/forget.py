"""`pswsoap forget`."""

import dataclasses
from typing import Annotated

import typer

from pswsoap.cli.common import AsJson, Config, Exit, complain, emit, open_context

_IN_FILES = "the rows are deleted, but copies remain in {0} and {0}-wal, since {1}"
_DEAD_ROWS = (
    "the rows are deleted, but PostgreSQL keeps copies as dead rows until VACUUM FULL or until "
    "their space is reused, and in its write-ahead log"
)


def forget(
    number: Annotated[str, typer.Argument(help="The person's phone number.")],
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Erase every message to and from one person. Queued ones go too; an opt-out stays in force."""
    from pswsoap.operations import maintenance, opt_outs

    with open_context(config) as context:
        result = maintenance.forget(context, *opt_outs.read_numbers(context.settings, [number]))
    cause = result.why_copies_remain
    report = dataclasses.asdict(result.erased) | ({"copies_remain": True} if cause else {})
    emit([report], as_json, list(report), "")
    if not result.file:
        complain(_DEAD_ROWS)
    elif cause:
        complain(_IN_FILES.format(result.file, cause))
        raise typer.Exit(Exit.REFUSED)
