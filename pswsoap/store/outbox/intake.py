"""Taking messages into the outbox."""

import json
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
from pswsoap.store.database.schema import idempotency, messages
from pswsoap.store.database.sql import lock, new_reference, to_json
from pswsoap.store.outbox import dialogues, lines
from pswsoap.store.statuses import Status

_OTHER_CONTENT = Verdict(
    Outcome.REJECTED, detail="This Idempotency-Key has been used for a request with other content."
)


@dataclass(frozen=True)
class Order:
    """One request from a partner."""

    partner: str
    items: Sequence[Message | Verdict]
    """A message to queue, or the refusal that it has already met."""
    key: str | None = None
    digest: str = ""
    """Of the content, to tell a retry under `key` from a different request."""
    reply_range: dialogues.ReplyRange | None = None

    @property
    def size(self) -> int:
        return sum(isinstance(item, Message) for item in self.items)


def submit(connection: Connection, order: Order, now: float) -> list[Verdict]:
    return submit_all(connection, [order], now)[0]


def submit_all(connection: Connection, orders: Sequence[Order], now: float) -> list[list[Verdict]]:
    """Queue the messages of several requests, in order, and return each request's answer."""
    rows: list[dict[str, Any]] = []
    answers = [_answer(connection, order, rows, now) for order in orders]
    if rows:
        rowsets.insert(connection, messages, rows)
    return answers


def _answer(
    connection: Connection, order: Order, rows: list[dict[str, Any]], now: float
) -> list[Verdict]:
    """Add the order's messages to `rows`, unless it is a retry."""
    if order.key:
        lock(connection, f"key {order.partner} {order.key}")
        if (earlier := earlier_answer(connection, order)) is not None:
            return earlier
    verdicts = []
    for item in order.items:
        if isinstance(item, Message):
            item, row = _admit(connection, order, item, now)
            rows += row
        verdicts.append(item)
    if order.key:
        answer = to_json([(each.outcome, each.reference, each.detail) for each in verdicts])
        values = {"partner": order.partner, "key": order.key, "digest": order.digest}
        connection.execute(idempotency.insert(), {**values, "verdicts": answer, "created_at": now})
    return verdicts


def earlier_answer(connection: Connection, order: Order) -> list[Verdict] | None:
    earlier = connection.execute(
        select(idempotency).filter_by(partner=order.partner, key=order.key)
    ).first()
    if earlier is None:
        return None
    if earlier.digest != order.digest:
        return [_OTHER_CONTENT] * len(order.items)
    return [Verdict(Outcome(outcome), *rest) for outcome, *rest in json.loads(earlier.verdicts)]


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
