"""Handing events to the partners that poll for them.

A hand-out is recorded as a push that failed, and is due again when the time to acknowledge it ends.
An acknowledgement makes the event forwarded. So views, replays and moves work as for pushes.

While an event is out, the later ones of its order key wait. One that keeps coming back loses that
right, and comes more and more seldom, so that it holds nothing up.
"""

from collections.abc import Iterable, Iterator
from typing import Any

from sqlalchemy import Connection, Select, select

from pswsoap.breaker import backoff
from pswsoap.model import DeliveryReport
from pswsoap.store import pauses
from pswsoap.store.database.schema import events
from pswsoap.store.database.sql import constant, lock, made_at
from pswsoap.store.inbox import forwarding, queue
from pswsoap.store.inbox.forwarding import PushResult
from pswsoap.store.inbox.queue import EventQuery, Kinds, PendingEvent, Scan
from pswsoap.store.statuses import Forwarding

_NOT_ACKNOWLEDGED = "fetched, but not acknowledged"
_TRIES_IN_ORDER = 3
_LONGEST_WAIT = 16  # times the first
_SCANS = {
    Kinds.SMS: (Scan.RETRIES, Scan.FRONT, Scan.OLDEST),
    Kinds.REPORTS: (Scan.RETRIES, Scan.OLDEST),
}
_COMMIT_SECONDS = 15  # the most between an event's time and the making of its id

_e = events.c


def lock_partners(connection: Connection, partners: Iterable[str]) -> None:
    """Have each partner's polls answered one by one, on all nodes. Call it first."""
    for partner in sorted(set(partners)):
        lock(connection, f"polls of {partner}")


def hand_out(
    connection: Connection, partner: str, kinds: Kinds, now: float, seconds: float | None
) -> PendingEvent | None:
    """Return the next event. It is due again after `seconds`, or with None is forwarded at once."""
    if pauses.covering(pauses.in_force(connection), pauses.Flow.FORWARDING, partner):
        return None
    out = queue.keys_awaiting_retry(connection, partner, kinds, _TRIES_IN_ORDER, now)
    query = EventQuery(partner, skipped_keys=out, kinds=kinds)
    while event := queue.next_event(connection, query, _SCANS[kinds], now):
        result = PushResult(event.id)
        if seconds is not None:
            doublings = max(event.pushes + 1 - _TRIES_IN_ORDER, 0)
            retry_at = now + backoff(doublings, seconds, _LONGEST_WAIT * seconds)
            result = PushResult(event.id, _NOT_ACKNOWLEDGED, retry_at)
        # An operator may have moved or closed it since it was read.
        if forwarding.settle_one(connection, partner, result, now):
            return event
    return None


def acknowledge(connection: Connection, partner: str, key: str, now: float) -> bool | None:
    """Mark an event forwarded, by its id or by the reference of the message that it reports on.

    Return whether that changed it, or None if the partner has been given no such event.
    """
    for search in _searches(partner, key):
        if found := connection.execute(search).first():
            if found.forwarding == Forwarding.FORWARDED:
                return False
            forwarding.mark_forwarded(connection, found.id, now)
            return True
    return None


def _searches(partner: str, key: str) -> "Iterator[Select[Any, Any]]":
    """Look among the events that are out, and then for a repeated or a late acknowledgement."""
    given = (
        select(_e.id, _e.forwarding)
        .where(_e.partner == partner, _e.pushes > 0, _e.forwarding.is_not(None))
        .order_by(_e.pushed_at.desc())
        .limit(1)
    )
    is_its_report = (_e.kind == constant(DeliveryReport.kind)) & (_e.message_reference == key)
    yield given.where(queue.IS_RETRY, (_e.uid == key) | is_its_report)
    yield given.where(is_its_report)
    if at := made_at(key):  # `uid` has no index, which every event would have to pay for
        around = _e.received_at.between(at - _COMMIT_SECONDS, at + _COMMIT_SECONDS)
        yield given.where(around, _e.uid == key)
