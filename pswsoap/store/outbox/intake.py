"""Taking messages into the outbox."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from sqlalchemy import Connection, func, select

from pswsoap.errors import InvalidMessage
from pswsoap.model import Message, Outcome
from pswsoap.model.messages import with_options
from pswsoap.model.records import to_record
from pswsoap.model.results import Verdict
from pswsoap.model.secrecy import masked
from pswsoap.rules import Refused, Rulebook
from pswsoap.store.database.schema import messages
from pswsoap.store.database.sql import new_reference, to_json
from pswsoap.store.outbox import dialogues, lines
from pswsoap.store.outbox.entries import Entries
from pswsoap.store.outbox.retries import Answers, Key
from pswsoap.store.statuses import Status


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
    rules: Rulebook | None = None
    is_urgent: bool = False
    """The request asked for that."""

    @property
    def size(self) -> int:
        return len(self.messages)

    @cached_property
    def messages(self) -> list[Message]:
        return [item for item in self.items if isinstance(item, Message)]

    @property
    def has_urgent(self) -> bool:
        return self.is_urgent or bool(self.rules and any(map(self.rules.is_urgent, self.messages)))


def submit(connection: Connection, order: Order, now: float) -> list[Verdict]:
    return submit_all(connection, [order], now)[0]


def submit_all(connection: Connection, orders: Sequence[Order], now: float) -> list[list[Verdict]]:
    """Queue the messages of several requests, in order, and return each request's answer."""
    kept = Answers(connection, ((each.partner, each.key) for each in orders if each.key), now)
    entries = Entries(connection, [(each.rules, each.messages) for each in orders], now)
    answers = [_earlier(kept, order) or _answer(order, kept, entries) for order in orders]
    kept.write()
    entries.write()
    return answers


def earlier_answer(connection: Connection, order: Order, now: float) -> list[Verdict] | None:
    """For an order that may not be queued, and may yet be a retry."""
    keys = [(order.partner, order.key)] if order.key else []
    return _earlier(Answers(connection, keys, now), order)


def _earlier(kept: Answers, order: Order) -> list[Verdict] | None:
    return kept.earlier(order.partner, order.key, len(order.items)) if order.key else None


def _answer(order: Order, kept: Answers, entries: Entries) -> list[Verdict]:
    verdicts = [
        _admit(order, item, entries) if isinstance(item, Message) else item for item in order.items
    ]
    if order.key:
        kept.keep(order.partner, order.key, verdicts)
    return verdicts


def _admit(order: Order, message: Message, entries: Entries) -> Verdict:
    reference, detail = new_reference(), ""
    try:
        entries.require_room(order.partner, message)
        if order.reply_range and order.reply_range.serves(message):
            number = dialogues.lend(
                entries.connection,
                order.reply_range,
                order.partner,
                message,
                reference,
                entries.now,
            )
            message, detail = with_options(message, sender=number), f"OK, from {number}"
    except InvalidMessage as error:
        return refusal(error)
    entries.add(
        queued_row(
            order.partner, message, reference, entries.now, order.rules, urgent=order.is_urgent
        ),
        message,
    )
    return Verdict(Outcome.ACCEPTED, reference, detail)


def queued_row(
    partner: str,
    message: Message,
    reference: str,
    now: float,
    rules: Rulebook | None = None,
    *,
    urgent: bool = False,
) -> dict[str, Any]:
    """A deferred message's time to live starts when it falls due."""
    due = max(now, message.deliver_at.timestamp()) if message.deliver_at else now
    expires = due + message.ttl * 60 if message.ttl else None
    urgent = urgent or bool(rules and rules.is_urgent(message))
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
        "urgent": urgent or None,
        "line": lines.line_of(message, is_deferred=due > now, is_urgent=urgent),
    }


def queue_length(connection: Connection, partner: str) -> int:
    waiting = (messages.c.partner == partner, messages.c.send_at > 0)
    return connection.execute(select(func.count()).where(*waiting)).scalar_one()
