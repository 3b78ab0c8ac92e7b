"""Telling a partner that is down from events that it cannot take, and probing it until it is up."""

from pswsoap.push import Cause
from pswsoap.settings import Policy
from pswsoap.store.inbox.picking import Source

_FAILURES = 5
_HANGS = 24
_MOST_REFUSALS = 1000
_LENIENT_SECONDS = 60
_LONGEST_PAUSE = 8
_LONGEST_PAUSE_IN_DOUBT = 2  # the fault may lie with the events, and then good ones are waiting
_OLDER = (Source.INCOMING, Source.OLDEST, Source.RETRIES)


class Probing:
    """A partner is down when several different events have failed, or hang, with none taken.

    All times are by the monotonic clock.
    """

    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        self._refusals = _FAILURES
        self._lenient_until = 0.0
        self._reset()

    @property
    def pause(self) -> float:
        longest = _LONGEST_PAUSE if self._cause >= Cause.BUSY else _LONGEST_PAUSE_IN_DOUBT
        return min(self._policy.backoff(self.probes), longest)

    @property
    def sources(self) -> tuple[Source, ...]:
        """Where to look for the next probe, in order.

        Every other probe is a new event. The rest rotate, so that no bad run hides good events.
        A refused connection is never the event's fault, so then the oldest will do.
        """
        if self._cause is Cause.UNREACHABLE:
            return Source.RETRIES, Source.OLDEST
        first = self.probes // 2 % len(_OLDER)
        older = _OLDER[first:] + _OLDER[:first]
        return older if self.probes % 2 else (Source.NEWEST, *older)

    def took(self, now: float) -> None:
        """If a probe is taken, the refusals may have been about the events. So bear more."""
        if self._cause is Cause.REFUSED and self.probes:
            self._refusals = min(4 * self._borne_refusals(now), _MOST_REFUSALS)
            self._lenient_until = now + _LENIENT_SECONDS
        self._reset()

    def failed(self, event_id: int, cause: Cause, now: float) -> None:
        self._cause = cause
        enough = self._borne_refusals(now) if cause is Cause.REFUSED else _FAILURES
        self._suspect(self._failed, event_id, enough, now)

    def hangs(self, event_id: int, now: float) -> None:
        self._suspect(self._hanging, event_id, _HANGS, now)

    def probed(self, now: float) -> None:
        self.probes += 1
        self.next_at = now + self.pause

    def _reset(self) -> None:
        self.is_down, self.probes, self.next_at = False, 0, 0.0
        self._cause = Cause.SILENT
        self._failed: set[int] = set()
        self._hanging: set[int] = set()

    def _borne_refusals(self, now: float) -> int:
        return self._refusals if now < self._lenient_until else _FAILURES

    def _suspect(self, events: set[int], event_id: int, enough: int, now: float) -> None:
        if not self.is_down:
            events.add(event_id)
            if len(events) >= enough:
                self.is_down, self.next_at = True, now + self.pause
