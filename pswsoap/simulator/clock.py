"""The simulator's clock, which tests can speed up."""

import heapq
import itertools
import logging
import threading
import time
from collections.abc import Callable

log = logging.getLogger(__name__)


class SimulatedClock:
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
