"""The events that wait in the simulated gateway for a poll."""

import threading
import uuid
from collections import deque
from dataclasses import dataclass
from datetime import UTC, datetime

from pswsoap.adapters.polling import Queue, rest
from pswsoap.endpoints.access import SingleLogon
from pswsoap.endpoints.http import Request
from pswsoap.model import Event
from pswsoap.model.events import OutgoingEvent
from pswsoap.settings.gateway import ACKNOWLEDGE_SECONDS
from pswsoap.simulator.clock import SimulatedClock


@dataclass(eq=False)
class _Entry:
    item: OutgoingEvent
    out_until: float | None = None


class PollQueues:
    """The simulator's `PollHandler`. It hands out the oldest event that is not already out."""

    def __init__(
        self,
        account: SingleLogon,
        clock: SimulatedClock,
        taken: deque[Event],
        most_kept: int | None,
    ) -> None:
        self.in_use = False
        self._account = account
        self._clock = clock
        self._taken = taken
        self._lock = threading.Lock()
        self._entries = {queue: deque[_Entry](maxlen=most_kept) for queue in Queue}

    def add(self, event: Event) -> None:
        """Queue an event. Raises `UnsupportedField` for an MMS."""
        entry = _Entry(OutgoingEvent(event, str(uuid.uuid4()), datetime.now(UTC)))
        with self._lock:
            self._entries[Queue.of(event)].append(entry)

    async def identify(self, request: Request, username: str = "", password: str = "") -> str:
        await self._account.check(request, username, password)
        self.in_use = True
        return request.credentials(username, password).username

    async def fetch(
        self, poller: str, queue: Queue, *, will_acknowledge: bool
    ) -> OutgoingEvent | None:
        now = self._clock.now()
        with self._lock:
            due = (each for each in self._entries[queue] if (each.out_until or 0) <= now)
            if (entry := next(due, None)) is None:
                return None
            entry.out_until = now + ACKNOWLEDGE_SECONDS
            if not will_acknowledge:
                self._remove(entry)
        return entry.item

    async def acknowledge(self, poller: str, key: str) -> bool:
        with self._lock:
            out = (each for line in self._entries.values() for each in line if each.out_until)
            named = (each for each in out if key in (each.item.id, rest.key_of(each.item)))
            if entry := next(named, None):
                self._remove(entry)
        return entry is not None

    def _remove(self, entry: _Entry) -> None:
        self._entries[Queue.of(entry.item.event)].remove(entry)
        self._taken.append(entry.item.event)
