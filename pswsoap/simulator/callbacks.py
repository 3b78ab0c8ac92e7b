"""Calling back as the gateway does, on a clock that tests can speed up."""

import heapq
import itertools
import logging
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable
from datetime import UTC, datetime

from pswsoap.errors import UnsupportedField
from pswsoap.model import Event
from pswsoap.push import BlockingPusher, Parcel

log = logging.getLogger(__name__)

RETRY_MINUTES = (1, 5, 10, 60, 120, 300)


class Timeline:
    """Runs actions in order of their simulated time, on one thread."""

    def __init__(self, speed: float) -> None:
        self._speed = speed
        self._skipped = 0.0
        self._started = time.monotonic()
        self._queue: list[tuple[float, int, Callable[[], object]]] = []
        self._order = itertools.count()
        self._changed = threading.Condition()
        self._closed = False
        self._thread = threading.Thread(target=self._run, name="simulator", daemon=True)
        self._thread.start()

    def now(self) -> float:
        return (time.monotonic() - self._started) * self._speed + self._skipped

    def at(self, due: float, action: Callable[[], object]) -> None:
        with self._changed:
            heapq.heappush(self._queue, (due, next(self._order), action))
            self._changed.notify()

    def advance(self, seconds: float) -> None:
        with self._changed:
            self._skipped += seconds
            self._changed.notify()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify()
        self._thread.join(timeout=5)

    def _run(self) -> None:
        while action := self._next():
            try:
                action()
            except Exception:
                log.exception("A simulated callback failed")

    def _next(self) -> Callable[[], object] | None:
        with self._changed:
            while not self._closed:
                wait = (self._queue[0][0] - self.now()) / self._speed if self._queue else None
                if wait is not None and wait <= 0:
                    return heapq.heappop(self._queue)[2]
                self._changed.wait(wait)
        return None


class Callbacks:
    def __init__(self, timeline: Timeline, most_kept: int | None) -> None:
        self.pusher: BlockingPusher | None = None
        self.acknowledged: deque[Event] = deque(maxlen=most_kept)
        self.abandoned: deque[Event] = deque(maxlen=most_kept)
        self._timeline = timeline

    def soon(self, event: Event) -> None:
        if self.pusher:
            due = self._timeline.now()
            self._timeline.at(due, lambda: self.now(event, due))

    def now(self, event: Event, due: float | None = None) -> None:
        parcel = Parcel(event, str(uuid.uuid4()), datetime.now(UTC))
        self._try(parcel, self._timeline.now() if due is None else due, RETRY_MINUTES)

    def _try(self, parcel: Parcel, due: float, delays: tuple[int, ...]) -> None:
        """A delay counts from when the last try was due, so one jump of the clock can span many."""
        if self.pusher is None:
            return
        try:
            failure = self.pusher.push(parcel)
        except UnsupportedField as error:
            failure, delays = str(error), ()
        if failure is None:
            self.acknowledged.append(parcel.event)
        elif delays:
            log.info("A callback failed (%s); next try in %d minutes", failure, delays[0])
            due += delays[0] * 60
            self._timeline.at(due, lambda: self._try(parcel, due, delays[1:]))
        else:
            log.warning("A callback was given up: %s", failure)
            self.abandoned.append(parcel.event)
