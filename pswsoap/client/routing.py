"""Failover: which route a batch tries next, and when it must stop.

The invariant: a message goes on to another route only while every attempt so far is proved not
to have reached the gateway, or the caller has chosen to risk a second copy.
"""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

from pswsoap.client.scrubbing import scrubbed, sound_reference
from pswsoap.client.settings import GatewaySettings
from pswsoap.client.transports import Transport
from pswsoap.client.wire import ConnectTimeout, Gate, ReplyTimeout, Withheld
from pswsoap.errors import LogonRefused, NotSent, OutcomeUnknown
from pswsoap.model import Attempt, Message, Outcome, Result
from pswsoap.model.results import Verdict

log = logging.getLogger(__name__)

_LONGEST_REST = 10  # times the first
_STOPPED = Verdict(Outcome.NOT_SENT, detail="stopped before it was sent")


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
        with self._lock:
            self._failures, self._rest, self._wakes_at, self.may_swallow = 0, 0, 0, False

    def failed(self, verdict: Verdict, *, hung: bool, was_trial: bool) -> None:
        """Only a failed trial lengthens the rest: one outage fails every request in flight."""
        first = self._settings.rest_seconds
        with self._lock:
            self._failures += 1
            self._last_error = verdict.detail
            self.may_swallow = verdict.outcome is Outcome.UNKNOWN
            if hung or self._rest or self._failures >= self._settings.rest_after:
                longer = min(2 * self._rest, _LONGEST_REST * first)
                self._rest = (longer if was_trial else self._rest) or first
                self._wakes_at = time.monotonic() + self._rest


@dataclass(slots=True)
class Job:
    """One message on its way through the routes."""

    index: int
    message: Message
    attempts: list[Attempt] = field(default_factory=list)
    reference: str | None = None
    held_back: Verdict | None = None
    """Why routes were left untried."""

    def result(self) -> Result:
        attempts, to = tuple(self.attempts), self.message.to
        if not attempts:
            verdict = self.held_back or _STOPPED
            return Result(to, verdict.outcome, detail=verdict.detail)
        last = attempts[-1]
        if last.outcome is not Outcome.ACCEPTED:
            # Whatever came later, a copy that may have been taken may still have been.
            last = next((each for each in attempts if each.outcome is Outcome.UNKNOWN), last)
        detail = self._every_reason() if last.outcome is Outcome.NOT_SENT else last.detail
        return Result(to, last.outcome, self.reference, last.transport, detail, attempts)

    def _every_reason(self) -> str:
        last = self.attempts[-1].detail
        reasons = [f"{each.transport}: {each.detail}" for each in self.attempts]
        if self.held_back and self.held_back.detail != last:
            reasons.append(self.held_back.detail)
        return "; ".join(reasons) if len(reasons) > 1 else last


