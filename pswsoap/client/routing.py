"""What the client remembers of each route."""

import threading
import time
from dataclasses import dataclass

from pswsoap.client.guard import Guard
from pswsoap.client.sizing import Sizer
from pswsoap.client.transports import Transport
from pswsoap.model import Outcome
from pswsoap.model.results import Verdict
from pswsoap.settings import GatewaySettings

_LONGEST_REST = 10  # times the first


@dataclass(frozen=True)
class RouteHealth:
    transport: str
    url: str
    failures: int
    """In a row."""
    resting: bool
    last_error: str


class Lane:
    """A transport, and how it has been doing."""

    def __init__(self, transport: Transport, settings: GatewaySettings) -> None:
        self.transport = transport
        self.route = transport.route
        self.sizer = Sizer(settings.batch_bytes)
        self.guard = Guard(settings.rest_seconds)
        self.may_swallow = False
        """Its last failure left messages unknown."""
        self._settings = settings
        self._lock = threading.Lock()
        self._failures = 0
        self._rest = 0.0
        self._wakes_at = 0.0
        self._last_error = ""

    @property
    def resting(self) -> bool:
        return time.monotonic() < self._wakes_at

    @property
    def health(self) -> RouteHealth:
        route = self.route
        return RouteHealth(
            route.transport, route.url, self._failures, self.resting, self._last_error
        )

    def learn_from(self, earlier: "Lane") -> None:
        with earlier._lock:
            self._failures, self._last_error = earlier._failures, earlier._last_error
            self._rest, self._wakes_at = earlier._rest, earlier._wakes_at
            self.may_swallow = earlier.may_swallow

    def capacity(self, weights: list[int]) -> int:
        """How many of the first messages the next request takes."""
        if self.transport.one_at_a_time or self.guard.is_up:
            return 1
        return self.sizer.fitting(weights)

    def begin(self) -> bool:
        """Say whether this is the trial after a rest, during which other batches keep away."""
        with self._lock:
            is_trial = bool(self._rest) and not self.resting
            if is_trial:
                self._wakes_at = time.monotonic() + self._settings.timeout
            return is_trial

    def call_off_trial(self) -> None:
        with self._lock:
            self._wakes_at = 0

    def worked(self) -> None:
        self.guard.stand_down()
        with self._lock:
            self._failures, self._rest, self._wakes_at, self.may_swallow = 0, 0, 0, False

    def failed(self, verdict: Verdict, *, rest_now: bool, was_trial: bool) -> None:
        """Only a failed trial lengthens the rest: one outage fails every request in flight."""
        first = self._settings.rest_seconds
        with self._lock:
            self._failures += 1
            self._last_error = verdict.detail
            self.may_swallow = verdict.outcome is Outcome.UNKNOWN
            if rest_now or self._rest or self._failures >= self._settings.rest_after:
                longer = min(2 * self._rest, _LONGEST_REST * first)
                self._rest = (longer if was_trial else self._rest) or first
                self._wakes_at = time.monotonic() + self._rest
