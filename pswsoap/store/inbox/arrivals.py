"""Storing what the gateway calls back with."""

import hashlib
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, delete, func, select

from pswsoap.model import DeliveryReport, Event, Incoming
from pswsoap.model.numbers import tidy_number
from pswsoap.model.records import to_record
from pswsoap.settings import Policy
from pswsoap.store.database import rowsets
from pswsoap.store.database.schema import events, originals, unreadable
from pswsoap.store.database.sql import (
    digest,
    insert_if_new,
    new_reference,
    storable,
    to_json,
)
from pswsoap.store.inbox import heeding
from pswsoap.store.inbox.arrival import Arrival, person_of
from pswsoap.store.outbox import dialogues, matching
from pswsoap.store.statuses import pending_for

UNREADABLE_BYTES = 1024 * 1024
UNREADABLE_KEPT = 200

_KNOWN = select(events.c.repeat_key).where(rowsets.among(events.c.repeat_key, "keys"))


def store(
    connection: Connection, arrivals: Sequence[Arrival], now: float, policy: Policy
) -> set[str]:
    """Store all but the repeats. Return the partners that have something new to be forwarded."""
    fresh = _without_repeats(connection, arrivals)
    incoming_reports = [a.event for a, _ in fresh if isinstance(a.event, DeliveryReport)]
    ties = iter(
        matching.match(connection, incoming_reports, now, policy) if incoming_reports else ()
    )
    original_keys = _keep_originals(connection, [arrival.event for arrival, _ in fresh])
    rows = [
        {
            "uid": new_reference(),
            "kind": arrival.event.kind,
            "source": arrival.source,
            "number": arrival.person,
            "payload": to_json(to_record(arrival.event)),
            "original_key": original_keys.get(arrival.event.original),
            "received_at": now,
            "repeat_key": key,
            **(
                _route(connection, arrival, now, policy)
                if isinstance(arrival.event, Incoming)
                else next(ties)
            ),
        }
        for arrival, key in fresh
    ]
    if rows:
        rowsets.insert(connection, events, rows)
    return {row["partner"] for row in rows if row["push_at"]}


def _without_repeats(
    connection: Connection, arrivals: Sequence[Arrival]
) -> list[tuple[Arrival, str | None]]:
    keyed = [(arrival, _repeat_key(arrival.event)) for arrival in arrivals]
    keys = [key for _, key in keyed if key]
    if not keys:
        return keyed
    matching.lock_for_reports(connection)  # which also keeps two nodes from storing one repeat
    seen = set(connection.scalars(_KNOWN, {"keys": keys}))
    fresh = []
    for arrival, key in keyed:
        if key is None or key not in seen:
            fresh.append((arrival, key))
            seen.add(key)
    return fresh


def _repeat_key(event: Event) -> str | None:
    """Without a reference, a retry cannot be told from the same word sent twice: both are kept."""
    if isinstance(event, DeliveryReport) and event.reference:
        return digest("report", event.reference.lower(), event.state.upper(), person_of(event))
    if isinstance(event, Incoming) and event.reference:
        return digest(event.kind, event.reference.lower(), person_of(event), event.summary)
    return None


def _keep_originals(connection: Connection, fresh: Sequence[Event]) -> dict[bytes | None, str]:
    keys: dict[bytes | None, str] = {e.original: new_reference() for e in fresh if e.original}
    if keys:
        connection.execute(originals.insert(), [{"key": k, "body": b} for b, k in keys.items()])
    return keys


def _route(connection: Connection, arrival: Arrival, now: float, policy: Policy) -> dict[str, Any]:
    tie = None
    if arrival.may_be_reply:
        tie = dialogues.answer(connection, arrival.person, tidy_number(arrival.event.receiver), now)
    partner, reference = tie or (arrival.partner, None)
    if arrival.stops or arrival.starts:
        heeding.heed(connection, arrival, now, policy)
    return {
        "unmatched_key": None,
        "message_reference": reference,
        "partner": partner,
        **pending_for(partner, now, policy),
    }


def keep_unreadable(
    connection: Connection, body: bytes, content_type: str, reason: str, now: float
) -> None:
    """Keep the latest, each once however often the gateway retries it."""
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
    """For what will not come again. Return whether it is kept whole, and at no other's cost."""
    if connection.execute(select(func.count(unreadable.c.id))).scalar_one() >= UNREADABLE_KEPT:
        return False
    keep_unreadable(connection, body, content_type, reason, now)
    return len(body) <= UNREADABLE_BYTES
