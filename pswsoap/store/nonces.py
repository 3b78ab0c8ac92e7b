"""The WS-Security nonces that callers have used lately, so that no node accepts one twice."""

from collections.abc import Sequence

from sqlalchemy import Connection, delete, select

from pswsoap.store.database.schema import nonces
from pswsoap.store.database.sql import chunks, insert_if_new


def spend(connection: Connection, digests: Sequence[str], now: float, seconds: float) -> list[bool]:
    """Remember these for so many seconds, and say of each whether this is its first use."""
    new: set[str] = set()
    for some in chunks(sorted(set(digests))):  # in one order, or two nodes could deadlock
        rows = [{"digest": digest, "used_at": now} for digest in some]
        insert = insert_if_new(connection, nonces).values(rows)
        new.update(connection.scalars(insert.returning(nonces.c.digest)))
    _forget(connection, now - seconds)
    first_uses = []
    for digest in digests:
        first_uses.append(digest in new)
        new.discard(digest)
    return first_uses


def _forget(connection: Connection, before: float) -> None:
    old = select(nonces.c.digest).where(nonces.c.used_at < before).limit(1000)
    unclaimed = old.with_for_update(skip_locked=True)
    connection.execute(delete(nonces).where(nonces.c.digest.in_(unclaimed)))
