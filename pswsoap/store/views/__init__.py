"""Reading the store for people. Nothing that moves a message imports this."""

from pswsoap.store.outbox.reconcile import possible_reports
from pswsoap.store.views.events import (
    EVENT_KINDS,
    event,
    find_events,
    find_incoming,
    original,
    replays_of,
    unmatched_report,
    unreadable_body,
    unreadable_callbacks,
)
from pswsoap.store.views.logs import find_actions, find_refusals
from pswsoap.store.views.messages import (
    describe_own,
    find_messages,
    message,
    messages_by_id,
    own_references,
    queued_references,
    steps_of,
)
from pswsoap.store.views.queues import Backlog, Gauges, cap_uses, gauges, holds_in_force
from pswsoap.store.views.search import Filter

__all__ = [
    "EVENT_KINDS",
    "Backlog",
    "Filter",
    "Gauges",
    "cap_uses",
    "describe_own",
    "event",
    "find_actions",
    "find_events",
    "find_incoming",
    "find_messages",
    "find_refusals",
    "gauges",
    "holds_in_force",
    "message",
    "messages_by_id",
    "original",
    "own_references",
    "possible_reports",
    "queued_references",
    "replays_of",
    "steps_of",
    "unmatched_report",
    "unreadable_body",
    "unreadable_callbacks",
]
