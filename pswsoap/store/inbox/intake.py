"""Storing events as they arrive, and the requests that could not be read as events."""

import hashlib
from collections.abc import Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, delete, func, select

from pswsoap.model import DeliveryReport, Event, Incoming
from pswsoap.model.numbers import tidy_number
from pswsoap.model.records import to_record
from pswsoap.settings import Policy
from pswsoap.settings.policy import DEFAULT_ACCOUNT
from pswsoap.store import progress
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


class _Arrival(NamedTuple):
    routed: RoutedEvent
    match: matching.Match | None
    """Of a report."""
    repeat_keys: list[str]
    """The keys that a copy may have been stored under. It is itself stored under the first.

    A matched report's begins with its message's reference, which keeps the index in time order.
    A copy has the bare key if it came before its message was known, or to an older pswsoap.
    """


def store(
    connection: Connection, routed_events: Sequence[RoutedEvent], now: float, policy: Policy
) -> set[str]:
    """Store all but the repeats. Return the partners that have something new to be forwarded."""
    fresh = _without_repeats(connection, _identify(connection, routed_events, now, policy))
    reports = [each.match for each in fresh if each.match]
    matches = iter(matching.apply(connection, reports, now, policy))
    original_keys = _keep_originals(connection, [each.routed.event for each in fresh])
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
            "repeat_key": keys[0] if keys else None,
            **(
                _take_incoming(connection, routed, now, policy)
                if isinstance(routed.event, Incoming)
                else next(matches)
            ),
        }
        for routed, _, keys in fresh
    ]
    if rows:
        rowsets.insert(connection, events, rows)
    return {row["partner"] for row in rows if row["push_at"]}


def _identify(
    connection: Connection, routed_events: Sequence[RoutedEvent], now: float, policy: Policy
) -> list[_Arrival]:
    """Find each report's message, and give each event its repeat keys."""
    digests = [_repeat_key(routed.event, routed.account) for routed in routed_events]
    reports = [(r.account, r.event) for r in routed_events if isinstance(r.event, DeliveryReport)]
    if reports or any(digests):
        matching.lock_for_reports(connection)  # which also keeps two nodes from storing one repeat
    reconcile.settle_named(connection, reports, now, policy)
    matches = iter(matching.find(connection, reports, policy))
    arrivals = []
    for routed, key in zip(routed_events, digests, strict=True):
        match = next(matches) if isinstance(routed.event, DeliveryReport) else None
        prefixes = (match.message.reference, "") if match and match.message else ("",)
        arrivals.append(_Arrival(routed, match, [each + key for each in prefixes] if key else []))
    return arrivals


def _without_repeats(connection: Connection, arrivals: list[_Arrival]) -> list[_Arrival]:
    keys = [key for each in arrivals for key in each.repeat_keys]
    seen = set(connection.scalars(_KNOWN, {"keys": keys}) if keys else ())
    fresh = []
    for each in arrivals:
        if seen.isdisjoint(each.repeat_keys):
            fresh.append(each)
            seen.update(each.repeat_keys)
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
    progress.note_steps(connection, [(reference, f"{routed.event.kind} event: stored")])
    if routed.stops or routed.starts:
        stop_keywords.apply(connection, routed, now, policy)
    return {
        "unmatched_key": None,
        "message_reference": reference,
        "has_message": None,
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
