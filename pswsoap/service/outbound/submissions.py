"""Taking partners' messages: checked, committed, and only then answered."""

import logging
from collections import Counter
from collections.abc import Callable
from itertools import compress
from typing import Any

from sqlalchemy import Connection

from pswsoap.adapters import client_references, trace_context
from pswsoap.adapters.drafts import Draft, Submission
from pswsoap.endpoints.handlers import QueueFull, SubmitResponse
from pswsoap.endpoints.http import Request
from pswsoap.errors import InvalidMessage, OutcomeUnknown, Unavailable, UnreadableInput
from pswsoap.model import Message
from pswsoap.model.messages import with_options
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
from pswsoap.store.outbox import intake
from pswsoap.store.outbox.idempotency import CachedResults, Results
from pswsoap.store.outbox.intake import RuleRejection, SubmitRequest
from pswsoap.store.outbox.queue_limit import QueueLimit
from pswsoap.store.outbox.reply_numbers import ReplyRange

log = logging.getLogger(__name__)

_MAY_BE_TAKEN = (
    "The store is unavailable, so it is not known whether an earlier try of this request was "
    "stored. Send the same request here again later; sending it elsewhere could send it twice."
)
# The balance is that of the one account behind all partners, so it is none of theirs to see.
_QUERY_ANSWER = "Not available through this relay."


class Submissions:
    """The service's `SubmitHandler`: logs the partner on, checks its messages, and queues them."""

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
        self._submitted = BatchedCounter(self._publish_counts)
        self._limit = QueueLimit(settings.dispatch.max_queue)

    async def __call__(self, submission: Submission, request: Request) -> SubmitResponse:
        try:
            return await self._answer(submission, request)
        except NoStore:
            partner = self._settings.partners.get(request.caller or "")
            if not (partner and may_be_retry(request, partner)):
                raise
            request.refusal = doubt = OutcomeUnknown(_MAY_BE_TAKEN)
            raise doubt from None

    async def _answer(self, submission: Submission, request: Request) -> SubmitResponse:
        logon = submission.username, submission.password
        name, partner = await self.logons.identify(request, *logon)
        queries = [_QUERY_ANSWER] * len(submission.queries)
        if not submission.drafts:
            return SubmitResponse([], queries)
        prepared = await request.work(self._prepare, name, partner, submission, request)
        try:
            results = await self._commit(prepared)
        except Unavailable as error:
            request.refusal = error
            raise
        for priority in set(prepared.given_priorities) - {Priority.NORMAL}:
            self._wake(name, priority)
        self._count_refusals(name, results)
        interface = submission.interface
        self._refusals.note_messages(request, interface, submission.drafts, results)
        self._submitted.add([(name, interface, each) for each in _outcomes(results)])
        described = await self._describe(results) if submission.wants_fields else {}
        return SubmitResponse(results, queries, described)

    async def _describe(self, results: Results) -> dict[str, dict[str, Any]]:
        """Return the fields of the accepted messages. Only a retry's are read from the store."""
        references = [each.reference for each in results if each.reference]
        rows = {each: results.rows[each] for each in references if each in results.rows}
        if earlier := [each for each in references if each not in rows]:
            try:
                rows |= await self._store.read(intake.earlier_rows, earlier)
            except StoreUnavailable as error:
                log.error("Could not answer a retry: %s", error)
                raise NoStore from None
        return {reference: intake.as_queued(row).describe() for reference, row in rows.items()}

    def _count_refusals(self, name: str, results: list[SubmitResult]) -> None:
        for result in results:  # those of an earlier answer name no rule
            if isinstance(result, RuleRejection):
                self._metrics.rules.labels(name, result.rule, "refused").inc()

    def _publish_counts(self, counts: Counter[tuple[str, str, str]]) -> None:
        """Count and log what has been submitted lately, and wake the dispatcher for it."""
        lines: dict[tuple[str, str], dict[str, int]] = {}
        for (name, interface, outcome), count in counts.items():
            self._metrics.submitted.labels(name, interface, outcome).inc(count)
            lines.setdefault((name, interface), {})[outcome] = count
        for (name, interface), outcomes in lines.items():
            self._wake(name, Priority.NORMAL)
            log.info("Stored messages", extra={"partner": name, "by": interface, **outcomes})

    def _prepare(
        self, name: str, partner: PartnerSettings, submission: Submission, request: Request
    ) -> SubmitRequest:
        """Build the messages, and all else that can be done before the transaction."""
        rules = self._rules[name]
        drafts, shared, priority = submission.drafts, _client_reference(request), _priority(request)
        items = [self._checked(draft, rules) for draft in drafts]
        references = [draft.client_reference or shared for draft in drafts]
        key = key_of(submission, request, name, self._settings, references)
        if partner.session_data_is_reference:
            for index, item in enumerate(items):
                items[index], its_own = _without_session_data(item)
                references[index] = its_own or references[index]
        return SubmitRequest(
            name,
            items,
            key,
            ReplyRange.of(partner),
            rules=rules,
            priorities=[priority if each.priority is None else each.priority for each in drafts],
            client_references=references,
            traceparent=trace_context.read(request.headers.get(trace_context.HTTP_HEADER, "")),
        )

    def _checked(self, draft: Draft, rules: Rulebook) -> Message | SubmitResult:
        try:
            message = draft.build(
                region=rules.first_account.region,
                gsm_extension=rules.first_account.gsm_extension,
                by_service=True,
            )
            return rules.prepare(message)
        except InvalidMessage as error:
            return intake.refusal(error)

    async def _commit(self, prepared: SubmitRequest) -> Results:
        try:
            results = await self._store.commit(self._write, prepared)
        except StoreUnavailable as error:
            log.error("Refused a submission: %s", error, extra={"partner": prepared.partner})
            raise NoStore from None
        except CommitUncertain as error:
            log.error("A submission is in doubt: %s", error, extra={"partner": prepared.partner})
            raise OutcomeUnknown(
                "The store failed while committing. "
                "A retry is safe only under an Idempotency-Key, or within repeat_minutes."
            ) from None
        if results is None:
            most = self._settings.dispatch.max_queue
            log.warning(
                "Refused a submission: the queue is full", extra={"partner": prepared.partner}
            )
            raise QueueFull(f"The queue is full ({most} messages). Nothing was stored; try later.")
        return results

    def _write(self, connection: Connection, requests: list[SubmitRequest]) -> list[Results | None]:
        """Queue the requests of one commit. Return None for one that the queue has no room for.

        A retry is answered even then.
        """
        now = self._store.now()
        fitting = self._limit.reserve_room(connection, requests, now)
        answers = iter(intake.submit_all(connection, [*compress(requests, fitting)], now))
        return [
            next(answers) if fits else intake.earlier_results(connection, prepared, now)
            for prepared, fits in zip(requests, fitting, strict=True)
        ]


