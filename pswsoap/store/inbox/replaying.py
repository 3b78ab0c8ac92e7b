"""Forwarding events again, at an operator's word."""

from collections.abc import Sequence

from sqlalchemy import Connection, update

from pswsoap.store import audit
from pswsoap.store.database.schema import events
from pswsoap.store.database.sql import chunks
from pswsoap.store.inbox import outlets
from pswsoap.store.statuses import pending

_e = events.c


def replay(connection: Connection, ids: Sequence[int] | None, actor: str, now: float) -> list[int]:
    done = requeue(connection, ids, now)
    audit.record_action(connection, actor, "replay", done, now)
    return done


def requeue(connection: Connection, ids: Sequence[int] | None, now: float) -> list[int]:
    """Push events to their partners again: these, or with None every dead letter.

    It also tells the forwarder to go on with a webhook that has said that it is gone.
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
    outlets.reopen(connection, None if ids is None else {row.partner for row in rows})
    return sorted(row.id for row in rows)
