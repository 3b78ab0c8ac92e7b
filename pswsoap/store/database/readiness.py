"""A small write, to learn whether the store takes writes."""

from sqlalchemy import Connection, select, update

from pswsoap.store.database.schema import pulses
from pswsoap.store.database.sql import insert_if_new

_NAME = "ready"


def rehearse(connection: Connection, now: float) -> None:
    """Update a row that all nodes share.

    No node waits for the row, or a frozen one would make the others unready.
    """
    row = select(pulses.c.name).filter_by(name=_NAME)
    if connection.scalar(row) is None:
        connection.execute(insert_if_new(connection, pulses), {"name": _NAME, "at": now})
    unless_busy = row.with_for_update(skip_locked=True).correlate(None)
    connection.execute(update(pulses).where(pulses.c.name.in_(unless_busy)).values(at=now))
