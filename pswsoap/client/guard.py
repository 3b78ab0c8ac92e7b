"""Keeps a route that answers with faults from turning a whole queue into `unknown`.

After a fault, messages go one at a time, each behind a request with none in it, until the route
settles one. A host may fault on every empty request, or pass every one without a look at the
password. So where the empty request fails or has misled, one message is still risked now and then.
"""

import threading
import time
from collections.abc import Callable

from pswsoap.errors import NotSent, OutcomeUnknown

_LONGEST_PAUSE = 30  # times the first
_MOST_FALSE_PASSES = 2


class Barred(NotSent):
    pass


class Guard:
    def __init__(self, first_pause: float) -> None:
        self._first_pause = first_pause
        self._lock = threading.Lock()
        self._fault: str | None = None
        self._false_passes = 0
        self._pause = 0.0
        self._next_risk = 0.0

    @property
    def is_up(self) -> bool:
        return self._fault is not None

    def admit(self, send_empty: Callable[[], object]) -> bool:
        """Return whether an empty request vouched for the route. Raises `NotSent` to bar it."""
        if self._false_passes < _MOST_FALSE_PASSES and _passes(send_empty):
            return True
        with self._lock:
            if self._fault is not None and time.monotonic() < self._next_risk:
                raise Barred(f"held back, as the password may be wrong: {self._fault}")
            self._wait(min(2 * self._pause, _LONGEST_PAUSE * self._first_pause))
        return False

    def faulted(self, fault: str, *, was_vouched_for: bool) -> None:
        with self._lock:
            if self._fault is None:
                self._false_passes = 0
                self._wait(self._first_pause)
            self._fault = fault
            self._false_passes += was_vouched_for

    def stand_down(self) -> None:
        self._fault = None

    def _wait(self, seconds: float) -> None:
        self._pause, self._next_risk = seconds, time.monotonic() + seconds


def _passes(send_empty: Callable[[], object]) -> bool:
    try:
        send_empty()
    except OutcomeUnknown:
        return False
    return True
