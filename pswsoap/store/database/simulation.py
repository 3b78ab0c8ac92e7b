"""Keeping simulated traffic and real traffic out of each other's store.

Mixed, the simulator would swallow real messages, made-up ones would really be sent, and a STOP
from a simulated handset would silence a real one. So the first use of a store is for good.
"""

from sqlalchemy import Connection, select

from pswsoap.errors import SettingsError
from pswsoap.store.database.schema import marks
from pswsoap.store.database.sql import lock

_SIMULATED, _LIVE = "simulated", "live"


def mark_simulated(connection: Connection) -> None:
    """Give the store to the simulator. Raises if it has been used with the real gateway."""
    if _first_use(connection, _SIMULATED) != _SIMULATED:
        raise SettingsError(
            "this store has been used with the real gateway, and its messages would go only to "
            "the simulator; give --simulate a store.url of its own"
        )


def mark_live(connection: Connection) -> None:
    """Give the store to the real gateway. Raises if it has been used with the simulator."""
    _first_use(connection, _LIVE)
    refuse_simulated(connection)


def refuse_simulated(connection: Connection) -> None:
    if is_simulated(connection):
        raise SettingsError(
            "this store has been used with --simulate, and its made-up messages could really be "
            "sent; delete it, or set another store.url"
        )


def is_simulated(connection: Connection) -> bool:
    return _use(connection) == _SIMULATED


def is_live(connection: Connection) -> bool:
    return _use(connection) == _LIVE


def _first_use(connection: Connection, this: str) -> str:
    """Record what the store is used for, unless that is settled. Return what holds."""
    lock(connection, "marks")
    if earlier := _use(connection):
        return earlier
    connection.execute(marks.insert(), {"name": this})
    return this


def _use(connection: Connection) -> str | None:
    name: str | None = connection.scalar(select(marks.c.name))
    return name
