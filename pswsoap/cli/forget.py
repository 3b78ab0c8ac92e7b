"""`pswsoap forget`."""

import dataclasses
from typing import Annotated

import typer

from pswsoap.cli.common import AsJson, Config, Exit, actor, complain, emit, open_store, read_number

_IN_FILES = "the rows are deleted, but copies remain in {0} and {0}-wal, since {1}"
_IN_USE = (
    "another program, such as a backup, is using the store; run this command again when it has "
    "finished"
)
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
    from pswsoap.service.inbound import older_stops
    from pswsoap.store.database import StoreUnavailable
    from pswsoap.store.upkeep import erasure
    from pswsoap.store.views.metering import Meter

    with open_store(config) as (settings, database):
        older_stops.catch_up(database, settings)  # or a STOP could be erased before it is heeded
        person, meter = read_number(number, settings), Meter.of(settings)
        erased = database.write(erasure.forget, person, actor(), database.now(), meter)
        try:
            scrubbed, cause = database.scrub(), _IN_USE
        except StoreUnavailable as error:
            scrubbed, cause = False, str(error)
    report = dataclasses.asdict(erased) | ({} if scrubbed else {"copies_remain": True})
    emit([report], as_json, list(report), "")
    if not database.file:
        complain(_DEAD_ROWS)
    elif not scrubbed:
        complain(_IN_FILES.format(database.file, cause))
        raise typer.Exit(Exit.REFUSED)
