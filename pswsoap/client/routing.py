"""What the client remembers of each route, and the two breakers that keep messages off it."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from pswsoap.breaker import CircuitBreaker
from pswsoap.client.sizing import BatchSizer
from pswsoap.errors import NotSent, OutcomeUnknown
from pswsoap.model import Outcome
from pswsoap.model.results import SubmitResult
from pswsoap.providers import Transport
from pswsoap.settings import AccountSettings

_LONGEST_REST = 10  # times `rest_seconds`
_LONGEST_PAUSE_AFTER_FAULT = 30  # likewise
_MOST_FALSE_PASSES = 2


@dataclass(frozen=True)
class RouteHealth:
    """How a route has been doing."""

    transport: str
    url: str
    failures: int
    """In a row."""
    resting: bool
    """Whether its circuit breaker is open."""
    last_error: str


class RouteState:
    """A route's transport, and its recent failures. It rests while its breaker blocks."""

    def __init__(self, transport: Transport, settings: AccountSettings) -> None:
        self.transport = transport
        self.config = transport.route
        self.sizer = BatchSizer(settings.batch_bytes)
        self.fault_breaker = FaultBreaker(settings.rest_seconds, transport.tells_logon)
        self.last_was_unknown = False
        """Whether its last request left messages `unknown`."""
        self._settings = settings
        self._lock = threading.Lock()
        self._breaker = CircuitBreaker(settings.rest_seconds, _LONGEST_REST * settings.rest_seconds)
        self._failures = 0
        self._last_error = ""

    @property
    def resting(self) -> bool:
        return self._breaker.blocks(time.monotonic())

    @property
    def health(self) -> RouteHealth:
        config = self.config
        return RouteHealth(
            config.transport, config.url, self._failures, self.resting, self._last_error
        )

    def learn_from(self, earlier: "RouteState") -> None:
        """Take over the failures of the same route in a client that is being replaced."""
        with earlier._lock:
            self._failures, self._last_error = earlier._failures, earlier._last_error
            self.last_was_unknown = earlier.last_was_unknown
            self._breaker = replace(
                earlier._breaker,
                first_pause=self._breaker.first_pause,
                longest_pause=self._breaker.longest_pause,
            )

    def capacity(self, sizes: list[int]) -> int:
        """Return how many of the first messages the next request takes."""
        if self.transport.one_at_a_time or self.fault_breaker.is_open:
            return 1
        return self.sizer.fitting(sizes)

    def begin_request(self) -> bool:
        """Return whether this is the trial after a rest. If so, other batches keep away from it."""
        with self._lock:
            now = time.monotonic()
            if is_trial := self._breaker.is_trial_due(now):
                self._breaker.retry_at = now + self._settings.timeout
            return is_trial

    def cancel_trial(self) -> None:
        """Let the next request be the trial, since this one told nothing."""
        with self._lock:
            self._breaker.retry_at = 0

    def succeeded(self) -> None:
        self.fault_breaker.close()
        with self._lock:
            self._breaker.close()
            self._failures, self.last_was_unknown = 0, False

    def answered(self) -> None:
        """End the rest, since an empty request was answered. That proves less than a message."""
        with self._lock:
            self._breaker.close()
            self._failures = 0

    def failed(self, verdict: SubmitResult, *, rest_now: bool, was_trial: bool) -> None:
        """Count a failure, and rest the route if it is time to.

        Only a failed trial lengthens the rest, since one outage fails every request in flight.
        """
        with self._lock:
            self._failures += 1
            self._last_error = verdict.detail
            self.last_was_unknown = verdict.outcome is Outcome.UNKNOWN
            if rest_now or self._breaker.is_open or self._failures >= self._settings.rest_after:
                start_rest = self._breaker.back_off if was_trial else self._breaker.open
                start_rest(time.monotonic())


class BreakerOpen(NotSent):
    """A `FaultBreaker` kept the message off its route."""


class FaultBreaker:
    """Keeps a route that answers with faults from turning a whole queue into `unknown`.

    After a fault, messages go one at a time, each behind an empty request, until the route settles
    one. A host may fault on every empty request, or pass every one without a look at the password.
    So where the empty request fails or has misled, one message is still risked now and then.
    """

    def __init__(self, first_pause: float, tells_logon: bool) -> None:
        self._cause = "after an error" if tells_logon else "as the password may be wrong"
        self._lock = threading.Lock()
        self._breaker = CircuitBreaker(first_pause, _LONGEST_PAUSE_AFTER_FAULT * first_pause)
        self._fault = ""
        self._false_passes = 0

    @property
    def is_open(self) -> bool:
        return self._breaker.is_open

    def admit(self, send_empty: Callable[[], object]) -> bool:
        """Let one message through, or raise `NotSent`. Return whether an empty request passed."""
        if self._false_passes < _MOST_FALSE_PASSES and _passes(send_empty):
            return True
        with self._lock:
            now = time.monotonic()
            if self._breaker.blocks(now):
                raise BreakerOpen(f"route suspended, {self._cause}: {self._fault}")
            if self._breaker.is_open:
                self._breaker.back_off(now)
        return False

    def faulted(self, fault: str, *, empty_passed: bool) -> None:
        with self._lock:
            if not self._breaker.is_open:
                self._false_passes = 0
                self._breaker.open(time.monotonic())
            self._fault = fault
            self._false_passes += empty_passed

    def close(self) -> None:
        with self._lock:
            self._breaker.close()


def _passes(send_empty: Callable[[], object]) -> bool:
    try:
        send_empty()
    except OutcomeUnknown:
        return False
    return True
