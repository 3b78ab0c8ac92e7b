"""All that has happened to one message, in order."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from sqlalchemy import Connection

from pswsoap.model import DeliveryReport, Incoming
from pswsoap.store import views
from pswsoap.store.rows import StoredEvent, StoredMessage
from pswsoap.store.views import Filter
from pswsoap.store.views.messages import Step

_MOST_EVENTS = 200
_MOST_POSSIBLE_REPLIES = 10
_FORWARDING = {
    "pending": "waiting to go to",
    "forwarded": "forwarded to",
    "dead": "is a dead letter for",
}


@dataclass(frozen=True)
class TimelineEntry:
    at: float
    kind: Literal["submitted", "attempt", "status", "report", "reply", "received", "forwarding"]
    title: str
    detail: str = ""
    event_id: int | None = None
    state: str = ""
    """The outcome, status, meaning of a report or state of forwarding that it tells of."""


def of_message(connection: Connection, stored: StoredMessage) -> list[TimelineEntry]:
    due = stored.message.deliver_at
    held = f"deferred until {due:%Y-%m-%d %H:%M} Oslo time" if due else ""
    traced = f"traceparent {stored.traceparent}" if stored.traceparent else ""
    detail = "; ".join(filter(None, (held, traced)))
    entries = [
        TimelineEntry(stored.created_at, "submitted", f"submitted by {stored.partner}", detail)
    ]
    steps = views.steps_of(connection, stored.id)
    entries += [entry for step in steps for entry in _from_step(step)]
    tied = views.find_events(connection, _MOST_EVENTS, message_reference=stored.reference)
    related = [*reversed(tied), *_possible_replies(connection, stored)]
    # A report can be stored before the answer to its attempt is, but it follows from that answer.
    accepted_at = next((step.at for step in steps if step.what == "accepted"), 0)
    from_gateway = {each.id for each in tied if each.source != "relay"}
    entries += [
        dataclasses.replace(entry, at=max(entry.at, accepted_at))
        if entry.event_id in from_gateway
        else entry
        for entry in _from_events(connection, related)
    ]
    entries += map(_possible_report, views.possible_reports(connection, stored.id))
    return sorted(entries, key=lambda entry: entry.at)


def of_event(connection: Connection, stored: StoredEvent) -> list[TimelineEntry]:
    _, *onward = _from_events(connection, [stored])
    arrival = TimelineEntry(stored.received_at, "received", "received", _origin(stored), stored.id)
    return sorted([arrival, *onward], key=lambda entry: entry.at)


def _possible_replies(connection: Connection, stored: StoredMessage) -> list[StoredEvent]:
    """Find what the person wrote, to no reply number, between this message and their next one."""
    theirs = Filter(number=stored.message.to, since=stored.created_at)
    after = (stored.created_at, stored.id)
    following = views.find_messages(connection, theirs, 1, after, newest_first=False)
    between = dataclasses.replace(theirs, until=following[0].created_at if following else None)
    found = views.find_incoming(connection, between, _MOST_POSSIBLE_REPLIES, newest_first=False)
    return [each for each in found if each.message_reference is None]


def _possible_report(stored: StoredEvent) -> TimelineEntry:
    report = stored.event
    assert isinstance(report, DeliveryReport)
    detail = f"for this recipient, under the reference {report.reference}, which no message has"
    return TimelineEntry(
        stored.received_at, "report", f"possible report {report.state}", detail, stored.id
    )


def _from_step(step: Step) -> Iterator[TimelineEntry]:
    for route in step.routes:
        detail = route.url if route.detail in ("", "OK") else f"{route.url}: {route.detail}"
        title = f"{route.outcome} by {route.transport}"
        yield TimelineEntry(step.at, "attempt", title, detail, state=route.outcome.value)
    if not step.routes or step.routes[-1].outcome != step.what:
        # A rejection that an open breaker explains is the account's, so the message is kept.
        status = "queued" if step.what == "not_sent" else step.what
        yield TimelineEntry(step.at, "status", status, step.detail or "", state=status)


def _from_events(connection: Connection, related: Sequence[StoredEvent]) -> Iterator[TimelineEntry]:
    replays = views.replays_of(connection, [stored.id for stored in related])
    for stored in related:
        yield _arrival(stored)
        for replay in (each for each in replays if each.event_id == stored.id):
            title = f"{_noun(stored)} replayed by {replay.actor}"
            yield TimelineEntry(replay.at, "forwarding", title, "", stored.id)
        if stored.forwarding:
            yield _forwarding(stored, stored.forwarding)


def _arrival(stored: StoredEvent) -> TimelineEntry:
    event, at = stored.event, stored.received_at
    if isinstance(event, DeliveryReport):
        title = f"report {event.state}"
        detail = ": ".join(filter(None, (_origin(stored), event.provider_status)))
        return TimelineEntry(at, "report", title, detail, stored.id, event.meaning)
    assert isinstance(event, Incoming)
    title = f"{'reply' if stored.message_reference else 'possible reply'} to {event.receiver}"
    return TimelineEntry(at, "reply", title, event.summary, stored.id)


def _noun(stored: StoredEvent) -> str:
    return (
        "report"
        if isinstance(stored.event, DeliveryReport)
        else f"incoming {stored.event.kind.upper()}"
    )


def _origin(stored: StoredEvent) -> str:
    return "made here for the partner" if stored.source == "relay" else f"by {stored.source}"


def _forwarding(stored: StoredEvent, state: str) -> TimelineEntry:
    at = max(stored.received_at, stored.pushed_at or 0, stored.pending_since or 0)
    title = f"{_noun(stored)} {_FORWARDING[state]} {stored.partner}"
    return TimelineEntry(at, "forwarding", title, stored.push_error or "", stored.id, state)
