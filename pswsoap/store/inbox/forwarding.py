"""What came of pushing an event: it is forwarded, due again, or a dead letter."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, bindparam, update

from pswsoap.store.database import rowsets
from pswsoap.store.database.schema import events
from pswsoap.store.database.sql import storable
from pswsoap.store.statuses import Forwarding

_e = events.c
_PENDING = update(events).where(_e.forwarding == Forwarding.PENDING.value)
_TRIED = _PENDING.values(pushes=_e.pushes + 1, pushed_at=bindparam("now"))


class Push(NamedTuple):
    """What came of one try."""

    event_id: int
    error: str | None = None
    retry_at: float | None = None
    """After an error, None makes it a dead letter."""
    was_made: bool = True
    """False for an event whose time ran out while it waited for the partner to come back."""

    @property
    def outcome(self) -> str:
        if self.error is None:
            return "forwarded"
        return "dead" if self.retry_at is None else "failed"


def settle(connection: Connection, pushes: Sequence[Push], now: float) -> None:
    if made := [_columns(push, now) for push in pushes if push.was_made]:
        rowsets.update(connection, _TRIED, made, now=now)
    if unmade := [_columns(push, now) for push in pushes if not push.was_made]:
        rowsets.update(connection, _PENDING, unmade)


def _columns(push: Push, now: float) -> dict[str, Any]:
    state = Forwarding.PENDING if push.outcome == "failed" else Forwarding(push.outcome)
    return {
        "id": push.event_id,
        "forwarding": state.value,
        "push_at": push.retry_at,
        "push_error": push.error and storable(push.error, 500),
        "dead_at": now if state is Forwarding.DEAD else None,
    }
