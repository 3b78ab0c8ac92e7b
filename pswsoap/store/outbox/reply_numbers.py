"""Reply numbers: senders from a range, each of which ties a reply to the message that it answers.

A number is assigned for one receiver only, so a small range serves any number of people. It is
assigned when its message is admitted, which for a scheduled one is when it falls due.

An assignment counts by its message's status, so no change of status has to write to it:
- While the message waits to leave, the number is kept for it, but no reply is tied to it.
- Once it may have left, the number is reserved until it is answered, or for `keep_seconds`.
- If it ends without having left, the number is free. It can be resent only while that is so.
"""

from collections import defaultdict
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple, Self

from sqlalchemy import Connection, bindparam, case, delete, func, select, update

from pswsoap.model import Message, Outcome
from pswsoap.model.messages import with_options
from pswsoap.model.numbers import is_automatic, is_between
from pswsoap.rules import Refused, RuleRefusal
from pswsoap.settings import PartnerSettings
from pswsoap.store.database.schema import dialogues, history, messages
from pswsoap.store.database.sql import constant, lock, unindexed
from pswsoap.store.statuses import SENT, Status

NONE_FREE = RuleRefusal(
    "reply_numbers", "every reply number still awaits this recipient's answer", "sender"
)
_TAKEN = RuleRefusal(
    "reply_numbers", "its reply number now awaits the answer to another message", "sender"
)

_d, _m = dialogues.c, messages.c
_ITS_MESSAGE = _m.reference == _d.message_reference
_IS_QUEUED = unindexed(_m.status) == constant(Status.QUEUED)
_IS_SENDING = unindexed(_m.status) == constant(Status.SENDING)
_IS_UNKNOWN = unindexed(_m.status) == constant(Status.UNKNOWN)
_IS_SENT = unindexed(_m.status).in_([constant(each) for each in SENT])
_MAY_HAVE_LEFT = _IS_SENT | _IS_SENDING | _IS_UNKNOWN | (_m.doubts > 0)
_MAY_YET_LEAVE = _IS_QUEUED | _IS_SENDING  # an attempt that fails puts it back in the queue
_USED_AT = case((_MAY_YET_LEAVE, bindparam("now")), else_=func.coalesce(_m.left_at, _d.at))
_USES = (
    select(_d.sub_number, _d.message_reference, _USED_AT, _d.answered_at)
    .where(_ITS_MESSAGE, _d.person == bindparam("person"), _IS_QUEUED | _MAY_HAVE_LEFT)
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


class _Use(NamedTuple):
    """A number's assignment to a message that waits to leave, or may have left."""

    number: str
    reference: str
    at: float
    """When the message left, or now if it is queued or being sent."""
    answered_at: float | None

    def reserves(self, numbers: ReplyRange, now: float) -> bool:
        return self.answered_at is None and max(0, now - self.at) < numbers.keep_seconds


class NumberAssigner:
    """Assigns reply numbers within one transaction, whose messages are queued afterwards."""

    def __init__(self, connection: Connection, now: float) -> None:
        self._connection = connection
        self._now = now
        self._assigned: dict[str, list[_Use]] = defaultdict(list)

    def choose(self, numbers: ReplyRange, partner: str, message: Message) -> Message:
        """Return the message with a reply number as its sender, or raise `Refused`."""
        uses = self._uses(numbers, partner, message.to)
        if not is_automatic(message.sender):
            return message
        last_used = {each.number: each.at for each in uses}
        for value in range(int(numbers.first), int(numbers.last) + 1):
            if (number := str(value).zfill(len(numbers.first))) not in last_used:
                return with_options(message, sender=number)
        reserved = {each.number for each in uses if each.reserves(numbers, self._now)}
        if free := [number for number in last_used if number not in reserved]:
            return with_options(message, sender=min(free, key=last_used.__getitem__))
        raise Refused(NONE_FREE)

    def require_own(
        self, numbers: ReplyRange, partner: str, message: Message, reference: str
    ) -> None:
        """Raise `Refused` if a message that is to be resent has lost its number to another."""
        holders = {
            each.reference
            for each in self._uses(numbers, partner, message.to)
            if each.number == message.sender and each.reserves(numbers, self._now)
        }
        if holders and reference not in holders:
            raise Refused(_TAKEN)

    def assign(self, partner: str, message: Message, reference: str) -> None:
        """Assign its sender to a message, and drop the assignments that no reply can be tied to."""
        assert message.sender
        connection, key = self._connection, {"person": message.to, "sub_number": message.sender}
        old = [row.message_reference for row in connection.execute(_SUPERSEDED, key)]
        theirs = delete(dialogues).filter_by(**key)
        connection.execute(theirs.where(_d.message_reference.in_([reference, *old])))
        row = {**key, "partner": partner, "message_reference": reference, "at": self._now}
        connection.execute(dialogues.insert(), row)
        self._assigned[message.to].append(_Use(message.sender, reference, self._now, None))

    def _uses(self, numbers: ReplyRange, partner: str, person: str) -> list[_Use]:
        """Lock the range, and return the person's uses of it, the latest last."""
        lock(self._connection, f"dialogues {partner}")
        rows = self._connection.execute(_USES, {"person": person, "now": self._now})
        uses = (*map(_Use._make, rows), *self._assigned[person])
        return sorted((each for each in uses if numbers.covers(each.number)), key=attrgetter("at"))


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
