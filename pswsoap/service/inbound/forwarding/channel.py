"""One partner's events, from when they are read from the store until their results are in it."""

import asyncio
import dataclasses
import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable

from sqlalchemy import Connection

from pswsoap.errors import UnsupportedField
from pswsoap.push import Pusher, PushFailure
from pswsoap.service.inbound.forwarding.health import DestinationHealth
from pswsoap.store.inbox import channels, queue
from pswsoap.store.inbox.forwarding import PushResult
from pswsoap.store.inbox.queue import EventPage, EventQuery, Kinds, PendingEvent, Scan

log = logging.getLogger(__name__)

_LEAST_PAGE = 25
_MOST_LOADED = 2000
_MOST_MMS = 16
_FRESH_SECONDS = 2  # what has waited longer is read anew, as it may have been erased or moved


@dataclasses.dataclass(frozen=True)
class ReadRequest:
    """What a channel needs from the store."""

    query: EventQuery
    probe_scans: tuple[Scan, ...] | None = None
    """None asks for a page. Otherwise at most one event is wanted, by these scans."""
    overdue_after: float | None = None
    """Also find the events that have been pending for this many seconds."""

    def run(self, connection: Connection, now: float) -> tuple[EventPage, list[int]]:
        """Return the events to push, and the ids of those that are overdue."""
        if self.probe_scans is None:
            page = queue.next_page(connection, self.query, now)
        else:
            probe = queue.next_event(connection, self.query, self.probe_scans, now)
            page = EventPage([probe], has_more=True) if probe else EventPage([])
        if self.overdue_after is None:
            return page, []
        return page, queue.overdue(connection, self.query, now - self.overdue_after)


class OrderedBuffer:
    """Events that wait in memory. It gives out one at a time of each order key.

    Retries and first tries take turns.
    """

    def __init__(self) -> None:
        self._behind: dict[str, deque[PendingEvent]] = {}
        """For each key that has an event ready or given out, the events that wait for that one."""
        self._ready: tuple[deque[PendingEvent], deque[PendingEvent]] = (deque(), deque())
        """First tries, and retries."""
        self._is_retry_turn = False

    @property
    def ready(self) -> int:
        """How many events can be given out now."""
        return sum(map(len, self._ready))

    def keys_with(self, waiting: int) -> list[str]:
        """Return the keys that have at least this many events behind their first."""
        return [key for key, behind in self._behind.items() if len(behind) >= waiting]

    def add(self, events: Iterable[PendingEvent]) -> None:
        for event in events:
            if event.order_key in self._behind:
                self._behind[event.order_key].append(event)
            else:
                self._behind[event.order_key] = deque()
                self._ready[event.pushes > 0].append(event)

    def take(self) -> PendingEvent | None:
        self._is_retry_turn = turn = not self._is_retry_turn
        ready = self._ready[turn] or self._ready[not turn]
        return ready.popleft() if ready else None

    def release(self, key: str) -> int:
        """Make a key's next event ready. Return how many still wait behind that one."""
        if behind := self._behind[key]:
            event = behind.popleft()
            self._ready[event.pushes > 0].append(event)
        else:
            del self._behind[key]
        return len(behind)

    def clear(self) -> list[PendingEvent]:
        """Remove and return all that has not been given out."""
        removed: list[PendingEvent] = []
        for behind in self._behind.values():
            removed += behind
            behind.clear()
        while event := self.take():
            removed.append(event)
            del self._behind[event.order_key]
        return removed


