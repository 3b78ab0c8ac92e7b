"""Forwarding events again, when an operator asks for it."""

from collections.abc import Sequence

from sqlalchemy import Connection, func, literal, select, update

from pswsoap.store.database.schema import events, replays
from pswsoap.store.database.sql import chunks
from pswsoap.store.inbox import channels
from pswsoap.store.statuses import pending

_e = events.c
_LAST = select(func.coalesce(func.max(replays.c.ordinal), 0)).where(replays.c.event_id == _e.id)
TIMES_REPLAYED = _LAST.scalar_subquery()
"""How many times an event has been replayed, as a column of `events`."""


def replay(connection: Connection, ids: Sequence[int] | None, actor: str, now: float) -> list[int]:
    """Queue these events again, or with None every dead letter. Return the ids of those queued.

    It also lifts the suspension of a destination that has said that it is gone.
    """
    again = update(events).values(dead_at=None, **pending(now)).returning(_e.id, _e.partner)
    if ids is None:
        rows = list(connection.execute(again.where(_e.dead_at.is_not(None))))
    else:
        again = again.where(_e.forwarding.is_not(None), _e.push_at.is_(None))
        rows = [
            row
            for part in chunks([each for each in ids if 0 < each < 2**63])
            for row in connection.execute(again.where(_e.id.in_(part)))
        ]
    channels.end_suspensions(connection, None if ids is None else {row.partner for row in rows})
    done = sorted(row.id for row in rows)
    entries = select(_e.id, TIMES_REPLAYED + 1, literal(now), literal(actor))
    for part in chunks(done):
        connection.execute(
            replays.insert().from_select([*replays.c], entries.where(_e.id.in_(part)))
        )
    return done
