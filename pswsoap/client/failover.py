"""Failover: choosing the route that a batch tries next, and knowing when to stop.

The invariant: a message goes on to another route only while every attempt so far is proved not
to have reached the gateway, or the caller has chosen to risk a second copy.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from pswsoap.adapters.failures import BatchRefused, Blamed, Faulted, TooLarge
from pswsoap.client.routing import BreakerOpen, RouteState
from pswsoap.client.sizing import BatchSizer, Oversized
from pswsoap.errors import LogonRefused, NotSent, OutcomeUnknown
from pswsoap.model import Attempt, Message, Outcome, Result
from pswsoap.model.results import SubmitResult
from pswsoap.wire import ConnectTimeout, ReplyTimeout, Withheld
from pswsoap.wire.redaction import redacted, usable_reference

log = logging.getLogger(__name__)

_STOPPED = SubmitResult(Outcome.NOT_SENT, detail="stopped before it was sent")


@dataclass(slots=True)
class SendJob:
    """One message on its way through the routes."""

    index: int
    message: Message
    size: int
    """An estimate of its content, in bytes."""
    own_reference: str | None = None
    """The caller's, if the provider takes one."""
    attempts: list[Attempt] = field(default_factory=list)
    reference: str | None = None
    untried_because: SubmitResult | None = None
    """The reason that routes were left untried, if any were."""
    last_transport: str | None = None
    """The transport of the latest request, which may still be under way."""

    def result(self) -> Result:
        attempts, to = tuple(self.attempts), self.message.to
        if not attempts:
            verdict = self.untried_because or _STOPPED
            return Result(to, verdict.outcome, detail=verdict.detail)
        last = attempts[-1]
        if last.outcome is not Outcome.ACCEPTED:
            # A later failure does not undo an attempt that may have been taken.
            last = next((each for each in attempts if each.outcome is Outcome.UNKNOWN), last)
        detail = self._every_reason() if last.outcome is Outcome.NOT_SENT else last.detail
        return Result(to, last.outcome, self.reference, last.transport, detail, attempts)

    def _every_reason(self) -> str:
        last = self.attempts[-1].detail
        reasons = [f"{each.transport}: {each.detail}" for each in dict.fromkeys(self.attempts)]
        if self.untried_because and self.untried_because.detail != last:
            reasons.append(self.untried_because.detail)
        return "; ".join(reasons) if len(reasons) > 1 else last


@dataclass(frozen=True, slots=True)
class AmbiguousAttempt:
    """An attempt whose answer, a rejection or a client fault, may stand for a wrong password."""

    job: SendJob
    position: int

    @property
    def attempt(self) -> Attempt:
        return self.job.attempts[self.position]

    def blame_logon(self) -> None:
        """Make the attempt `not_sent`, now that the password is known to be wrong."""
        detail = logon_refused(LogonRefused(self.attempt.detail))
        refused = replace(self.attempt, outcome=Outcome.NOT_SENT, detail=detail)
        self.job.attempts[self.position] = refused


@dataclass
class _RequestHooks:
    """The `SendHooks` of one request."""

    sizer: BatchSizer
    sizes: list[int]
    on_ready: Callable[[], None] | None
    request_bytes: int = 0
    """0 until the request has been rendered, and until then nothing can have left."""

    def rendered(self, size: int) -> None:
        self.request_bytes = size
        self.sizer.measured(size, self.sizes)


