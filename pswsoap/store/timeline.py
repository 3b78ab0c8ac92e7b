"""All that has happened to one message, in order."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from sqlalchemy import Connection

from pswsoap.model import DeliveryReport, Incoming
from pswsoap.store import browse
from pswsoap.store.browse import Step, StoredEvent, StoredMessage

_MOST_EVENTS = 200


@dataclass(frozen=True)
class Entry:
    at: float
    kind: Literal["submitted", "attempt", "status", "report", "reply", "forwarding"]
    title: str
    detail: str = ""
    event_id: int | None = None


def of_message(connection: Connection, stored: StoredMessage) -> list[Entry]:
    due = stored.message.deliver_at
    held = f"held until {due:%Y-%m-%d %H:%M} Oslo time" if due else ""
    entries = [Entry(stored.created_at, "submitted", f"submitted by {stored.partner}", held)]
    for step in browse.steps_of(connection, stored.id):
        entries += _from_step(step)
    related = browse.find_events(connection, _MOST_EVENTS, message_reference=stored.reference)
    for event in reversed(related):
        entries += _from_event(event)
    return sorted(entries, key=lambda entry: entry.at)


def _from_step(step: Step) -> Iterator[Entry]:
    for route in step.routes:
        detail = route.url if route.detail in ("", "OK") else f"{route.url}: {route.detail}"
        yield Entry(step.at, "attempt", f"{route.outcome} by {route.transport}", detail)
    if not step.routes or step.routes[-1].outcome != step.what:
        yield Entry(step.at, "status", step.what, step.detail or "")


def _from_event(stored: StoredEvent) -> Iterator[Entry]:
    event = stored.event
    if isinstance(event, DeliveryReport):
        origin = "made here for the partner" if stored.source == "relay" else f"by {stored.source}"
        yield Entry(stored.received_at, "report", f"report {event.state}", origin, stored.id)
    elif isinstance(event, Incoming):
        yield Entry(
            stored.received_at, "reply", f"reply to {event.receiver}", event.summary, stored.id
        )
    if stored.forwarding:
        titles = {
            "pending": "waiting to go to",
            "forwarded": "forwarded to",
            "dead": "dead letter for",
        }
        title = f"{titles[stored.forwarding]} {stored.partner}"
        at = stored.pushed_at or stored.received_at
        yield Entry(at, "forwarding", title, stored.push_error or "", stored.id)
