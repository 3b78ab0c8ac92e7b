"""Recording what came of a push or a poll: the event is forwarded, due again, or a dead letter."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

from sqlalchemy import Connection, bindparam, func, select, update

from pswsoap.store import progress
from pswsoap.store.database import rowsets
from pswsoap.store.database.schema import events
from pswsoap.store.database.sql import storable, unindexed
from pswsoap.store.statuses import Forwarding

_e = events.c
_PENDING = update(events).where(_e.forwarding == Forwarding.PENDING.value)
_TRIED = _PENDING.values(pushes=_e.pushes + 1, pushed_at=bindparam("now"))
_IS_NAMED = _e.id == bindparam("event_id")
_TRIED_IF_THEIRS = _TRIED.where(_IS_NAMED, _e.partner == bindparam("owner"))
_IN_ANY_STATE = update(events).where(_IS_NAMED)
_SINCE = func.coalesce(_e.pending_since, _e.received_at)
_WAITING = (
    select(_e.id, _e.partner, _SINCE, _e.kind, _e.message_reference)
    .where(rowsets.among(_e.id, "ids"), rowsets.among(unindexed(_e.forwarding), "states"))
    .with_for_update()
)


class _Waiting(NamedTuple):
    """A row of `_WAITING`."""

    id: int
    partner: str
    since: float
    kind: str
    message_reference: str | None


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
    _note_progress(connection, results, now, Forwarding.PENDING)
    rows = [(each.was_tried, {"id": each.event_id, **_columns(each, now)}) for each in results]
    if tried := [row for was_tried, row in rows if was_tried]:
        rowsets.update(connection, _TRIED, tried, now=now)
    if untried := [row for was_tried, row in rows if not was_tried]:
        rowsets.update(connection, _PENDING, untried)


def settle_one(connection: Connection, partner: str, result: PushResult, now: float) -> bool:
    """Record one try. Return False if the event is no longer pending for this partner."""
    _note_progress(connection, [result], now, Forwarding.PENDING, partner=partner)
    values = {"event_id": result.event_id, "owner": partner, "now": now, **_columns(result, now)}
    return connection.execute(_TRIED_IF_THEIRS, values).rowcount == 1


def mark_forwarded(connection: Connection, event_id: int, now: float) -> None:
    """Record that an earlier try succeeded, even if the event has become a dead letter since."""
    result = PushResult(event_id)
    _note_progress(connection, [result], now, Forwarding.PENDING, Forwarding.DEAD)
    connection.execute(_IN_ANY_STATE, {"event_id": event_id, **_columns(result, now)})


def _note_progress(
    connection: Connection,
    results: Sequence[PushResult],
    now: float,
    *states: Forwarding,
    partner: str | None = None,
) -> None:
    """Note the waits and the steps of the events that are in these states, and so will change."""
    if not results:
        return
    outcomes = {each.event_id: each.outcome for each in results}
    found = rowsets.fetch(connection, _WAITING, {"ids": [*outcomes], "states": [*map(str, states)]})
    changing = [
        (row, outcomes[row.id])
        for row in map(_Waiting._make, found)
        if partner in (None, row.partner)
    ]
    waits = (((row.partner,), now - row.since) for row, to in changing if to == "forwarded")
    progress.note_waits(connection, progress.Stage.FORWARD, waits)
    steps = ((row.message_reference, f"{row.kind} event: {to}") for row, to in changing)
    progress.note_steps(connection, steps)


def _columns(result: PushResult, now: float) -> dict[str, Any]:
    state = Forwarding.PENDING if result.outcome == "failed" else Forwarding(result.outcome)
    return {
        "forwarding": state.value,
        "push_at": result.retry_at,
        "push_error": result.error and storable(result.error, 500),
        "dead_at": now if state is Forwarding.DEAD else None,
    }
