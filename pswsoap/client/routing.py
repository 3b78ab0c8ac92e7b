"""Failover: which route a batch tries next, and when it must stop.

The invariant: a message goes on to another route only while every attempt so far is proved not
to have reached the gateway, or the caller has chosen to risk a second copy.
"""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from pswsoap.client.settings import GatewaySettings
from pswsoap.client.transports import Transport
from pswsoap.client.wire import ConnectTimeout, ReplyTimeout
from pswsoap.errors import LogonRefused, NotSent, OutcomeUnknown
from pswsoap.model import Attempt, Message, Outcome, Result
from pswsoap.model.results import Verdict
from pswsoap.model.text import UNSENDABLE

log = logging.getLogger(__name__)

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

    def begin(self) -> None:
        """After a rest, one batch tries the route while the others keep away."""
        with self._lock:
            if self._rest:
                self._wakes_at = max(self._wakes_at, time.monotonic() + self._settings.timeout)

    def worked(self) -> None:
        with self._lock:
            self._failures, self._rest, self._wakes_at, self.may_swallow = 0, 0, 0, False

    def failed(self, verdict: Verdict, hung: bool) -> None:
        first = self._settings.rest_seconds
        with self._lock:
            self._failures += 1
            self._last_error = verdict.detail
            self.may_swallow = verdict.outcome is Outcome.UNKNOWN
            if hung or self._rest or self._failures >= self._settings.rest_after:
                self._rest = min(2 * self._rest or first, _LONGEST_REST * first)
                self._wakes_at = time.monotonic() + self._rest


@dataclass(slots=True)
class Job:
    """One message on its way through the routes."""

    message: Message
    attempts: list[Attempt] = field(default_factory=list)
    reference: str | None = None
    untried: Verdict = Verdict(Outcome.NOT_SENT, detail="stopped before it was sent")  # noqa: RUF009

    def result(self) -> Result:
        attempts = tuple(self.attempts)
        if not attempts:
            return Result(self.message.to, self.untried.outcome, detail=self.untried.detail)
        last = attempts[-1]
        if last.outcome is not Outcome.ACCEPTED:
            # Whatever came later, a copy that may have been taken may still have been.
            last = next((each for each in attempts if each.outcome is Outcome.UNKNOWN), last)
        detail = last.detail
        if last.outcome is Outcome.NOT_SENT and len(attempts) > 1:
            detail = "; ".join(f"{each.transport}: {each.detail}" for each in attempts)
        return Result(
            self.message.to, last.outcome, self.reference, last.transport, detail, attempts
        )


@dataclass
class Run:
    """One call of `send_many`."""

    secret: str = field(repr=False)
    resend_unknown: bool
    stop: Callable[[], bool]
    _refusal: Verdict | None = None

    def deliver(self, jobs: list[Job], lanes: Sequence[Lane]) -> None:
        lanes = list(lanes)
        while jobs and not self._refusal and not self.stop():
            lane = _next_lane(lanes, first=not jobs[0].attempts)
            if lane is None:
                return
            if lane.transport.one_at_a_time and len(jobs) > 1:
                for job in jobs:
                    self.deliver([job], lanes)
                return
            lanes.remove(lane)
            jobs = self._attempt(lane, jobs)
        for job in jobs:
            job.untried = self._refusal or job.untried

    def _attempt(self, lane: Lane, jobs: list[Job]) -> list[Job]:
        """Try one route, and return the jobs that may go on to the next."""
        name, url = lane.route.transport, lane.transport.url_for(jobs[0].message)
        onward = []
        attempt = None
        for job, verdict in zip(jobs, self._send(lane, jobs), strict=True):
            outcome, detail = verdict.outcome, self._scrubbed(verdict.detail)
            if attempt is None or (attempt.outcome, attempt.detail) != (outcome, detail):
                attempt = Attempt(name, url, outcome, detail)
            job.attempts.append(attempt)
            job.reference = verdict.reference if outcome is Outcome.ACCEPTED else None
            if outcome is Outcome.NOT_SENT or (outcome is Outcome.UNKNOWN and self.resend_unknown):
                onward.append(job)
        return onward

    def _send(self, lane: Lane, jobs: list[Job]) -> list[Verdict]:
        lane.begin()
        hung = False
        try:
            verdicts = lane.transport.send([job.message for job in jobs])
        except LogonRefused as error:
            lane.worked()
            self._refusal = Verdict(Outcome.NOT_SENT, detail=self._scrubbed(logon_refused(error)))
            log.error("%s", self._refusal.detail)
            return [self._refusal] * len(jobs)
        except (NotSent, OutcomeUnknown) as error:
            hung = isinstance(error, ConnectTimeout | ReplyTimeout)
            outcome = Outcome.NOT_SENT if isinstance(error, NotSent) else Outcome.UNKNOWN
            verdicts = [Verdict(outcome, detail=str(error))] * len(jobs)
        except Exception as error:  # a flaw of ours must not cost the caller the other results
            log.exception("The %s transport failed unexpectedly", lane.route.transport)
            detail = f"unexpected {type(error).__name__}"
            verdicts = [Verdict(Outcome.UNKNOWN, detail=detail)] * len(jobs)
        self._judge(lane, verdicts, hung)
        return verdicts

    def _judge(self, lane: Lane, verdicts: list[Verdict], hung: bool) -> None:
        if any(each.outcome in (Outcome.ACCEPTED, Outcome.REJECTED) for each in verdicts):
            lane.worked()
            return
        failure = Verdict(verdicts[0].outcome, detail=self._scrubbed(verdicts[0].detail))
        lane.failed(failure, hung)
        # The detail stays out of the log: a gateway's words may quote the message.
        log.info("%s route %s: %s", lane.route.transport, lane.route.url, failure.outcome)

    def _scrubbed(self, detail: str) -> str:
        return detail if detail in ("", "OK") else scrubbed(detail, self.secret)


def scrubbed(words: str, secret: str) -> str:
    """A peer's words, fit to show and to store: they may echo the request, at any length."""
    if len(secret) >= 4:  # blanking a shorter one would spell it out through ordinary words
        words = words.replace(secret, "***")
    return UNSENDABLE.sub("?", words[:500])


def logon_refused(error: LogonRefused) -> str:
    return f"the gateway refused the logon ({str(error) or 'no reason given'})"


def _next_lane(lanes: list[Lane], first: bool) -> Lane | None:
    """The first that is awake; else one whose failures are harmless; else, only once, any."""
    awake = (lane for lane in lanes if not lane.resting)
    harmless = (lane for lane in lanes if not lane.may_swallow)
    return next(awake, None) or next(harmless, None) or (lanes[0] if lanes and first else None)
