"""Taking partners' messages: checked, committed, and only then answered."""

import logging
import math
import time
from collections import Counter
from collections.abc import Callable
from itertools import compress

from sqlalchemy import Connection

from pswsoap.adapters.drafts import Draft, Submission
from pswsoap.endpoints.handlers import Answer
from pswsoap.endpoints.http import Request
from pswsoap.errors import InvalidMessage, OutcomeUnknown, Unavailable, UnreadableInput
from pswsoap.model import Message
from pswsoap.model.priority import Priority
from pswsoap.model.results import SubmitResult
from pswsoap.rules import Rulebook, Rulebooks
from pswsoap.service.executor import NoStore, StoreExecutor
from pswsoap.service.metrics import BatchedCounter, Metrics
from pswsoap.service.outbound.keys import key_of, may_be_retry
from pswsoap.service.outbound.logons import Logons
from pswsoap.service.refusals import Refusals
from pswsoap.settings import PartnerSettings, Settings
from pswsoap.store.database import CommitUncertain, StoreUnavailable
from pswsoap.store.outbox import intake, reply_numbers
from pswsoap.store.outbox.idempotency import CachedResults
from pswsoap.store.outbox.intake import RuleRejection, SubmitRequest

log = logging.getLogger(__name__)

_RECOUNT_SECONDS = 5
_MAY_BE_TAKEN = (
    "The store is unavailable, so it is not known whether an earlier try of this request was "
    "taken. Send the same request here again later; by another way it could be sent twice."
)
# The balance is that of the one account behind all partners, so it is none of theirs to see.
_QUERY_ANSWER = "Not available through this relay."