class PartnerChannel:
    """Pushes a partner's events to one destination, in order and as many at once as it can bear.

    It calls `on_result` for each event, and will not read that event again until told to `forget`
    it. A partner with a `report_url` has two channels, so that trouble at one address stays there.
    """

    def __init__(
        self,
        partner: str,
        kinds: Kinds,
        pusher: Pusher,
        health: DestinationHealth,
        winding_down: threading.Event,
        on_result: Callable[["PartnerChannel", PushResult], None],
    ) -> None:
        self.partner = partner
        self.name = channels.for_reports(partner) if kinds is Kinds.REPORTS else partner
        self.pusher = pusher
        self.health = health
        self.pushes: set[asyncio.Task[None]] = set()
        self.has_more = False
        """Whether the store may have events that are due, beside those loaded here."""
        self._kinds = kinds
        self._winding_down = winding_down
        self._on_result = on_result
        self._buffer = OrderedBuffer()
        self._loaded: set[int] = set()
        """The events that are in the buffer, being pushed, or have a result that is not stored."""
        self._retries: set[int] = set()
        self._mms: set[int] = set()
        self._active: set[int] = set()
        """The events that are being pushed, and do not hang."""
        self._skipped_keys: set[str] = set()
        self._fresh_until = 0.0
        self._leased_until = 0.0
        self._is_paused = False

    @property
    def is_leased(self) -> bool:
        return time.monotonic() < self._leased_until

    @property
    def needs_read(self) -> bool:
        """Whether it is time to read from the store."""
        if self._winding_down.is_set() or self._is_paused:
            return False
        if not self.health.is_available:
            return self.has_more and (self.health.is_probe_due or self.health.is_expiry_due)
        if self._is_stale:
            return self.has_more or self._buffer.ready > 0
        has_room = self._buffer.ready < self._page_size // 2 and len(self._loaded) < _MOST_LOADED
        return self.has_more and has_room

    def lease_until(self, moment: float) -> None:
        if not self.is_leased:
            self._fresh_until = 0  # another process may have pushed what waits here
        self._leased_until = moment

    def set_paused(self, is_paused: bool) -> None:
        if is_paused != self._is_paused:
            self._is_paused = is_paused
            self._fresh_until = 0  # a pause moves the deadlines, so what waits here is read anew

    def next_read(self) -> ReadRequest:
        """Build the next request to the store. Only one may be outstanding."""
        health = self.health
        self.has_more = False
        if self._is_stale or not health.is_available:
            for event in self._buffer.clear():
                self.forget(event.id)
            self._fresh_until = math.inf  # until there is something to grow stale
        if health.is_available:
            return ReadRequest(self._query(full_at=_LEAST_PAGE))
        scans = health.outage.probe_scans if health.is_probe_due else ()
        overdue_after = health.retry_seconds if health.is_expiry_due else None
        return ReadRequest(self._query(full_at=0), scans, overdue_after)

    def load(self, request: ReadRequest, page: EventPage, overdue: list[int]) -> None:
        """Take the store's answer to a request, and begin the pushes that there is room for."""
        self.has_more |= page.has_more
        self._fresh_until = min(self._fresh_until, time.monotonic() + _FRESH_SECONDS)
        self._loaded.update(event.id for event in page.events)
        self._retries.update(event.id for event in page.events if event.pushes)
        self._mms.update(event.id for event in page.events if event.is_mms)
        self._buffer.add(page.events)
        if request.probe_scans and self._may_push() and (probe := self._buffer.take()):
            self.health.outage.probed(time.monotonic())
            self._begin(probe)
        if request.overdue_after is not None:
            self._give_up(set(overdue) - self._loaded)
        self._begin_more()

    def forget(self, event_id: int) -> None:
        for ids in (self._loaded, self._retries, self._mms):
            ids.discard(event_id)

    @property
    def _page_size(self) -> int:
        return max(_LEAST_PAGE, 2 * self.health.limit.size)

    @property
    def _is_stale(self) -> bool:
        return time.monotonic() >= self._fresh_until

    def _query(self, full_at: int) -> EventQuery:
        """Ask for what is not loaded, but not for the keys that have `full_at` events waiting."""
        self._skipped_keys = set(self._buffer.keys_with(full_at))
        # Retries get half the places at most, since those that hang would else take them all.
        retries = max(1, self.health.limit.maximum // 2) - len(self._retries)
        return EventQuery(
            self.partner,
            limit=self._page_size,
            retry_limit=min(retries, self._page_size),
            mms_limit=_MOST_MMS - len(self._mms),
            skipped_ids=list(self._loaded),
            skipped_keys=list(self._skipped_keys),
            kinds=self._kinds,
        )

    def _give_up(self, overdue: set[int]) -> None:
        self.health.expired(found_any=bool(overdue))
        self._loaded |= overdue
        reason = f"it waited too long for the partner: {self.health.trouble or 'no answer'}"
        for event_id in overdue:
            self._on_result(self, PushResult.given_up(event_id, reason))

    def _may_push(self) -> bool:
        if self._winding_down.is_set() or self.health.is_suspended or self._is_stale:
            return False
        has_room = len(self.pushes) < self.health.limit.maximum
        return self.is_leased and has_room and not self._is_paused

    def _begin_more(self) -> None:
        if self.health.is_down:
            return
        size = self.health.limit.size
        while len(self._active) < size and self._may_push() and (event := self._buffer.take()):
            self._begin(event)

    def _begin(self, event: PendingEvent) -> None:
        self._active.add(event.id)
        self.pushes.add(asyncio.create_task(self._push(event)))

    async def _push(self, event: PendingEvent) -> None:
        seconds = self.health.limit.hang_seconds
        timer = asyncio.get_running_loop().call_later(seconds, self._on_hang, event)
        result = await self._try(event)
        timer.cancel()
        if event.id in self._active or not event.pushes:
            self._release(event.order_key)
        self._active.discard(event.id)
        self.pushes.discard(asyncio.current_task())
        self._begin_more()
        self._on_result(self, result)

    def _on_hang(self, event: PendingEvent) -> None:
        """Give a hanging push's place to another. Only a first try still holds up its order key."""
        self._active.discard(event.id)
        if event.pushes:
            self._release(event.order_key)
        self.health.outage.hung(event.id, time.monotonic())
        self._begin_more()

    def _release(self, key: str) -> None:
        if self._buffer.release(key) < _LEAST_PAGE // 2 and key in self._skipped_keys:
            self.has_more = True

    async def _try(self, event: PendingEvent) -> PushResult:
        began = time.monotonic()
        try:
            failure = await self.pusher.push(event.outgoing())
        except UnsupportedField as error:  # no retry can succeed
            return PushResult(event.id, str(error))
        except Exception as error:  # one event must not block those behind it
            details = {"partner": self.partner, "event": event.id}
            log.exception("A push failed unexpectedly", extra=details)
            failure = PushFailure(f"unexpected {type(error).__name__}")
        if failure and self._kinds is Kinds.REPORTS:
            failure = dataclasses.replace(failure, reason=f"report_url: {failure.reason}")
        if failure:
            return PushResult(event.id, failure.reason, self.health.failed(event, failure, began))
        self.health.succeeded(time.monotonic() - began, others_wait=self._buffer.ready > 0)
        return PushResult(event.id)
