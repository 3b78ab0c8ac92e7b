"""Taking messages into the outbox."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from sqlalchemy import Connection

from pswsoap.errors import InvalidMessage
from pswsoap.model import Message, Outcome
from pswsoap.model.priority import Priority
from pswsoap.model.results import SubmitResult
from pswsoap.rules import Refused, Rulebook
from pswsoap.store.database import rowsets
from pswsoap.store.database.schema import messages
from pswsoap.store.database.sql import new_reference
from pswsoap.store.outbox import reply_numbers
from pswsoap.store.outbox.gate import Admission, content_columns, is_scheduled, scheduled_time
from pswsoap.store.outbox.idempotency import CachedResults, IdempotencyKey, ResultCache
from pswsoap.store.rows import SubmitOptions
from pswsoap.store.statuses import Status

_DEFAULT_OPTIONS = SubmitOptions()
_NO_ROOM = SubmitResult(
    Outcome.REJECTED, detail="The queue is full; submit this message again later."
)


@dataclass(frozen=True, slots=True)
class RuleRejection(SubmitResult):
    """The result for a message that a rule refused. `rule` is the rule's name."""

    rule: str = ""


def refusal(error: InvalidMessage) -> SubmitResult:
    """Return the result for a message that is not taken."""
    if isinstance(error, Refused):
        return RuleRejection(Outcome.REJECTED, detail=str(error), rule=error.setting)
    return SubmitResult(Outcome.REJECTED, detail=str(error))


@dataclass(frozen=True)
class SubmitRequest(SubmitOptions):
    """The checked messages of one request, to be queued for a partner."""

    partner: str
    items: Sequence[Message | SubmitResult]
    """A message to queue, or the refusal that it has already met."""
    key: IdempotencyKey | None = None
    reply_range: reply_numbers.ReplyRange | None = None
    rules: Rulebook | None = field(kw_only=True)
    """None exempts the messages from all rules, as the confirmation of a STOP is."""
    client_references: Sequence[str | None] = field(default=(), kw_only=True)
    """The partner's own id for each item. It may be empty."""

    @property
    def size(self) -> int:
        return len(self.messages)

    @cached_property
    def messages(self) -> list[Message]:
        return [item for item in self.items if isinstance(item, Message)]

    def priority_of(self, message: Message) -> Priority:
        """Return the priority that was asked for, or the higher one that the rules give."""
        return self.rules.priority(message, self.priority) if self.rules else self.priority


def submit(connection: Connection, request: SubmitRequest, now: float) -> list[SubmitResult]:
    """Queue one request's messages, and return a result for each."""
    return submit_all(connection, [request], now)[0]


def submit_all(
    connection: Connection, requests: Sequence[SubmitRequest], now: float
) -> list[list[SubmitResult]]:
    """Queue the messages of several requests, in order, and return each request's results."""
    intake = _Intake(connection, requests, now)
    results = [intake.submit(request) for request in requests]
    intake.write()
    return results


def earlier_results(
    connection: Connection, request: SubmitRequest, now: float
) -> list[SubmitResult] | None:
    """Return the results for a request that the queue has no room for, if it is a retry."""
    if not request.key:
        return None
    cache = ResultCache(connection, [(request.partner, request.key)], now)
    earlier = cache.earlier(request.partner, request.key, len(request.items))
    if isinstance(earlier, CachedResults) and earlier.withdrawn:
        for index in earlier.withdrawn:
            earlier[index] = _NO_ROOM
        return earlier if any(each.reference for each in earlier) else None
    return earlier


class _Intake:
    """Queues the messages of several requests in one transaction. Call `write` last."""

    def __init__(
        self, connection: Connection, requests: Sequence[SubmitRequest], now: float
    ) -> None:
        self._connection = connection
        self._now = now
        keys = ((each.partner, each.key) for each in requests if each.key)
        self._cache = ResultCache(connection, keys, now)
        ruled = ((each.rules, each.messages) for each in requests if each.rules)
        self._admission = Admission(connection, ruled, now)
        self._rows: list[dict[str, Any]] = []

    def submit(self, request: SubmitRequest) -> list[SubmitResult]:
        key = request.key
        results = key and self._cache.earlier(request.partner, key, len(request.items))
        if not results:
            results = [self._take(request, index) for index in range(len(request.items))]
        elif isinstance(results, CachedResults) and results.withdrawn:
            for index in results.withdrawn:
                results[index] = self._take(request, index)
        else:
            return results
        if key:
            self._cache.keep(request.partner, key, results)
        return results

    def write(self) -> None:
        self._cache.write()
        self._admission.save()
        if self._rows:
            rowsets.insert(self._connection, messages, self._rows)

    def _take(self, request: SubmitRequest, index: int) -> SubmitResult:
        item = request.items[index]
        if isinstance(item, SubmitResult):
            return item
        reference, rules, numbers = new_reference(), request.rules, request.reply_range
        detail = ""
        try:
            if rules and is_scheduled(item, self._now):
                rules.require_allowed(item)  # so that the partner hears at once of what is plain
            elif rules and numbers and numbers.serves(item):
                item = self._admission.admit_with_reply_number(rules, numbers, item, reference)
                detail = f"OK, from {item.sender}"
            elif rules:
                self._admission.admit(rules, item)
        except InvalidMessage as error:
            return refusal(error)
        row = queued_row(request.partner, item, reference, self._now, rules, request)
        row["client_reference"] = own[index] if (own := request.client_references) else None
        self._rows.append(row)
        return SubmitResult(Outcome.ACCEPTED, reference, detail)


def queued_row(
    partner: str,
    message: Message,
    reference: str,
    now: float,
    rules: Rulebook | None = None,
    options: SubmitOptions = _DEFAULT_OPTIONS,
) -> dict[str, Any]:
    """Build a message's row. A deferred message's time to live starts when it falls due."""
    due = max(now, scheduled_time(message))
    expires = due + message.ttl * 60 if message.ttl else None
    priority = rules.priority(message, options.priority) if rules else options.priority
    return {
        **options.columns,
        "reference": reference,
        "partner": partner,
        "receiver": message.to,
        **content_columns(message, is_secret=bool(rules and rules.settings.hides_text)),
        "status": Status.QUEUED.value,
        "receipt": message.receipt,
        "created_at": now,
        "updated_at": now,
        "due_at": due,
        "send_at": due,
        "check_at": expires,
        "expires_at": expires,
        "priority": priority.value,
        "deferred": due > now or None,
        "admitted": due == now,
    }
