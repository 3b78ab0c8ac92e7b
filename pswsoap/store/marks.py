"""Keeping simulated traffic and real traffic out of each other's store."""

from sqlalchemy import Connection, select

from pswsoap.errors import SettingsError
from pswsoap.store import dispatch
from pswsoap.store.schema import marks
from pswsoap.store.sql import insert_if_new


def mark_simulated(connection: Connection) -> None:
    if "live" in _marks(connection):
        raise SettingsError(
            "this store has been used with the real gateway, and the simulator would swallow its "
            "messages; give --simulate another store.url"
        )
    connection.execute(insert_if_new(connection, marks), {"name": "simulated"})


def mark_live(connection: Connection) -> None:
    if _marks(connection) == {"simulated"} and dispatch.waiting(connection):
        raise SettingsError(
            "this store holds messages queued under --simulate, which would now really be sent; "
            "cancel them (pswsoap outbox --status queued), or use another store.url"
        )
    connection.execute(insert_if_new(connection, marks), {"name": "live"})


def _marks(connection: Connection) -> set[str]:
    return set(connection.scalars(select(marks.c.name)))