@dataclass
class Failover:
    """Takes the messages of one call of `send_many` through their routes."""

    secret: str = field(repr=False)
    resend_unknown: bool
    stop: Callable[[], bool]
    before_sending: Callable[[Sequence[int]], bool] | None
    ambiguous: list[AmbiguousAttempt] = field(default_factory=list)
    has_logged_on: bool = False
    """Whether a message was accepted, which proves the password."""
    _stop_reason: SubmitResult | None = None
    _exhausted: set[RouteState] = field(default_factory=set)
    """Resting routes that this call has tried, and that hung, blocked or left messages unknown."""

    def deliver(self, jobs: list[SendJob], routes: list[RouteState]) -> None:
        pending = [(jobs, routes)]
        while pending:
            jobs, routes = pending.pop()
            if jobs and routes:
                pending += reversed(self._advance(jobs, routes))

    def _advance(
        self, jobs: list[SendJob], routes: list[RouteState]
    ) -> list[tuple[list[SendJob], list[RouteState]]]:
        """Make at most one request. Return the jobs that are left, in order, with their routes."""
        route = None if self._must_stop() else self._next_route(routes, jobs[0])
        if route is None or (route.transport.wait_for_turn() and self._must_stop()):
            reason = self._stop_reason or _all_resting(routes)
            for job in jobs:
                job.untried_because = reason
            return []
        count = route.capacity([job.size for job in jobs])
        try:
            onward = self._attempt(route, jobs[:count])
        except (Oversized, Withheld):
            return [(jobs, routes)]
        except TooLarge as error:
            too_large = SubmitResult(Outcome.NOT_SENT, detail=str(error))
            self._record(route, jobs[:count], [too_large] * count)
            if count > 1:
                return [(jobs, routes)]
            onward = jobs[:1]
        except BatchRefused as error:  # halves are tried until each bad message stands alone
            refused = SubmitResult(Outcome.NOT_SENT, detail=str(error))
            self._record(route, jobs[:count], [refused] * count)
            parts = jobs[: count // 2], jobs[count // 2 : count], jobs[count:]
            return [(part, routes) for part in parts]
        return [(onward, [each for each in routes if each is not route]), (jobs[count:], routes)]

    def _must_stop(self) -> bool:
        if self._stop_reason is None and self.stop():
            self._stop_reason = _STOPPED
        return self._stop_reason is not None

    def _next_route(self, routes: list[RouteState], job: SendJob) -> RouteState | None:
        """Choose the first route that is not resting.

        Failing that, choose one that has not left messages unknown. A message that has had no
        attempt yet may take any.
        """
        ready = (route for route in routes if not route.resting)
        spare = [route for route in routes if route not in self._exhausted]
        harmless = (route for route in spare if not route.last_was_unknown)
        last_resort = spare[0] if spare and not job.attempts else None
        return next(ready, None) or next(harmless, last_resort)

    def _attempt(self, route: RouteState, jobs: list[SendJob]) -> list[SendJob]:
        """Try one route, and return the jobs that may go on to the next."""
        was_trial = route.begin_request()
        was_resting = route.resting and not was_trial
        on_ready = self.before_sending and partial(self._ask, self.before_sending, jobs)
        hooks = _RequestHooks(route.sizer, [job.size for job in jobs], on_ready)
        try:
            verdicts, error = self._send(route, jobs, hooks), None
        except (BatchRefused, Oversized, TooLarge, Withheld):  # no sign of the route's health
            if was_trial:
                route.cancel_trial()
            raise
        except LogonRefused as refusal:
            route.succeeded()
            return self._record(route, jobs, [self._refused(refusal)] * len(jobs))
        except Exception as raised:
            verdicts, error = [_verdict_on(raised, route, hooks)] * len(jobs), raised
        if failure := self._failure_in(verdicts):
            is_stuck = isinstance(error, ConnectTimeout | ReplyTimeout | BreakerOpen)
            route.failed(failure, rest_now=is_stuck, was_trial=was_trial)
            if was_resting and (is_stuck or route.last_was_unknown):
                self._exhausted.add(route)
            # The detail stays out of the log: a gateway's words may quote the message.
            log.info("%s route %s: %s", route.config.transport, route.config.url, failure.outcome)
        else:
            route.succeeded()
            self._exhausted.discard(route)
        return self._record(route, jobs, verdicts, blamed=isinstance(error, Blamed))

    def _send(
        self, route: RouteState, jobs: list[SendJob], hooks: _RequestHooks
    ) -> list[SubmitResult]:
        messages = [job.message for job in jobs]
        references = [job.own_reference for job in jobs if job.own_reference]
        for job in jobs:
            job.last_transport = route.config.transport
        empty_passed = self._pass_fault_breaker(route, messages[0].kind)
        try:
            return route.transport.send(messages, hooks, references)
        except TooLarge:
            if len(jobs) > 1:
                route.sizer.refused(hooks.request_bytes)
            raise
        except Faulted as fault:
            reason = redacted(str(fault), self.secret)
            route.fault_breaker.faulted(reason, empty_passed=empty_passed)
            raise

    def _pass_fault_breaker(self, route: RouteState, kind: str) -> bool:
        if not route.fault_breaker.is_open:
            return False
        empty_passed = route.fault_breaker.admit(partial(route.transport.probe, kind))
        if self._must_stop():
            raise Withheld
        return empty_passed

    def _ask(self, before_sending: Callable[[Sequence[int]], bool], jobs: list[SendJob]) -> None:
        try:
            if before_sending([job.index for job in jobs]):
                return
            self._stop_reason = _STOPPED
        except Exception as error:  # raising it would cost the caller the results so far
            log.exception("before_sending failed, so nothing more is sent")
            detail = f"before_sending raised {type(error).__name__}"
            self._stop_reason = SubmitResult(Outcome.NOT_SENT, detail=detail)
        raise Withheld

    def _record(
        self,
        route: RouteState,
        jobs: list[SendJob],
        verdicts: list[SubmitResult],
        *,
        blamed: bool = False,
    ) -> list[SendJob]:
        """Add an attempt to each job, and return those that may go on to the next route."""
        name, url = route.config.transport, route.transport.url_for(jobs[0].message)
        onward = []
        attempt = None
        for job, verdict in zip(jobs, verdicts, strict=True):
            outcome, detail = verdict.outcome, redacted(verdict.detail, self.secret)
            if attempt is None or (attempt.outcome, attempt.detail) != (outcome, detail):
                attempt = Attempt(name, url, outcome, detail)
            if blamed or (outcome is Outcome.REJECTED and not route.transport.tells_logon):
                self.ambiguous.append(AmbiguousAttempt(job, len(job.attempts)))
            if outcome is Outcome.ACCEPTED:
                job.reference = usable_reference(verdict.reference)
                self.has_logged_on = True
            job.attempts.append(attempt)  # last, since a cancelled task may read the job now
            may_repeat = self.resend_unknown and not job.message.tariff
            if outcome is Outcome.NOT_SENT or (outcome is Outcome.UNKNOWN and may_repeat):
                onward.append(job)
        return onward

    def _refused(self, error: LogonRefused) -> SubmitResult:
        detail = redacted(logon_refused(error), self.secret)
        log.error("%s", detail)
        self._stop_reason = SubmitResult(Outcome.NOT_SENT, detail=detail)
        return self._stop_reason

    def _failure_in(self, verdicts: list[SubmitResult]) -> SubmitResult | None:
        """Return the worst verdict, if the route settled no message at all."""
        if any(each.outcome in (Outcome.ACCEPTED, Outcome.REJECTED) for each in verdicts):
            return None
        worst = max(verdicts, key=lambda each: each.outcome is Outcome.UNKNOWN)
        return SubmitResult(worst.outcome, detail=redacted(worst.detail, self.secret))


def logon_refused(error: LogonRefused) -> str:
    return f"the gateway refused the credentials ({str(error) or 'no reason given'})"


def _verdict_on(error: Exception, route: RouteState, hooks: _RequestHooks) -> SubmitResult:
    if isinstance(error, NotSent):
        return SubmitResult(Outcome.NOT_SENT, detail=str(error))
    if isinstance(error, OutcomeUnknown):
        return SubmitResult(Outcome.UNKNOWN, detail=str(error))
    # A flaw of ours must not cost the caller the other results.
    log.error("The %s transport failed unexpectedly", route.config.transport, exc_info=error)
    outcome = Outcome.UNKNOWN if hooks.request_bytes else Outcome.NOT_SENT
    return SubmitResult(outcome, detail=f"unexpected {type(error).__name__}")


def _all_resting(routes: list[RouteState]) -> SubmitResult:
    reasons = (
        f"{each.config.transport}: circuit open after {each.health.last_error}" for each in routes
    )
    return SubmitResult(Outcome.NOT_SENT, detail="; ".join(reasons))
