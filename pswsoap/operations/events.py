"""Events, and callbacks that could not be read: finding them. `actions` replays events."""

from collections.abc import Mapping, Sequence
from typing import Any

from pswsoap.operations import filters
from pswsoap.operations.context import Context, NotFound
from pswsoap.operations.filters import Filter
from pswsoap.store import views
from pswsoap.store.inbox import UNREADABLE_KEPT
from pswsoap.store.rows import StoredEvent as StoredEvent
from pswsoap.store.views import EVENT_KINDS, timeline

INCOMING_KINDS = ("sms", "mms")

# As the gateway's specifications explain them.
_FAILURES = {
    **dict.fromkeys(
        ("UNDELIV", "UNDELIVERABLE", "UNDELIVERED"),
        "The number is not valid, or cannot be reached.",
    ),
    **dict.fromkeys(("REJECTD", "REJECTE", "REJECTED"), "The network rejected it."),
    **dict.fromkeys(("ZERO_BAL", "ZEROBAL"), "The person's prepaid account is empty."),
    "EXPIRED": "The network gave up waiting for the phone.",
    "FAILED": "No network accepted it, or the gateway had a fault.",
    "INV_NET": "The network does not know the number.",
    "BARRED": "The number is blocked or not in use. Do not send to it again.",
    "BARREDT": "The number is blocked for now, perhaps because its prepaid account is empty.",
    "BARREDC": "The person has blocked premium messages.",
    "BARREDA": "The person is younger than the message's age limit.",
}


def explain_state(state: str | None) -> str:
    """Say why a report with this state failed, or nothing if the specifications do not say."""
    return _FAILURES.get((state or "").upper(), "")


def read_filter(
    context: Context, typed: Mapping[str, str | None], kinds: Sequence[str] = EVENT_KINDS
) -> Filter:
    return filters.read_filter(context, typed, kinds=kinds, of_events=True)


def search(
    context: Context,
    wanted: Filter,
    most: int,
    after: int | None = None,
    *,
    newest_first: bool = True,
    dead: bool = False,
    unmatched: bool = False,
) -> list[StoredEvent]:
    """Return one page of all kinds of event. `after` is the `id` of the last on the page before."""
    return context.database.read(
        views.find_events,
        most,
        after,
        newest_first=newest_first,
        kind=wanted.kind,
        number=wanted.number,
        client_reference=wanted.client_reference,
        dead=dead,
        unmatched=unmatched,
    )


def search_incoming(
    context: Context,
    wanted: Filter,
    most: int,
    after: tuple[float, int] | None = None,
    *,
    newest_first: bool = True,
) -> list[StoredEvent]:
    """Return one page of messages from handsets, in the order of their times."""
    read = context.database.read
    return read(views.find_incoming, wanted, most, after, newest_first=newest_first)


def get(context: Context, event_id: int) -> StoredEvent:
    if stored := context.database.read(views.event, event_id):
        return stored
    raise NotFound("there is no such event. It may have been erased")


def history(context: Context, stored: StoredEvent) -> list[timeline.TimelineEntry]:
    return context.database.read(timeline.of_event, stored)


def original(context: Context, stored: StoredEvent) -> bytes | None:
    """Return the request that brought an event. It is kept only if it needed a repair."""
    return context.database.read(views.original, stored)


def unmatched_report(context: Context, reference: str) -> int | None:
    """Return the id of a report that bears this reference, and has found no message."""
    return context.database.read(views.unmatched_report, reference)


def unreadable_callbacks(
    context: Context,
    most: int = UNREADABLE_KEPT,
    after: int | None = None,
    *,
    newest_first: bool = True,
) -> Sequence[Any]:
    """Return one page of them without their bodies; by default all that are kept."""
    return context.database.read(views.unreadable_callbacks, most, after, newest_first=newest_first)


def unreadable_body(context: Context, callback_id: int) -> bytes:
    body = context.database.read(views.unreadable_body, callback_id)
    if body is None:
        raise NotFound(f"there is no unreadable callback {callback_id}. It may no longer be kept")
    return body
