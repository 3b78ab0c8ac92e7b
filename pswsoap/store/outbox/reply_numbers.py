"""Reply numbers: senders from a range, each of which ties a reply to the message that it answers.

A number is assigned for one receiver only, so a small range serves any number of people. It is
assigned when its message is admitted, which for a scheduled one is when it falls due.

An assignment counts by its message's status, so no change of status has to write to it:
- While the message waits to leave, the number is kept for it, but no reply is tied to it.
- Once it may have left, the number is reserved until it is answered, or for `keep_seconds`.
- If it ends without having left, the number is free.
"""

import math
from dataclasses import dataclass
from typing import Self

from sqlalchemy import Connection, bindparam, case, delete, func, select, update

from pswsoap.model import Message, Outcome
from pswsoap.model.messages import with_options
from pswsoap.model.numbers import is_automatic, is_between
from pswsoap.rules import Refused, RuleRefusal
from pswsoap.settings import PartnerSettings
from pswsoap.store.database.schema import dialogues, history, messages
from pswsoap.store.database.sql import constant, lock, unindexed
from pswsoap.store.statuses import SENT, Status

_NONE_FREE = RuleRefusal(
    "reply_numbers", "every reply number still awaits this receiver's answer", "sender"
)

_d, _m = dialogues.c, messages.c
_ITS_MESSAGE = _m.reference == _d.message_reference
_IS_QUEUED = unindexed(_m.status) == constant(Status.QUEUED)
_IS_SENDING = unindexed(_m.status) == constant(Status.SENDING)
_IS_UNKNOWN = unindexed(_m.status) == constant(Status.UNKNOWN)
_IS_SENT = unindexed(_m.status).in_([constant(each) for each in SENT])
_MAY_HAVE_LEFT = _IS_SENT | _IS_SENDING | _IS_UNKNOWN | (_m.doubts > 0)
_USED_AT = case(
    (_m.id.is_(None), _d.at),  # its message has yet to be written, by this transaction
    (_IS_QUEUED, bindparam("now")),
    (_MAY_HAVE_LEFT, func.coalesce(_m.left_at, _d.at)),
)
_USES = (
    select(_d.sub_number, _USED_AT, _d.answered_at)
    .outerjoin(messages, _ITS_MESSAGE)
    .where(_d.person == bindparam("person"))
    .order_by(_d.at)
)
# The history's ids give the order of sending, whatever the clock has done. An acceptance with no
# routes was inferred afterwards.
_LAST_ATTEMPT = select(func.coalesce(func.max(history.c.id), 0)).where(
    history.c.message_id == _m.id,
    (history.c.what == constant(Outcome.UNKNOWN))
    | ((history.c.what == constant(Outcome.ACCEPTED)) & history.c.routes.is_not(None)),
)
_LATEST_FIRST = (
    select(_d.partner, _d.message_reference)
    .where(_ITS_MESSAGE, _d.person == bindparam("person"), _d.sub_number == bindparam("sub_number"))
    .order_by(_IS_SENDING.desc(), _LAST_ATTEMPT.scalar_subquery().desc())
)
_ANSWERED = _LATEST_FIRST.where(_MAY_HAVE_LEFT).limit(1)
_SUPERSEDED = _LATEST_FIRST.where(_IS_SENT).offset(1)


@dataclass(frozen=True)
class ReplyRange:
    """The numbers that a partner's messages may be sent from, to tell their replies apart."""

    first: str
    last: str
    keep_seconds: float
    """How long an unanswered number is kept before the same person may be sent it again."""

    @classmethod
    def of(cls, partner: PartnerSettings) -> Self | None:
        numbers = partner.reply_range
        return cls(numbers.first, numbers.last, partner.reply_hours * 3600) if numbers else None

    def covers(self, number: str) -> bool:
        return is_between(number, self.first, self.last)

    def serves(self, message: Message) -> bool:
        """Whether the message asks for a reply number, or names one itself as its sender."""
        return is_automatic(message.sender) or self.covers(message.sender or "")


def choose(
    connection: Connection, numbers: ReplyRange, partner: str, message: Message, now: float
) -> Message:
    """Return the message with a reply number as its sender, or raise `Refused`. Writes nothing."""
    lock(connection, f"dialogues {partner}")
    if not is_automatic(message.sender):
        return message
    return with_options(message, sender=_longest_unused(connection, numbers, message.to, now))


def assign(
    connection: Connection, partner: str, message: Message, reference: str, now: float
) -> None:
    """Assign its sender to a message that `choose` gave, and drop what no reply can be tied to."""
    key = {"person": message.to, "sub_number": message.sender}
    if old := [row.message_reference for row in connection.execute(_SUPERSEDED, key)]:
        connection.execute(delete(dialogues).filter_by(**key).where(_d.message_reference.in_(old)))
    connection.execute(
        dialogues.insert(), {**key, "partner": partner, "message_reference": reference, "at": now}
    )


def _longest_unused(connection: Connection, numbers: ReplyRange, person: str, now: float) -> str:
    last_used: dict[str, float] = {}
    reserved = set()
    for number, used_at, answered_at in connection.execute(_USES, {"person": person, "now": now}):
        if used_at is not None and numbers.covers(number):
            last_used[number] = max(used_at, last_used.get(number, -math.inf))
            if answered_at is None and max(0, now - used_at) < numbers.keep_seconds:
                reserved.add(number)
    for value in range(int(numbers.first), int(numbers.last) + 1):
        if (number := str(value).zfill(len(numbers.first))) not in last_used:
            return number
    if free := [number for number in last_used if number not in reserved]:
        return min(free, key=last_used.__getitem__)
    raise Refused(_NONE_FREE)


def record_reply(
    connection: Connection, person: str, sub_number: str, now: float
) -> tuple[str, str] | None:
    """Note a reply. Return the partner and the reference of the last message from that number.

    One whose outcome is not known counts as sent, since a reply can come before the outcome does.
    """
    key = {"person": person, "sub_number": sub_number}
    if (row := connection.execute(_ANSWERED, key).first()) is None:
        return None
    answered = update(dialogues).filter_by(**key, message_reference=row.message_reference)
    connection.execute(answered.values(answered_at=now))
    return row.partner, row.message_reference
