"""Taking messages into the outbox."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, func, select

from pswsoap.errors import InvalidMessage
from pswsoap.model import Message, Outcome
from pswsoap.model.messages import with_options
from pswsoap.model.records import to_record
from pswsoap.model.results import Verdict
from pswsoap.store.database import rowsets
from pswsoap.store.database.schema import messages
from pswsoap.store.database.sql import new_reference, to_json
from pswsoap.store.outbox import dialogues, lines
from pswsoap.store.outbox.retries import Answers, Key
from pswsoap.store.statuses import Status


@dataclass(frozen=True)
class Order:
    """One request from a partner."""

    partner: str
    items: Sequence[Message | Verdict]
    """A message to queue, or the refusal that it has already met."""
    key: Key | None = None
    reply_range: dialogues.ReplyRange | None = None

    @property
    def size(self) -> int:
        return sum(isinstance(item, Message) for item in self.items)


def submit(connection: Connection, order: Order, now: float) -> list[Verdict]:
    return submit_all(connection, [order], now)[0]


def submit_all(connection: Connection, orders: Sequence[Order], now: float) -> list[list[Verdict]]:
    """Queue the messages of several requests, in order, and return each request's answer."""
    rows: list[dict[str, Any]] = []
    kept = Answers(connection, ((each.partner, each.key) for each in orders if each.key), now)
    answers = [
        _earlier(kept, order) or _answer(connection, order, kept, rows, now) for order in orders
    ]
    kept.write()
    if rows:
        rowsets.insert(connection, messages, rows)
    return answers


def earlier_answer(connection: Connection, order: Order, now: float) -> list[Verdict] | None:
    """For an order that may not be queued, and may yet be a retry."""
    keys = [(order.partner, order.key)] if order.key else []
    return _earlier(Answers(connection, keys, now), order)


def _earlier(kept: Answers, order: Order) -> list[Verdict] | None:
    return kept.earlier(order.partner, order.key, len(order.items)) if order.key else None


def _answer(
    connection: Connection, order: Order, kept: Answers, rows: list[dict[str, Any]], now: float
) -> list[Verdict]:
    """Add the messages of an order that is no retry to `rows`."""
    verdicts = []
    for item in order.items:
        if isinstance(item, Message):
            item, row = _admit(connection, order, item, now)
            rows += row
        verdicts.append(item)
    if order.key:
        kept.keep(order.partner, order.key, verdicts)
    return verdicts


def _admit(
    connection: Connection, order: Order, message: Message, now: float
) -> tuple[Verdict, list[dict[str, Any]]]:
    reference, detail = new_reference(), ""
    if order.reply_range and order.reply_range.serves(message):
        try:
            number = dialogues.lend(
                connection, order.reply_range, order.partner, message, reference, now
            )
        except InvalidMessage as error:
            return Verdict(Outcome.REJECTED, detail=str(error)), []
        message, detail = with_options(message, sender=number), f"OK, from {number}"
    row = queued_row(order.partner, message, reference, now)
    return Verdict(Outcome.ACCEPTED, reference, detail), [row]


def queued_row(partner: str, message: Message, reference: str, now: float) -> dict[str, Any]:
    """A deferred message's time to live starts when it falls due."""
    due = max(now, message.deliver_at.timestamp()) if message.deliver_at else now
    expires = due + message.ttl * 60 if message.ttl else None
    return {
        "reference": reference,
        "partner": partner,
        "receiver": message.to,
        "payload": to_json(to_record(message)),
        "status": Status.QUEUED.value,
        "receipt": message.receipt,
        "created_at": now,
        "updated_at": now,
        "due_at": due,
        "send_at": due,
        "check_at": expires,
        "expires_at": expires,
        "line": lines.line_of(message, is_deferred=due > now),
    }


def queue_length(connection: Connection, partner: str) -> int:
    waiting = (messages.c.partner == partner, messages.c.send_at > 0)
    return connection.execute(select(func.count()).where(*waiting)).scalar_one()
