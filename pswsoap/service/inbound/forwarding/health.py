"""What a partner's answers show: how many pushes it can bear, and whether it is down.

Times are in seconds by the monotonic clock, except those that are stored.
"""

import logging
import math
import time
from collections.abc import Callable, Sequence

from pswsoap.breaker import CircuitBreaker
from pswsoap.push import FailureCause, PushFailure
from pswsoap.push.failures import LONGEST_RETRY_AFTER
from pswsoap.settings import Delivery, Policy
from pswsoap.store.database.sql import digest
from pswsoap.store.inbox.channels import Suspension
from pswsoap.store.inbox.queue import PendingEvent, Scan

log = logging.getLogger(__name__)

_FIRST_LIMIT = 8
_HIGHEST_LIMIT = 128
_LEAST_HANG_SECONDS = 0.5

_FAILURES_UNTIL_DOWN = 5
_HANGS_UNTIL_DOWN = 24
_MOST_REFUSALS = 1000
_LENIENT_SECONDS = 60
_LONGEST_PAUSE = 8
_LONGEST_PAUSE_IN_DOUBT = 2  # the fault may lie with the events, and then good ones are waiting
_OLDER = (Scan.INCOMING, Scan.OLDEST, Scan.RETRIES)

_LOG_EVERY_SECONDS = 10
_EXPIRE_EVERY_SECONDS = 5
_GONE = "the webhook is gone, and gets nothing until its url changes or a dead letter is replayed"


class ConcurrencyLimit:
    """How many pushes may be open at once, found as TCP finds its congestion window.

    It doubles with each round of good answers. After an overload it grows by one a round.
    """

    def __init__(self, maximum: int, timeout: float) -> None:
        self.maximum = maximum
        self._slow_seconds = timeout / 4
        self._usual_seconds = 0.0
        self._halved_at = -math.inf
        self.reset()

    @property
    def size(self) -> int:
        return int(self._size)

    @property
    def hang_seconds(self) -> float:
        """After this long a push counts as hanging, and no longer towards `size`."""
        return max(_LEAST_HANG_SECONDS, 4 * self._usual_seconds)

    def reset(self) -> None:
        self._size: float = min(_FIRST_LIMIT, self.maximum)
        self._grows_slowly = False

    def succeeded(self, seconds: float, *, others_wait: bool) -> None:
        """Grow, if events are waiting and the answer came well within the timeout."""
        self._usual_seconds += (seconds - self._usual_seconds) / 8
        if others_wait and seconds < self._slow_seconds:
            step = 1 / self._size if self._grows_slowly else 1
            self._size = min(self._size + step, self.maximum)

    def overloaded(self, began: float, now: float) -> None:
        """Halve the limit. Pushes that were under way together fail together, and count once."""
        if began > self._halved_at:
            self._size = max(1, self._size / 2)
            self._halved_at, self._grows_slowly = now, True


class OutageDetector:
    """Tells a partner that is down from events that it cannot take.

    Its breaker opens when several different events have failed, or hang, with none taken. Each
    trial is then a probe: a push of a single event.
    """

    def __init__(self, policy: Policy) -> None:
        self._longest_backoff = policy.longest_backoff
        self.breaker = CircuitBreaker(policy.backoff(0), policy.longest_backoff)
        self._failed: set[int] = set()
        self._hanging: set[int] = set()
        self._raised_threshold = _FAILURES_UNTIL_DOWN
        self._lenient_until = 0.0
        self._set_cause(FailureCause.SILENT)

    @property
    def probe_scans(self) -> tuple[Scan, ...]:
        """Where to look for the next probe, in order.

        Every other probe is a new event. The rest rotate, so that no bad run hides good events.
        A refused connection is never the event's fault, so then the oldest will do.
        """
        if self._cause is FailureCause.UNREACHABLE:
            return Scan.RETRIES, Scan.OLDEST
        probes = self.breaker.trials
        first = probes // 2 % len(_OLDER)
        older = _OLDER[first:] + _OLDER[:first]
        return older if probes % 2 else (Scan.NEWEST, *older)

    def succeeded(self, now: float) -> None:
        """Close the breaker. If refusals opened it, the events may be to blame, so bear more."""
        if not (self._failed or self._hanging):
            return
        if self._cause is FailureCause.REFUSED and self.breaker.trials:
            self._raised_threshold = min(4 * self._refusal_threshold(now), _MOST_REFUSALS)
            self._lenient_until = now + _LENIENT_SECONDS
        self.breaker.close()
        self._failed.clear()
        self._hanging.clear()
        self._set_cause(FailureCause.SILENT)

    def failed(self, event_id: int, cause: FailureCause, now: float) -> None:
        self._set_cause(cause)
        is_refusal = cause is FailureCause.REFUSED
        threshold = self._refusal_threshold(now) if is_refusal else _FAILURES_UNTIL_DOWN
        self._count(self._failed, event_id, threshold, now)

    def hung(self, event_id: int, now: float) -> None:
        self._count(self._hanging, event_id, _HANGS_UNTIL_DOWN, now)

    def probed(self, now: float) -> None:
        """Note that a probe has begun. The next does not wait for its answer, since it may hang."""
        if self.breaker.is_open:  # a late answer may have closed it while the probe was read
            self.breaker.back_off(now)

    def _set_cause(self, cause: FailureCause) -> None:
        self._cause = cause
        longest = _LONGEST_PAUSE if cause >= FailureCause.BUSY else _LONGEST_PAUSE_IN_DOUBT
        self.breaker.longest_pause = min(longest, self._longest_backoff)

    def _refusal_threshold(self, now: float) -> int:
        return self._raised_threshold if now < self._lenient_until else _FAILURES_UNTIL_DOWN

    def _count(self, events: set[int], event_id: int, threshold: int, now: float) -> None:
        if not self.breaker.is_open:
            events.add(event_id)
            if len(events) >= threshold:
                self.breaker.open(now)