def _client_reference(request: Request) -> str | None:
    """Read the client reference that a header gives to all of a request's messages."""
    if text := request.soap_headers.get("ClientReference"):
        return client_references.checked(text)
    if text := request.headers.get("pswsoap-client-reference"):
        return client_references.checked(client_references.read_header(text))
    return None


def _without_session_data(
    item: Message | SubmitResult,
) -> tuple[Message | SubmitResult, str | None]:
    """Return a message without its session data, and that as its client reference."""
    if not (isinstance(item, Message) and item.session_data):
        return item, None
    try:
        return with_options(item, session_data=None), client_references.checked(item.session_data)
    except UnreadableInput as error:
        return intake.refusal(InvalidMessage("session_data", str(error))), None


def _priority(request: Request) -> Priority:
    """Read the priority's header. A misspelling is refused, or a code might wait until morning."""
    in_soap = request.soap_headers.get("Priority")
    priority = (in_soap or request.headers.get("pswsoap-priority", "")).strip().lower()
    if priority not in ("", "normal", "urgent"):
        header = "Priority" if in_soap else "Pswsoap-Priority"
        raise UnreadableInput(f"the header {header} must be urgent or normal")
    return Priority.URGENT if priority == "urgent" else Priority.NORMAL


def _outcomes(results: list[SubmitResult]) -> list[str]:
    """Return each message's label for the metrics."""
    if not isinstance(results, CachedResults):
        return [each.outcome.value for each in results]
    anew = [results[index].outcome.value for index in results.withdrawn]
    return anew + ["repeated"] * (len(results) - len(anew))
