"""Recording what came of a push or a poll: the event is forwarded, due again, or a dead letter."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

from sqlalchemy import Connection, bindparam, update

from pswsoap.store.database import rowsets
from pswsoap.store.database.schema import events
from pswsoap.store.database.sql import storable
from pswsoap.store.statuses import Forwarding

_e = events.c
_PENDING = update(events).where(_e.forwarding == Forwarding.PENDING.value)
_TRIED = _PENDING.values(pushes=_e.pushes + 1, pushed_at=bindparam("now"))
_IS_NAMED = _e.id == bindparam("event_id")
_TRIED_IF_THEIRS = _TRIED.where(_IS_NAMED, _e.partner == bindparam("owner"))
_IN_ANY_STATE = update(events).where(_IS_NAMED)


class PushResult(NamedTuple):
    """What came of one try to give an event to its partner."""

    event_id: int
    error: str | None = None
    retry_at: float | None = None
    """After an error, None makes the event a dead letter."""
    was_tried: bool = True

    @classmethod
    def given_up(cls, event_id: int, reason: str) -> Self:
        """Make a dead letter of an event, without counting another try."""
        return cls(event_id, reason, was_tried=False)

    @property
    def outcome(self) -> str:
        """The label in the metrics: forwarded, failed or dead."""
        if self.error is None:
            return "forwarded"
        return "dead" if self.retry_at is None else "failed"


def settle(connection: Connection, results: Sequence[PushResult], now: float) -> None:
    """Record the results of the events that are still pending."""
    rows = [(each.was_tried, {"id": each.event_id, **_columns(each, now)}) for each in results]
    if tried := [row for was_tried, row in rows if was_tried]:
        rowsets.update(connection, _TRIED, tried, now=now)
    if untried := [row for was_tried, row in rows if not was_tried]:
        rowsets.update(connection, _PENDING, untried)


def settle_one(connection: Connection, partner: str, result: PushResult, now: float) -> bool:
    """Record one try. Return False if the event is no longer pending for this partner."""
    values = {"event_id": result.event_id, "owner": partner, "now": now, **_columns(result, now)}
    return connection.execute(_TRIED_IF_THEIRS, values).rowcount == 1


def mark_forwarded(connection: Connection, event_id: int, now: float) -> None:
    """Record that an earlier try succeeded, even if the event has become a dead letter since."""
    connection.execute(_IN_ANY_STATE, {"event_id": event_id, **_columns(PushResult(event_id), now)})


def _columns(result: PushResult, now: float) -> dict[str, Any]:
    state = Forwarding.PENDING if result.outcome == "failed" else Forwarding(result.outcome)
    return {
        "forwarding": state.value,
        "push_at": result.retry_at,
        "push_error": result.error and storable(result.error, 500),
        "dead_at": now if state is Forwarding.DEAD else None,
    }
