"""Forwarding events again, at an operator's word."""

from collections.abc import Sequence

from sqlalchemy import Connection, update

from pswsoap.store import audit
from pswsoap.store.database.schema import events
from pswsoap.store.database.sql import chunks
from pswsoap.store.statuses import pending


def replay(connection: Connection, ids: Sequence[int] | None, actor: str, now: float) -> list[int]:
    """Push events to their partners again: these, or with None every dead letter."""
    again = update(events).values(dead_at=None, **pending(now)).returning(events.c.id)
    if ids is None:
        done = list(connection.scalars(again.where(events.c.dead_at.is_not(None))))
    else:
        again = again.where(events.c.forwarding.is_not(None), events.c.push_at.is_(None))
        done = [
            i
            for part in chunks([each for each in ids if 0 < each < 2**63])
            for i in connection.scalars(again.where(events.c.id.in_(part)))
        ]
    audit.record_action(connection, actor, "replay", done, now)
    return sorted(done)
