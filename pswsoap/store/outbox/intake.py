"""Taking messages into the outbox."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

from sqlalchemy import Connection, select

from pswsoap.errors import InvalidMessage
from pswsoap.model import Message, Outcome
from pswsoap.model.priority import Priority
from pswsoap.model.records import message_from_record
from pswsoap.model.results import ErrorCode, SubmitResult
from pswsoap.rules import Moment, Refused, Rulebook
from pswsoap.rules.rulebook import RULES
from pswsoap.store import progress
from pswsoap.store.database import rowsets
from pswsoap.store.database.schema import messages
from pswsoap.store.database.sql import from_json, new_reference
from pswsoap.store.outbox import reply_numbers
from pswsoap.store.outbox.gate import Admission, content_columns, is_scheduled, scheduled_time
from pswsoap.store.outbox.idempotency import CachedResults, IdempotencyKey, ResultCache, Results
from pswsoap.store.rows import StoredMessage, SubmitOptions
from pswsoap.store.statuses import Status

_DEFAULT_OPTIONS = SubmitOptions()
_QUEUED = Status.QUEUED.value
_NO_ROOM = SubmitResult(
    Outcome.REJECTED,
    None,
    "The queue is full; submit this message again later.",
    ErrorCode.QUEUE_FULL,
)
_CAPS = {each.name for each in RULES if each.moment is Moment.COMMIT}
_UNSET: dict[str, Any] = dict.fromkeys(each.name for each in fields(StoredMessage))
_KEPT = ("reference", "partner", "created_at", "client_reference", "account", "payload")
_TAKEN = select(*(messages.c[name] for name in _KEPT)).where(
    rowsets.among(messages.c.reference, "references")
)


@dataclass(frozen=True, slots=True)
class RuleRejection(SubmitResult):
    """The result for a message that a rule refused. `rule` is the rule's name."""

    rule: str = ""


def refusal(error: InvalidMessage) -> SubmitResult:
    """Return the result for a message that is not taken."""
    if isinstance(error, Refused):
        is_cap = error.setting in _CAPS or error.refusal is reply_numbers.NONE_FREE
        code = ErrorCode.CAP_REACHED if is_cap else ErrorCode.NOT_ALLOWED
        return RuleRejection(Outcome.REJECTED, None, str(error), code, error.setting)
    return SubmitResult(Outcome.REJECTED, None, str(error), ErrorCode.INVALID)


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
    priorities: Sequence[Priority] = field(default=(), kw_only=True)
    """The priority that is asked for each item. If it is empty, all have `priority`."""

    @property
    def size(self) -> int:
        return len(self.messages)

    @cached_property
    def messages(self) -> list[Message]:
        return [item for item in self.items if isinstance(item, Message)]

    @cached_property
    def given_priorities(self) -> list[Priority]:
        """For each item, the priority that was asked for, or the higher one that the rules give."""
        asked, rules = self.priorities or [self.priority] * len(self.items), self.rules
        return [
            rules.priority(item, priority) if rules and isinstance(item, Message) else priority
            for item, priority in zip(self.items, asked, strict=True)
        ]


def submit(connection: Connection, request: SubmitRequest, now: float) -> Results:
    """Queue one request's messages, and return a result for each."""
    return submit_all(connection, [request], now)[0]


def submit_all(
    connection: Connection, requests: Sequence[SubmitRequest], now: float
) -> list[Results]:
    """Queue the messages of several requests, in order, and return each request's results."""
    intake = _Intake(connection, requests, now)
    results = [intake.submit(request) for request in requests]
    intake.write()
    return results


def earlier_results(connection: Connection, request: SubmitRequest, now: float) -> Results | None:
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


def earlier_rows(connection: Connection, references: Sequence[str]) -> dict[str, Mapping[str, Any]]:
    """Read what `as_queued` needs of messages that an earlier request has queued, by reference."""
    rows = connection.execute(_TAKEN, {"references": references})
    return {row.reference: row._asdict() for row in rows}


def as_queued(row: Mapping[str, Any]) -> StoredMessage:
    """Return a message as it was when it was queued, whatever has become of it since."""
    message = message_from_record(from_json(row["payload"]))
    values = _UNSET | {name: row[name] for name in _KEPT if name in _UNSET}
    send_at = max(row["created_at"], scheduled_time(message))
    values.update(message=message, status=Status.QUEUED.value, attempts=0, send_at=send_at)
    stored = object.__new__(StoredMessage)  # a frozen class's own constructor is much slower
    vars(stored).update(values)
    return stored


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
        self._rows: dict[str, dict[str, Any]] = {}

    def submit(self, request: SubmitRequest) -> Results:
        key = request.key
        results = key and self._cache.earlier(request.partner, key, len(request.items))
        if not results:
            results = Results(self._take(request, index) for index in range(len(request.items)))
        elif isinstance(results, CachedResults) and results.withdrawn:
            for index in results.withdrawn:
                results[index] = self._take(request, index)
        else:
            return results
        results.rows = self._rows
        if key:
            self._cache.keep(request.partner, key, results)
        return results

    def write(self) -> None:
        self._cache.write()
        self._admission.save()
        if self._rows:
            rowsets.insert(self._connection, messages, [*self._rows.values()])
            steps = ((row["reference"], Status.QUEUED) for row in self._rows.values())
            progress.note_steps(self._connection, steps)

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
        priority = request.given_priorities[index]
        row = queued_row(request.partner, item, reference, self._now, rules, request, priority)
        row["client_reference"] = own[index] if (own := request.client_references) else None
        self._rows[reference] = row
        return SubmitResult(Outcome.ACCEPTED, reference, detail)


def queued_row(
    partner: str,
    message: Message,
    reference: str,
    now: float,
    rules: Rulebook | None = None,
    options: SubmitOptions = _DEFAULT_OPTIONS,
    priority: Priority | None = None,
) -> dict[str, Any]:
    """Build a message's row. A deferred message's time to live starts when it falls due."""
    due = max(now, scheduled_time(message))
    expires = due + message.ttl * 60 if message.ttl else None
    if priority is None:
        priority = rules.priority(message, options.priority) if rules else options.priority
    return {
        **options.columns,
        "reference": reference,
        "partner": partner,
        "account": rules.account_to_queue(message) if rules else options.account,
        "receiver": message.to,
        **content_columns(message, is_secret=bool(rules and rules.settings.hides_text)),
        "status": _QUEUED,
        "receipt": message.receipt,
        "created_at": now,
        "updated_at": now,
        "due_at": due,
        "send_at": due,
        "check_at": expires,
        "expires_at": expires,
        "priority": int(priority),
        "deferred": due > now or None,
        "admitted": due == now,
    }
