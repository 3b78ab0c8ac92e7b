"""Which queued messages a worker is about to send, so that the others pass them by.

A batch is one row here, and its messages are not written to: a mark on each would cost as much
as the claim does. A reservation is a lease, so it ends by itself if its worker dies.
"""

from collections.abc import Collection, Sequence

from sqlalchemy import Connection, bindparam, delete, select, update

from pswsoap.store.database.schema import reservations
from pswsoap.store.database.sql import from_json, to_json

_r = reservations.c
_IS_MINE = _r.token == bindparam("mine")
_ALL = select(_r.message_ids, _r.held_until)
_MAKE = reservations.insert()
_RENEW = update(reservations).where(_IS_MINE).values(held_until=bindparam("until"))
_END = delete(reservations).where(_IS_MINE).returning(_r.message_ids, _r.held_until)
_END_LAPSED = delete(reservations).where(_r.held_until <= bindparam("now"))


def reserved(connection: Connection, now: float) -> set[int]:
    """End the reservations that have lapsed, and return the messages of the others."""
    rows = connection.execute(_ALL).all()
    if any(row.held_until <= now for row in rows):
        connection.execute(_END_LAPSED, {"now": now})
        rows = connection.execute(_ALL).all()  # one may have been renewed just in time
    return {id_ for row in rows for id_ in from_json(row.message_ids)}


def make(connection: Connection, token: str, ids: Collection[int], until: float) -> None:
    connection.execute(_MAKE, {"token": token, "message_ids": to_json([*ids]), "held_until": until})


def renew(connection: Connection, token: str, until: float) -> None:
    connection.execute(_RENEW, {"mine": token, "until": until})


def redeem(connection: Connection, token: str, ids: Sequence[int]) -> list[int]:
    """Take these messages out of a reservation. Return those that were still in it."""
    row = connection.execute(_END, {"mine": token}).first()
    if row is None:
        return []
    held = set(from_json(row.message_ids))
    if rest := held.difference(ids):
        make(connection, token, rest, row.held_until)
    return [id_ for id_ in ids if id_ in held]
