"""Storing events as they arrive, and the requests that could not be read as events."""

import hashlib
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, delete, func, select

from pswsoap.model import DeliveryReport, Event, Incoming
from pswsoap.model.numbers import tidy_number
from pswsoap.model.records import to_record
from pswsoap.settings import Policy
from pswsoap.settings.policy import DEFAULT_ACCOUNT
from pswsoap.store.database import rowsets
from pswsoap.store.database.schema import events, originals, unreadable
from pswsoap.store.database.sql import (
    digest,
    insert_if_new,
    new_reference,
    storable,
    to_json,
)
from pswsoap.store.inbox import stop_keywords
from pswsoap.store.inbox.routing import RoutedEvent, person_of
from pswsoap.store.outbox import matching, reconcile, reply_numbers
from pswsoap.store.statuses import pending_for

UNREADABLE_BYTES = 1024 * 1024
UNREADABLE_KEPT = 200

_KNOWN = select(events.c.repeat_key).where(rowsets.among(events.c.repeat_key, "keys"))


def store(
    connection: Connection, routed_events: Sequence[RoutedEvent], now: float, policy: Policy
) -> set[str]:
    """Store all but the repeats. Return the partners that have something new to be forwarded."""
    fresh = _without_repeats(connection, routed_events)
    reports = [(r.account, r.event) for r, _ in fresh if isinstance(r.event, DeliveryReport)]
    reconcile.settle_named(connection, reports, now, policy)
    matches = iter(matching.match(connection, reports, now, policy) if reports else ())
    original_keys = _keep_originals(connection, [routed.event for routed, _ in fresh])
    rows = [
        {
            "uid": new_reference(),
            "kind": routed.event.kind,
            "source": routed.source,
            "account": routed.account,
            "number": routed.person,
            "payload": to_json(to_record(routed.event)),
            "original_key": original_keys.get(routed.event.original),
            "received_at": now,
            "repeat_key": key,
            **(
                _take_incoming(connection, routed, now, policy)
                if isinstance(routed.event, Incoming)
                else next(matches)
            ),
        }
        for routed, key in fresh
    ]
    if rows:
        rowsets.insert(connection, events, rows)
    return {row["partner"] for row in rows if row["push_at"]}


def _without_repeats(
    connection: Connection, routed_events: Sequence[RoutedEvent]
) -> list[tuple[RoutedEvent, str | None]]:
    keyed = [(routed, _repeat_key(routed.event, routed.account)) for routed in routed_events]
    keys = [key for _, key in keyed if key]
    if not keys:
        return keyed
    matching.lock_for_reports(connection)  # which also keeps two nodes from storing one repeat
    seen = set(connection.scalars(_KNOWN, {"keys": keys}))
    fresh = []
    for routed, key in keyed:
        if key is None or key not in seen:
            fresh.append((routed, key))
            seen.add(key)
    return fresh


def _repeat_key(event: Event, account: str) -> str | None:
    """Return what an event has in common with its repeats.

    Without a reference, a retry cannot be told from the same word sent twice, and both are kept.
    """
    kind = event.kind if account == DEFAULT_ACCOUNT else f"{event.kind} {account}"
    if event.event_id:
        return digest(kind, event.event_id)
    if isinstance(event, DeliveryReport) and event.reference:
        return digest(kind, event.reference.lower(), event.state.upper(), person_of(event))
    if isinstance(event, Incoming) and event.reference:
        return digest(kind, event.reference.lower(), person_of(event), event.summary)
    return None


def _keep_originals(connection: Connection, fresh: Sequence[Event]) -> dict[bytes | None, str]:
    """Store the requests that had to be repaired. Return the key of each."""
    keys: dict[bytes | None, str] = {e.original: new_reference() for e in fresh if e.original}
    if keys:
        connection.execute(originals.insert(), [{"key": k, "body": b} for b, k in keys.items()])
    return keys


def _take_incoming(
    connection: Connection, routed: RoutedEvent, now: float, policy: Policy
) -> dict[str, Any]:
    """Act on a reply, a STOP or a START. Return the columns that say whose the message is."""
    answered = None
    if routed.may_be_reply:
        answered = reply_numbers.record_reply(
            connection, routed.person, tidy_number(routed.event.receiver), now
        )
    partner, reference = answered or (routed.partner, None)
    if routed.stops or routed.starts:
        stop_keywords.apply(connection, routed, now, policy)
    return {
        "unmatched_key": None,
        "message_reference": reference,
        "partner": partner,
        **pending_for(partner, now, policy),
    }


def keep_unreadable(
    connection: Connection, body: bytes, content_type: str, reason: str, now: float
) -> None:
    """Keep an unreadable request, once however often it is retried. Only the latest are kept."""
    row = {
        "digest": hashlib.sha256(body).hexdigest(),
        "received_at": now,
        "content_type": storable(content_type),
        "reason": storable(reason, 500),
        "size": len(body),
        "body": body[:UNREADABLE_BYTES],
    }
    connection.execute(insert_if_new(connection, unreadable), row)
    latest = select(unreadable.c.id).order_by(unreadable.c.id.desc()).limit(UNREADABLE_KEPT)
    connection.execute(delete(unreadable).where(unreadable.c.id.not_in(latest)))


def keep_unreadable_if_room(
    connection: Connection, body: bytes, content_type: str, reason: str, now: float
) -> bool:
    """Keep an unreadable request, unless that would drop another. Return whether it is whole."""
    if connection.execute(select(func.count(unreadable.c.id))).scalar_one() >= UNREADABLE_KEPT:
        return False
    keep_unreadable(connection, body, content_type, reason, now)
    return len(body) <= UNREADABLE_BYTES
