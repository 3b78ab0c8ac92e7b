"""Failover: which route a batch tries next, and when it must stop.

The invariant: a message goes on to another route only while every attempt so far is proved not
to have reached the gateway, or the caller has chosen to risk a second copy.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from pswsoap.adapters.failures import Blamed, Faulted, TooLarge
from pswsoap.client.guard import Barred
from pswsoap.client.routing import Lane
from pswsoap.client.sizing import Oversized, Sizer
from pswsoap.errors import LogonRefused, NotSent, OutcomeUnknown
from pswsoap.model import Attempt, Message, Outcome, Result
from pswsoap.model.results import Verdict
from pswsoap.wire import ConnectTimeout, ReplyTimeout, Withheld
from pswsoap.wire.scrubbing import scrubbed, sound_reference

log = logging.getLogger(__name__)

_STOPPED = Verdict(Outcome.NOT_SENT, detail="stopped before it was sent")


@dataclass(slots=True)
class Job:
    """One message on its way through the routes."""

    index: int
    message: Message
    weight: int
    attempts: list[Attempt] = field(default_factory=list)
    reference: str | None = None
    held_back: Verdict | None = None
    """Why routes were left untried."""
    last_transport: str | None = None
    """That of the latest request, which may still be under way."""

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
        reasons = [f"{each.transport}: {each.detail}" for each in dict.fromkeys(self.attempts)]
        if self.held_back and self.held_back.detail != last:
            reasons.append(self.held_back.detail)
        return "; ".join(reasons) if len(reasons) > 1 else last


@dataclass(frozen=True, slots=True)
class Doubt:
    """An attempt whose answer, a rejection or a client fault, may stand for a wrong password."""

    job: Job
    position: int

    @property
    def attempt(self) -> Attempt:
        return self.job.attempts[self.position]

    def put_down_to_the_logon(self) -> None:
        detail = logon_refused(LogonRefused(self.attempt.detail))
        refused = replace(self.attempt, outcome=Outcome.NOT_SENT, detail=detail)
        self.job.attempts[self.position] = refused


@dataclass
class _Gate:
    sizer: Sizer
    weights: list[int]
    on_ready: Callable[[], None] | None
    size: int = 0
    """0 until the request is written, so until then nothing can have left."""

    def rendered(self, size: int) -> None:
        self.size = size
        self.sizer.measured(size, self.weights)


@dataclass
class Run:
    """One call of `send_many`."""

    secret: str = field(repr=False)
    resend_unknown: bool
    stop: Callable[[], bool]
    before_sending: Callable[[Sequence[int]], bool] | None
    doubts: list[Doubt] = field(default_factory=list)
    has_logged_on: bool = False
    """A message was accepted."""
    _halt: Verdict | None = None
    _spent: set[Lane] = field(default_factory=set)
    """Tried though resting, and at a cost: they hung, were barred, or left messages unknown."""

    def deliver(self, jobs: list[Job], lanes: list[Lane]) -> None:
        pending = [(jobs, lanes)]
        while pending:
            jobs, lanes = pending.pop()
            if jobs and lanes:
                pending += reversed(self._advance(jobs, lanes))

    def _advance(self, jobs: list[Job], lanes: list[Lane]) -> list[tuple[list[Job], list[Lane]]]:
        """Make at most one request. Return the jobs that are left, in order, with their routes."""
        lane = None if self._halted() else self._next_lane(lanes, jobs[0])
        if lane is None or (lane.transport.wait_for_turn() and self._halted()):
            reason = self._halt or _all_resting(lanes)
            for job in jobs:
                job.held_back = reason
            return []
        count = lane.capacity([job.weight for job in jobs])
        try:
            onward = self._attempt(lane, jobs[:count])
        except (Oversized, Withheld):
            return [(jobs, lanes)]
        except TooLarge as error:
            self._record(lane, jobs[:count], [Verdict(Outcome.NOT_SENT, detail=str(error))] * count)
            if count > 1:
                return [(jobs, lanes)]
            onward = jobs[:1]
        return [(onward, [each for each in lanes if each is not lane]), (jobs[count:], lanes)]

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
        was_trial = lane.begin()
        was_resting = lane.resting and not was_trial
        on_ready = self.before_sending and partial(self._ask, self.before_sending, jobs)
        gate = _Gate(lane.sizer, [job.weight for job in jobs], on_ready)
        try:
            verdicts, error = self._send(lane, jobs, gate), None
        except (Oversized, TooLarge, Withheld):  # which say nothing of the route's health
            if was_trial:
                lane.call_off_trial()
            raise
        except LogonRefused as refusal:
            lane.worked()
            return self._record(lane, jobs, [self._refused(refusal)] * len(jobs))
        except Exception as raised:
            verdicts, error = [_verdict_on(raised, lane, gate)] * len(jobs), raised
        if failure := self._failure_in(verdicts):
            is_stuck = isinstance(error, ConnectTimeout | ReplyTimeout | Barred)
            lane.failed(failure, rest_now=is_stuck, was_trial=was_trial)
            if was_resting and (is_stuck or lane.may_swallow):
                self._spent.add(lane)
            # The detail stays out of the log: a gateway's words may quote the message.
            log.info("%s route %s: %s", lane.route.transport, lane.route.url, failure.outcome)
        else:
            lane.worked()
            self._spent.discard(lane)
        return self._record(lane, jobs, verdicts, blamed=isinstance(error, Blamed))

    def _send(self, lane: Lane, jobs: list[Job], gate: _Gate) -> list[Verdict]:
        messages = [job.message for job in jobs]
        for job in jobs:
            job.last_transport = lane.route.transport
        vouched = self._pass_guard(lane, messages[0].kind)
        try:
            return lane.transport.send(messages, gate)
        except TooLarge:
            if len(jobs) > 1:
                lane.sizer.refused(gate.size)
            raise
        except Faulted as fault:
            lane.guard.faulted(scrubbed(str(fault), self.secret), was_vouched_for=vouched)
            raise

    def _pass_guard(self, lane: Lane, kind: str) -> bool:
        if not lane.guard.is_up:
            return False
        vouched = lane.guard.admit(partial(lane.transport.probe, kind))
        if self._halted():
            raise Withheld
        return vouched

    def _ask(self, before_sending: Callable[[Sequence[int]], bool], jobs: list[Job]) -> None:
        try:
            if before_sending([job.index for job in jobs]):
                return
            self._halt = _STOPPED
        except Exception as error:  # raising it would cost the caller the results so far
            log.exception("before_sending failed, so nothing more is sent")
            detail = f"before_sending raised {type(error).__name__}"
            self._halt = Verdict(Outcome.NOT_SENT, detail=detail)
        raise Withheld

    def _record(
        self, lane: Lane, jobs: list[Job], verdicts: list[Verdict], *, blamed: bool = False
    ) -> list[Job]:
        """Add an attempt to each job, and return those that may go on to the next route."""
        name, url = lane.route.transport, lane.transport.url_for(jobs[0].message)
        onward = []
        attempt = None
        for job, verdict in zip(jobs, verdicts, strict=True):
            outcome, detail = verdict.outcome, scrubbed(verdict.detail, self.secret)
            if attempt is None or (attempt.outcome, attempt.detail) != (outcome, detail):
                attempt = Attempt(name, url, outcome, detail)
            if blamed or (outcome is Outcome.REJECTED and lane.route.interface != "xml"):
                self.doubts.append(Doubt(job, len(job.attempts)))
            if outcome is Outcome.ACCEPTED:
                job.reference = sound_reference(verdict.reference)
                self.has_logged_on = True
            job.attempts.append(attempt)  # last, since a cancelled task may read the job now
            may_repeat = self.resend_unknown and not job.message.tariff
            if outcome is Outcome.NOT_SENT or (outcome is Outcome.UNKNOWN and may_repeat):
                onward.append(job)
        return onward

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


def logon_refused(error: LogonRefused) -> str:
    return f"the gateway refused the logon ({str(error) or 'no reason given'})"


def _verdict_on(error: Exception, lane: Lane, gate: _Gate) -> Verdict:
    if isinstance(error, NotSent):
        return Verdict(Outcome.NOT_SENT, detail=str(error))
    if isinstance(error, OutcomeUnknown):
        return Verdict(Outcome.UNKNOWN, detail=str(error))
    # A flaw of ours must not cost the caller the other results.
    log.error("The %s transport failed unexpectedly", lane.route.transport, exc_info=error)
    outcome = Outcome.UNKNOWN if gate.size else Outcome.NOT_SENT
    return Verdict(outcome, detail=f"unexpected {type(error).__name__}")


def _all_resting(lanes: list[Lane]) -> Verdict:
    reasons = (f"{each.route.transport}: resting after {each.health.last_error}" for each in lanes)
    return Verdict(Outcome.NOT_SENT, detail="; ".join(reasons))
