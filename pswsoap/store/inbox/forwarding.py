"""An event's way to its partner: leased, pushed, and then done, due again, or dead."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, bindparam, select, update

from pswsoap.store.database.schema import events
from pswsoap.store.database.sql import earliest_by_partner, storable
from pswsoap.store.rows import StoredEvent
from pswsoap.store.statuses import Forwarding

_e = events.c
_WAITING = earliest_by_partner(_e.push_at)
_STILL_PENDING = _e.push_at.is_not(None)


@dataclass(frozen=True)
class Push:
    """What came of one try."""

    event_id: int
    error: str | None = None
    retry_at: float | None = None
    """After an error, None makes it a dead letter."""


def waiting(connection: Connection) -> dict[str, float]:
    """Each partner with events pending, and when its first is due."""
    return {partner: due for partner, due in connection.execute(_WAITING)}  # noqa: C416


def claim(
    connection: Connection, partner: str, most: int, now: float, until: float
) -> list[StoredEvent]:
    """Lease events. If the holder dies they fall due again, which makes this at-least-once."""
    due = select(events).where(_e.partner == partner, _e.push_at <= now).order_by(_e.push_at, _e.id)
    rows = connection.execute(due.limit(most).with_for_update(skip_locked=True)).all()
    reschedule(connection, [row.id for row in rows], until)
    return [StoredEvent.from_row(row) for row in rows]


def reschedule(connection: Connection, ids: Sequence[int], when: float) -> None:
    if ids:
        connection.execute(
            update(events).where(_e.id.in_(ids), _STILL_PENDING).values(push_at=when)
        )


def settle(
    connection: Connection, pushes: Sequence[Push], untried: Sequence[int], now: float
) -> None:
    statement = update(events).where(_e.id == bindparam("key"), _STILL_PENDING)
    if pushes:
        rows = [_columns(push, now) for push in pushes]
        connection.execute(statement.values(pushes=_e.pushes + 1, pushed_at=now), rows)
    if untried:  # they keep their place in the queue
        back = update(events).where(_e.id.in_(untried), _STILL_PENDING)
        connection.execute(back.values(push_at=_e.pending_since))


def _columns(push: Push, now: float) -> dict[str, Any]:
    state = Forwarding.FORWARDED
    if push.error is not None:
        state = Forwarding.DEAD if push.retry_at is None else Forwarding.PENDING
    return {
        "key": push.event_id,
        "forwarding": state.value,
        "push_at": push.retry_at,
        "push_error": push.error and storable(push.error, 500),
        "dead_at": now if state is Forwarding.DEAD else None,
    }