@dataclass
class Run:
    """One call of `send_many`."""

    secret: str = field(repr=False)
    resend_unknown: bool
    stop: Callable[[], bool]
    before_sending: Callable[[Sequence[int]], bool] | None
    _halt: Verdict | None = None
    _spent: set[Lane] = field(default_factory=set)
    """Tried though resting, and at a cost: they hung, or left messages unknown."""

    def deliver(self, jobs: list[Job], lanes: Sequence[Lane]) -> None:
        lanes = list(lanes)
        while jobs and not self._halted() and (lane := self._next_lane(lanes, jobs[0])):
            if lane.transport.one_at_a_time and len(jobs) > 1:
                for job in jobs:
                    self.deliver([job], lanes)
                return
            if lane.transport.wait_for_turn() and self._halted():
                break
            try:
                jobs = self._attempt(lane, jobs)
            except Withheld as error:
                self._halt = Verdict(Outcome.NOT_SENT, detail=str(error))
            else:
                lanes.remove(lane)
        if jobs and lanes:
            reason = self._halt or _all_resting(lanes)
            for job in jobs:
                job.held_back = reason

    def _halted(self) -> bool:
        if self._halt is None and self.stop():
            self._halt = _STOPPED
        return self._halt is not None

    def _next_lane(self, lanes: list[Lane], job: Job) -> Lane | None:
        """The first that is awake; else one whose failures lose nothing; else any, if none ran."""
        awake = (lane for lane in lanes if not lane.resting)
        spare = [lane for lane in lanes if lane not in self._spent]
        harmless = (lane for lane in spare if not lane.may_swallow)
        last_resort = spare[0] if spare and not job.attempts else None
        return next(awake, None) or next(harmless, last_resort)

    def _attempt(self, lane: Lane, jobs: list[Job]) -> list[Job]:
        """Try one route, and return the jobs that may go on to the next."""
        name, url = lane.route.transport, lane.transport.url_for(jobs[0].message)
        onward = []
        attempt = None
        for job, verdict in zip(jobs, self._send(lane, jobs), strict=True):
            outcome, detail = verdict.outcome, scrubbed(verdict.detail, self.secret)
            if attempt is None or (attempt.outcome, attempt.detail) != (outcome, detail):
                attempt = Attempt(name, url, outcome, detail)
            job.attempts.append(attempt)
            if outcome is Outcome.ACCEPTED:
                job.reference = sound_reference(verdict.reference)
            may_repeat = self.resend_unknown and not job.message.tariff
            if outcome is Outcome.NOT_SENT or (outcome is Outcome.UNKNOWN and may_repeat):
                onward.append(job)
        return onward

    def _send(self, lane: Lane, jobs: list[Job]) -> list[Verdict]:
        was_trial, hung = lane.begin(), False
        was_resting = lane.resting and not was_trial
        gate = Gate(self.before_sending and partial(_ask, self.before_sending, jobs))
        try:
            verdicts = lane.transport.send([job.message for job in jobs], gate)
        except Withheld:
            if was_trial:
                lane.call_off_trial()
            raise
        except LogonRefused as error:
            lane.worked()
            return [self._refused(error)] * len(jobs)
        except Exception as error:
            hung = isinstance(error, ConnectTimeout | ReplyTimeout)
            verdicts = [_verdict_on(error, lane)] * len(jobs)
        if failure := self._failure_in(verdicts):
            lane.failed(failure, hung=hung, was_trial=was_trial)
            if was_resting and (hung or lane.may_swallow):
                self._spent.add(lane)
            # The detail stays out of the log: a gateway's words may quote the message.
            log.info("%s route %s: %s", lane.route.transport, lane.route.url, failure.outcome)
        else:
            lane.worked()
            self._spent.discard(lane)
        return verdicts

    def _refused(self, error: LogonRefused) -> Verdict:
        self._halt = Verdict(Outcome.NOT_SENT, detail=scrubbed(logon_refused(error), self.secret))
        log.error("%s", self._halt.detail)
        return self._halt

    def _failure_in(self, verdicts: list[Verdict]) -> Verdict | None:
        """The worst verdict, if the route settled no message at all."""
        if any(each.outcome in (Outcome.ACCEPTED, Outcome.REJECTED) for each in verdicts):
            return None
        worst = max(verdicts, key=lambda each: each.outcome is Outcome.UNKNOWN)
        return Verdict(worst.outcome, detail=scrubbed(worst.detail, self.secret))


def _ask(before_sending: Callable[[Sequence[int]], bool], jobs: list[Job]) -> None:
    try:
        may_go = before_sending([job.index for job in jobs])
    except Exception as error:  # raising it would cost the caller the results so far
        log.exception("before_sending failed, so nothing more is sent")
        raise Withheld(f"before_sending raised {type(error).__name__}") from None
    if not may_go:
        raise Withheld(_STOPPED.detail)


def logon_refused(error: LogonRefused) -> str:
    return f"the gateway refused the logon ({str(error) or 'no reason given'})"


def _verdict_on(error: Exception, lane: Lane) -> Verdict:
    if isinstance(error, NotSent):
        return Verdict(Outcome.NOT_SENT, detail=str(error))
    if isinstance(error, OutcomeUnknown):
        return Verdict(Outcome.UNKNOWN, detail=str(error))
    # A flaw of ours must not cost the caller the other results.
    log.error("The %s transport failed unexpectedly", lane.route.transport, exc_info=error)
    return Verdict(Outcome.UNKNOWN, detail=f"unexpected {type(error).__name__}")


def _all_resting(lanes: list[Lane]) -> Verdict:
    reasons = (f"{each.route.transport}: resting after {each.health.last_error}" for each in lanes)
    return Verdict(Outcome.NOT_SENT, detail="; ".join(reasons))
