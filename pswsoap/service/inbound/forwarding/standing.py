"""What a partner's answers have shown: how hard it may be pushed, and when to try again."""

import logging
import math
import time
from collections.abc import Callable, Sequence

from pswsoap.push import Cause, Failure
from pswsoap.push.failures import LONGEST_REST
from pswsoap.service.inbound.forwarding.probing import Probing
from pswsoap.service.inbound.forwarding.window import Window
from pswsoap.settings import Delivery, Policy
from pswsoap.store.database.sql import digest
from pswsoap.store.inbox.outlets import Halt
from pswsoap.store.inbox.picking import Due

log = logging.getLogger(__name__)

_CEILING = 128
_COMPLAIN_EVERY_SECONDS = 10
_SWEEP_EVERY_SECONDS = 5
_GONE = "the webhook is gone, and gets nothing until its url changes or a dead letter is replayed"


class Standing:
    """`clock` is the store's."""

    def __init__(
        self,
        partner: str,
        delivery: Delivery,
        urls: Sequence[str],
        policy: Policy,
        clock: Callable[[], float],
    ) -> None:
        self.window = Window(delivery.workers or _CEILING, delivery.timeout)
        self.probing = Probing(policy)
        self.retry_seconds = delivery.retry_hours * 3600
        self.unrecorded_halt: Halt | None = None
        self._partner = partner
        self._policy = policy
        self._clock = clock
        self._destination = digest(urls[0], "".join(urls[1:]))
        self._last_error: str | None = None
        self._halt: Halt | None = None
        self._halt_ends = 0.0
        self._sweep_at = 0.0
        self._complain_at = 0.0

    @property
    def is_halted(self) -> bool:
        return time.monotonic() < self._halt_ends

    @property
    def is_open(self) -> bool:
        return not (self.probing.is_down or self.is_halted)

    @property
    def wants_probe(self) -> bool:
        is_time = self.probing.is_down and time.monotonic() >= self.probing.next_at
        return is_time and not self.is_halted

    @property
    def wants_sweep(self) -> bool:
        """Events that get no try must be sought out when their time is up."""
        return (self.is_halted or self.probing.probes > 1) and time.monotonic() >= self._sweep_at

    @property
    def trouble(self) -> str | None:
        halt = self._halt
        return halt.reason if halt and self.is_halted else self._last_error

    def took(self, seconds: float, *, others_wait: bool) -> None:
        if self.probing.probes > 1:
            log.info("A partner takes events again", extra={"partner": self._partner})
            self.window.restart()
        self._last_error = None
        self.probing.took(time.monotonic())
        self.window.answered(seconds, others_wait=others_wait)

    def failed(self, due: Due, failure: Failure, began: float) -> float | None:
        """Return when to try the event again, or None to make it a dead letter."""
        now = time.monotonic()
        self._last_error = failure.words
        # An event that hangs every time says nothing new about the partner.
        if failure.cause >= Cause.BUSY or (failure.cause is Cause.SILENT and not due.pushes):
            self.window.strained(began, now)
        if now + failure.rest > max(now, self._halt_ends):
            self._obey(failure)
        elif not failure.rest:
            self.probing.failed(due.id, failure.cause, now)
        self._complain(now)
        return self._retry_at(due, failure)

    def swept(self, *, found_any: bool) -> None:
        pause = 0 if found_any else min(_SWEEP_EVERY_SECONDS, self.retry_seconds)
        self._sweep_at = time.monotonic() + pause

    def recorded(self, halt: Halt) -> None:
        if self.unrecorded_halt is halt:
            self.unrecorded_halt = None

    def adopt(self, stored: Halt | None) -> bool:
        """Follow the store, where all nodes and operators meet. Return whether a halt was ended."""
        if stored and stored.destination != self._destination:
            stored = None
        if self.unrecorded_halt or stored == self._halt:
            return False
        was_endless = self._halt_ends == math.inf
        self._halt, self._halt_ends = stored, 0
        if stored:
            self._halt_ends = time.monotonic() + self._seconds_left(stored)
            if stored.until is None and not was_endless:
                log.error("Not pushing: %s", stored.reason, extra={"partner": self._partner})
        return was_endless and not stored

    def _seconds_left(self, halt: Halt) -> float:
        """A clock that is set back must not stretch a rest without bound."""
        return math.inf if halt.until is None else min(halt.until - self._clock(), LONGEST_REST)

    def _obey(self, failure: Failure) -> None:
        if failure.cause is Cause.GONE:
            halt = Halt(self._destination, f"{failure.words}: {_GONE}", None)
            log.error("Not pushing: %s", halt.reason, extra={"partner": self._partner})
        else:
            reason = f"{failure.words}; it asked for a rest of {failure.rest:.0f} seconds"
            halt = Halt(self._destination, reason, self._clock() + failure.rest)
        self._halt = self.unrecorded_halt = halt
        self._halt_ends = time.monotonic() + failure.rest

    def _retry_at(self, due: Due, failure: Failure) -> float | None:
        now = self._clock()
        if failure.cause is Cause.GONE or now >= due.pending_since + self.retry_seconds:
            return None
        if not self.probing.is_down:
            return now + self._policy.backoff(due.pushes)
        # The probes set the pace now, and the event should be due when the partner is back.
        return due.pending_since if failure.cause is Cause.UNREACHABLE else now + self.probing.pause

    def _complain(self, now: float) -> None:
        if now >= self._complain_at:
            self._complain_at = now + _COMPLAIN_EVERY_SECONDS
            details = {"partner": self._partner, "error": self.trouble}
            log.warning("Could not push to a partner", extra=details)