class DestinationHealth:
    """Decides whether a channel may push now, and when a failed event is tried again.

    Pushes stop while the partner is down, and while it has suspended them by Retry-After or 410.
    """

    def __init__(
        self,
        partner: str,
        delivery: Delivery,
        urls: Sequence[str],
        policy: Policy,
        store_clock: Callable[[], float],
    ) -> None:
        self.limit = ConcurrencyLimit(delivery.workers or _HIGHEST_LIMIT, delivery.timeout)
        self.outage = OutageDetector(policy)
        self.retry_seconds = delivery.retry_hours * 3600
        self.unsaved_suspension: Suspension | None = None
        self._breaker = self.outage.breaker
        self._partner = partner
        self._policy = policy
        self._store_clock = store_clock
        self._destination = digest(urls[0], "".join(urls[1:]))
        self._last_error: str | None = None
        self._suspension: Suspension | None = None
        self._suspended_until = 0.0
        self._expire_at = 0.0
        self._log_at = 0.0

    @property
    def is_down(self) -> bool:
        return self._breaker.is_open

    @property
    def is_suspended(self) -> bool:
        return time.monotonic() < self._suspended_until

    @property
    def is_available(self) -> bool:
        return not (self._breaker.is_open or self.is_suspended)

    @property
    def is_probe_due(self) -> bool:
        return self._breaker.is_trial_due(time.monotonic()) and not self.is_suspended

    @property
    def is_expiry_due(self) -> bool:
        """Whether to look for overdue events. With no pushes, nothing else would find them."""
        is_stopped = self.is_suspended or self._breaker.trials > 1
        return is_stopped and time.monotonic() >= self._expire_at

    @property
    def trouble(self) -> str | None:
        """Why pushes are suspended, or why the last one failed."""
        suspension = self._suspension
        return suspension.reason if suspension and self.is_suspended else self._last_error

    def succeeded(self, seconds: float, *, others_wait: bool) -> None:
        if self._breaker.trials > 1:
            log.info("A partner acknowledges events again", extra={"partner": self._partner})
            self.limit.reset()
        self._last_error = None
        self.outage.succeeded(time.monotonic())
        self.limit.succeeded(seconds, others_wait=others_wait)

    def failed(self, event: PendingEvent, failure: PushFailure, began: float) -> float | None:
        """Count a failure. Return when to try the event again, or None to make it a dead letter."""
        now, cause = time.monotonic(), failure.cause
        self._last_error = failure.reason
        # An event that hangs every time says nothing new about the partner.
        if cause >= FailureCause.BUSY or (cause is FailureCause.SILENT and not event.pushes):
            self.limit.overloaded(began, now)
        if now + failure.retry_after > max(now, self._suspended_until):
            self._suspend(failure)
        elif not failure.retry_after:
            self.outage.failed(event.id, cause, now)
        if now >= self._log_at:
            self._log_at = now + _LOG_EVERY_SECONDS
            details = {"partner": self._partner, "error": self.trouble}
            log.warning("Could not push to a partner", extra=details)
        return self._retry_at(event, cause)

    def expired(self, *, found_any: bool) -> None:
        """Note a search for overdue events. If it found any, there may be more at once."""
        pause = 0 if found_any else min(_EXPIRE_EVERY_SECONDS, self.retry_seconds)
        self._expire_at = time.monotonic() + pause

    def saved(self, suspension: Suspension) -> None:
        if self.unsaved_suspension is suspension:
            self.unsaved_suspension = None

    def adopt(self, stored: Suspension | None) -> bool:
        """Take over the suspension that is in the store. Return whether an operator ended one."""
        if stored and stored.destination != self._destination:
            stored = None
        if self.unsaved_suspension or stored == self._suspension:
            return False
        was_endless = self._suspended_until == math.inf
        self._suspension, self._suspended_until = stored, 0
        if stored:
            self._suspended_until = time.monotonic() + self._seconds_left(stored)
            if stored.until is None and not was_endless:
                log.error("Not pushing: %s", stored.reason, extra={"partner": self._partner})
        return was_endless and not stored

    def _seconds_left(self, suspension: Suspension) -> float:
        if suspension.until is None:
            return math.inf
        # The bound is for a clock that has been set back.
        return min(suspension.until - self._store_clock(), LONGEST_RETRY_AFTER)

    def _suspend(self, failure: PushFailure) -> None:
        seconds, until = failure.retry_after, None
        if failure.cause is FailureCause.GONE:
            reason = f"{failure.reason}: {_GONE}"
            log.error("Not pushing: %s", reason, extra={"partner": self._partner})
        else:
            reason = f"{failure.reason}; it asked us to wait {seconds:.0f} seconds"
            until = self._store_clock() + seconds
        self._suspension = self.unsaved_suspension = Suspension(self._destination, reason, until)
        self._suspended_until = time.monotonic() + seconds

    def _retry_at(self, event: PendingEvent, cause: FailureCause) -> float | None:
        now = self._store_clock()
        if cause is FailureCause.GONE or now >= event.pending_since + self.retry_seconds:
            return None
        if not self.is_down:
            return now + self._policy.backoff(event.pushes)
        # The probes set the pace now, and the event should be due when the partner is back.
        if cause is FailureCause.UNREACHABLE:
            return event.pending_since
        return now + self._breaker.pause
