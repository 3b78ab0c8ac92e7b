"""Taking messages into the outbox."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from sqlalchemy import Connection, func, select

from pswsoap.errors import InvalidMessage
from pswsoap.model import Message, Outcome
from pswsoap.model.messages import with_options
from pswsoap.model.priority import Priority
from pswsoap.model.records import to_record
from pswsoap.model.results import Verdict
from pswsoap.model.secrecy import masked
from pswsoap.rules import Refused, Rulebook
from pswsoap.store.database import rowsets
from pswsoap.store.database.schema import messages
from pswsoap.store.database.sql import new_reference, to_json
from pswsoap.store.outbox import dialogues
from pswsoap.store.outbox.gate import Admission
from pswsoap.store.outbox.idempotency import Answers, EarlierAnswer, Key
from pswsoap.store.statuses import Status

_NO_ROOM = Verdict(Outcome.REJECTED, detail="The queue is full; submit this message again later.")


@dataclass(frozen=True, slots=True)
class RuleVerdict(Verdict):
    rule: str = ""


def refusal(error: InvalidMessage) -> Verdict:
    if isinstance(error, Refused):
        return RuleVerdict(Outcome.REJECTED, detail=str(error), rule=error.setting)
    return Verdict(Outcome.REJECTED, detail=str(error))


@dataclass(frozen=True)
class Order:
    """One request from a partner."""

    partner: str
    items: Sequence[Message | Verdict]
    """A message to queue, or the refusal that it has already met."""
    key: Key | None = None
    reply_range: dialogues.ReplyRange | None = None
    rules: Rulebook | None = field(kw_only=True)
    """None exempts it from them, as the confirmation of a STOP is."""
    priority: Priority = Priority.NORMAL
    """What the request asked for. The rules may raise it."""
    ignores_opt_outs: bool = False

    @property
    def size(self) -> int:
        return len(self.messages)

    @cached_property
    def messages(self) -> list[Message]:
        return [item for item in self.items if isinstance(item, Message)]

    def priority_of(self, message: Message) -> Priority:
        return self.rules.priority(message, self.priority) if self.rules else self.priority


def submit(connection: Connection, order: Order, now: float) -> list[Verdict]:
    return submit_all(connection, [order], now)[0]


def submit_all(connection: Connection, orders: Sequence[Order], now: float) -> list[list[Verdict]]:
    """Queue the messages of several requests, in order, and return each request's answer."""
    intake = _Intake(connection, orders, now)
    answers = [intake.answer(order) for order in orders]
    intake.write()
    return answers


def earlier_answer(connection: Connection, order: Order, now: float) -> list[Verdict] | None:
    """Return the answer for an order that there is no room for, if it is a retry."""
    if not order.key:
        return None
    kept = Answers(connection, [(order.partner, order.key)], now)
    earlier = kept.earlier(order.partner, order.key, len(order.items))
    if isinstance(earlier, EarlierAnswer) and earlier.withdrawn:
        for index in earlier.withdrawn:
            earlier[index] = _NO_ROOM
        return earlier if any(each.reference for each in earlier) else None
    return earlier


class _Intake:
    def __init__(self, connection: Connection, orders: Sequence[Order], now: float) -> None:
        self._connection = connection
        self._now = now
        keys = ((each.partner, each.key) for each in orders if each.key)
        self._kept = Answers(connection, keys, now)
        ruled = ((each.rules, each.messages) for each in orders if each.rules)
        self._admission = Admission(connection, ruled, now)
        self._rows: list[dict[str, Any]] = []

    def answer(self, order: Order) -> list[Verdict]:
        verdicts = order.key and self._kept.earlier(order.partner, order.key, len(order.items))
        if not verdicts:
            verdicts = [self._take(order, item) for item in order.items]
        elif isinstance(verdicts, EarlierAnswer) and verdicts.withdrawn:
            for index in verdicts.withdrawn:
                verdicts[index] = self._take(order, order.items[index])
        else:
            return verdicts
        if order.key:
            self._kept.keep(order.partner, order.key, verdicts)
        return verdicts

    def write(self) -> None:
        self._kept.write()
        self._admission.save()
        if self._rows:
            rowsets.insert(self._connection, messages, self._rows)

    def _take(self, order: Order, item: Message | Verdict) -> Verdict:
        if isinstance(item, Verdict):
            return item
        connection, now, numbers = self._connection, self._now, order.reply_range
        reference, number = new_reference(), None
        try:
            if numbers and numbers.serves(item):
                number = dialogues.choose(connection, numbers, order.partner, item, now)
            if order.rules:
                self._admission.admit(order.rules, item)
        except InvalidMessage as error:
            return refusal(error)
        if number:
            item = with_options(item, sender=number)
            dialogues.lend(connection, order.partner, item, reference, now)
        row = queued_row(order.partner, item, reference, now, order.rules, order.priority_of(item))
        row["ignores_opt_outs"] = order.ignores_opt_outs or None
        self._rows.append(row)
        return Verdict(Outcome.ACCEPTED, reference, f"OK, from {number}" if number else "")


def queued_row(
    partner: str,
    message: Message,
    reference: str,
    now: float,
    rules: Rulebook | None = None,
    priority: Priority = Priority.NORMAL,
) -> dict[str, Any]:
    """Build a message's row. A deferred message's time to live starts when it falls due."""
    due = max(now, message.deliver_at.timestamp()) if message.deliver_at else now
    expires = due + message.ttl * 60 if message.ttl else None
    payload, is_secret = to_json(to_record(message)), rules and rules.settings.hides_text
    return {
        "reference": reference,
        "partner": partner,
        "receiver": message.to,
        "payload": to_json(to_record(masked(message))) if is_secret else payload,
        "secret": payload if is_secret else None,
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
    }


def queue_length(connection: Connection, partner: str) -> int:
    waiting = (messages.c.partner == partner, messages.c.send_at > 0)
    return connection.execute(select(func.count()).where(*waiting)).scalar_one()
