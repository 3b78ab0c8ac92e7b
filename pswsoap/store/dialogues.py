"""Sub-numbers, which tie a reply to the message that it answers.

A number is lent for one person only, so a small range serves any number of people.
"""

from dataclasses import dataclass

from sqlalchemy import Connection, delete, select

from pswsoap.errors import InvalidMessage
from pswsoap.model import Message
from pswsoap.store.schema import dialogues
from pswsoap.store.sql import lock

AUTOMATIC_SENDER = "AUTO"


@dataclass(frozen=True)
class ReplyRange:
    first: str
    last: str
    hold_seconds: float
    """How long a number is kept for its reply before the same person may be sent it again."""


def asks_for_number(message: Message) -> bool:
    return (message.sender or "").upper() == AUTOMATIC_SENDER


def allocate(
    connection: Connection,
    numbers: ReplyRange,
    partner: str,
    message: Message,
    reference: str,
    now: float,
) -> str:
    lock(connection, f"dialogues {partner}")
    number = _longest_unused(connection, numbers, message.to, now)
    key = {"person": message.to, "sub_number": number}
    sent_at = max(now, message.deliver_at.timestamp()) if message.deliver_at else now
    connection.execute(delete(dialogues).filter_by(**key))
    connection.execute(
        dialogues.insert(),
        {**key, "partner": partner, "message_reference": reference, "at": sent_at},
    )
    return number


def _longest_unused(connection: Connection, numbers: ReplyRange, person: str, now: float) -> str:
    column = dialogues.c.sub_number
    lent = select(column, dialogues.c.at).where(
        dialogues.c.person == person, column.between(numbers.first, numbers.last)
    )
    used: dict[str, float] = {
        number: at for number, at in connection.execute(lent) if len(number) == len(numbers.first)
    }
    for value in range(int(numbers.first), int(numbers.last) + 1):
        if (number := str(value).zfill(len(numbers.first))) not in used:
            return number
    oldest = min(used, key=lambda number: used[number])
    if now - used[oldest] < numbers.hold_seconds:
        raise InvalidMessage("sender", "every reply number still awaits this receiver's answer")
    return oldest


def find(connection: Connection, person: str, sub_number: str) -> tuple[str, str] | None:
    """The partner and the reference of the message that a reply to this number answers."""
    query = select(dialogues).filter_by(person=person, sub_number=sub_number)
    row = connection.execute(query).first()
    return None if row is None else (row.partner, row.message_reference)
