"""Reply numbers: senders from a range, each of which ties a reply to the message that it answers.

A number is assigned for one receiver only, so a small range serves any number of people.
"""

from dataclasses import dataclass

from sqlalchemy import Connection, delete, select, update

from pswsoap.errors import InvalidMessage
from pswsoap.model import Message
from pswsoap.model.numbers import AUTOMATIC_SENDER, is_between
from pswsoap.store.database.schema import dialogues
from pswsoap.store.database.sql import lock

_d = dialogues.c


@dataclass(frozen=True)
class ReplyRange:
    """The numbers that a partner's messages may be sent from, to tell their replies apart."""

    first: str
    last: str
    keep_seconds: float
    """How long an unanswered number is kept before the same person may be sent it again."""

    def covers(self, number: str) -> bool:
        return is_between(number, self.first, self.last)

    def serves(self, message: Message) -> bool:
        """Whether the message asks for a reply number, or names one itself as its sender."""
        sender = message.sender or ""
        return sender.upper() == AUTOMATIC_SENDER or self.covers(sender)


def choose(
    connection: Connection, numbers: ReplyRange, partner: str, message: Message, now: float
) -> str:
    """Return the number to send a message from, or raise `InvalidMessage`. Nothing is written."""
    lock(connection, f"dialogues {partner}")
    number = message.sender or ""
    return (
        number if numbers.covers(number) else _longest_unused(connection, numbers, message.to, now)
    )


def assign(
    connection: Connection, partner: str, message: Message, reference: str, now: float
) -> None:
    """Tie the message's sender, which `choose` gave, to the message."""
    key = {"person": message.to, "sub_number": message.sender}
    sent_at = max(now, message.deliver_at.timestamp()) if message.deliver_at else now
    connection.execute(delete(dialogues).filter_by(**key))
    connection.execute(
        dialogues.insert(),
        {**key, "partner": partner, "message_reference": reference, "at": sent_at},
    )


def _longest_unused(connection: Connection, numbers: ReplyRange, person: str, now: float) -> str:
    theirs = connection.execute(select(dialogues).filter_by(person=person).order_by(_d.at))
    assigned = {str(row.sub_number): row for row in theirs if numbers.covers(row.sub_number)}
    for value in range(int(numbers.first), int(numbers.last) + 1):
        if (number := str(value).zfill(len(numbers.first))) not in assigned:
            return number
    for number, row in assigned.items():
        if row.answered_at is not None or now - row.at >= numbers.keep_seconds:
            return number
    raise InvalidMessage("sender", "every reply number still awaits this receiver's answer")


def record_reply(
    connection: Connection, person: str, sub_number: str, now: float
) -> tuple[str, str] | None:
    """Note a reply, and return the partner and the reference of the message that it answers."""
    answered = update(dialogues).filter_by(person=person, sub_number=sub_number)
    row = connection.execute(
        answered.values(answered_at=now).returning(_d.partner, _d.message_reference)
    ).first()
    return None if row is None else (row.partner, row.message_reference)
