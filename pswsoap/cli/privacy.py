"""`pswsoap forget`."""

import dataclasses
import time
from typing import Annotated

import typer

from pswsoap.cli.common import AsJson, Config, actor, emit, open_store, read_number


def forget(
    number: Annotated[str, typer.Argument(help="The person's phone number.")],
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Erase every message to and from one person, queued ones too. An opt-out stays in force."""
    from pswsoap.store import privacy

    with open_store(config) as (settings, database):
        erased = database.write(privacy.forget, read_number(number, settings), actor(), time.time())
        database.scrub()
    counts = dataclasses.asdict(erased)
    emit([counts], as_json, list(counts), "")