class Submissions:
    def __init__(
        self,
        settings: Settings,
        store: StoreExecutor,
        metrics: Metrics,
        wake: Callable[[str, Priority], None],
        logons: Logons,
        refusals: Refusals,
    ) -> None:
        self.logons = logons
        self._refusals = refusals
        self._settings = settings
        self._store = store
        self._metrics = metrics
        self._wake = wake
        self._rules = Rulebooks(settings)
        self._submitted = BatchedCounter(self._announce)
        self._lengths: dict[str, int] = {}
        self._counted_at: dict[str, float] = {}

    async def __call__(self, submission: Submission, request: Request) -> Answer:
        try:
            return await self._answer(submission, request)
        except NoStore:
            partner = self._settings.partners.get(request.caller or "")
            if not (partner and may_be_retry(request, partner)):
                raise
            request.refusal = doubt = OutcomeUnknown(_MAY_BE_TAKEN)
            raise doubt from None

    async def _answer(self, submission: Submission, request: Request) -> Answer:
        logon = submission.username, submission.password
        name, partner = await self.logons.identify(request, *logon)
        queries = [_QUERY_ANSWER] * len(submission.queries)
        if not submission.drafts:
            return Answer([], queries)
        order = await request.work(self._order, name, partner, submission, request)
        try:
            verdicts = await self._commit(order)
        except Unavailable as error:
            request.refusal = error
            raise
        for priority in set(map(order.priority_of, order.messages)) - {Priority.NORMAL}:
            self._wake(name, priority)
        self._count_refusals(name, verdicts)
        interface = submission.interface
        self._refusals.note_messages(request, interface, submission.drafts, verdicts)
        self._submitted.add([(name, interface, each) for each in _outcomes(verdicts)])
        return Answer(verdicts, queries)

    def _count_refusals(self, name: str, verdicts: list[SubmitResult]) -> None:
        for verdict in verdicts:  # those of an earlier answer name no rule
            if isinstance(verdict, RuleRejection):
                self._metrics.rules.labels(name, verdict.rule, "refused").inc()

    def _announce(self, counts: Counter[tuple[str, str, str]]) -> None:
        lines: dict[tuple[str, str], dict[str, int]] = {}
        for (name, interface, outcome), count in counts.items():
            self._metrics.submitted.labels(name, interface, outcome).inc(count)
            lines.setdefault((name, interface), {})[outcome] = count
        for (name, interface), outcomes in lines.items():
            self._wake(name, Priority.NORMAL)
            log.info("Took messages", extra={"partner": name, "by": interface, **outcomes})

    def _order(
        self, name: str, partner: PartnerSettings, submission: Submission, request: Request
    ) -> SubmitRequest:
        numbers, rules = partner.reply_range, self._rules[name]
        return SubmitRequest(
            name,
            [self._checked(draft, rules) for draft in submission.drafts],
            key_of(submission, request, name, self._settings),
            reply_numbers.ReplyRange(numbers.first, numbers.last, partner.reply_hours * 3600)
            if numbers
            else None,
            rules=rules,
            priority=_priority(request),
        )

    def _checked(self, draft: Draft, rules: Rulebook) -> Message | SubmitResult:
        gateway = self._settings.gateway
        try:
            message = draft.build(region=gateway.region, gsm_extension=gateway.gsm_extension)
            return rules.prepare(message)
        except InvalidMessage as error:
            return intake.refusal(error)

    async def _commit(self, order: SubmitRequest) -> list[SubmitResult]:
        try:
            verdicts = await self._store.commit(self._write, order)
        except StoreUnavailable as error:
            log.error("Refused a submission: %s", error, extra={"partner": order.partner})
            raise NoStore from None
        except CommitUncertain as error:
            log.error("A submission is in doubt: %s", error, extra={"partner": order.partner})
            raise OutcomeUnknown(
                "The store failed while committing. "
                "A retry is safe only under an Idempotency-Key, or within repeat_minutes."
            ) from None
        if verdicts is None:
            most = self._settings.dispatch.max_queue
            log.warning("Refused a submission: the queue is full", extra={"partner": order.partner})
            raise Unavailable(f"The queue is full ({most} messages). Nothing was taken; try later.")
        return verdicts

    def _write(
        self, connection: Connection, orders: list[SubmitRequest]
    ) -> list[list[SubmitResult] | None]:
        """None for an order that there is no room for. A retry is answered even then."""
        now = self._store.now()
        for partner in {order.partner for order in orders}:
            self._recount(connection, partner, orders)
        fitting = [self._takes_room(order) for order in orders]
        answers = iter(intake.submit_all(connection, [*compress(orders, fitting)], now))
        return [
            next(answers) if fits else intake.earlier_results(connection, order, now)
            for order, fits in zip(orders, fitting, strict=True)
        ]

    def _recount(self, connection: Connection, partner: str, orders: list[SubmitRequest]) -> None:
        """Counting is slow, so between counts the queue is taken to have only grown."""
        adding = sum(order.size for order in orders if order.partner == partner)
        is_fresh = time.monotonic() < self._counted_at.get(partner, -math.inf) + _RECOUNT_SECONDS
        if not is_fresh or self._lengths[partner] + adding > self._settings.dispatch.max_queue:
            self._lengths[partner] = intake.queue_length(connection, partner)
            self._counted_at[partner] = time.monotonic()

    def _takes_room(self, order: SubmitRequest) -> bool:
        length = self._lengths[order.partner] + order.size
        if order.size and length > self._settings.dispatch.max_queue:
            return False
        self._lengths[order.partner] = length
        return True


def _priority(request: Request) -> Priority:
    """Read the header. A misspelling must not leave a code waiting until morning unnoticed."""
    priority = request.headers.get("pswsoap-priority", "").strip().lower()
    if priority not in ("", "normal", "urgent"):
        raise UnreadableInput("the header Pswsoap-Priority must be urgent or normal")
    return Priority.URGENT if priority == "urgent" else Priority.NORMAL


def _outcomes(verdicts: list[SubmitResult]) -> list[str]:
    if not isinstance(verdicts, CachedResults):
        return [each.outcome.value for each in verdicts]
    anew = [verdicts[index].outcome.value for index in verdicts.withdrawn]
    return anew + ["repeated"] * (len(verdicts) - len(anew))
