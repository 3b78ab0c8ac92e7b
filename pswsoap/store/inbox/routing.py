"""Which partner an event belongs to, also when the settings lack that partner.

The partner may have been renamed, or be new and not yet known to every node. Its events are then
unassigned: they have a `pending_since` and no state, until a node that knows it assigns them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sqlalchemy import Connection, select, update

from pswsoap.model import DeliveryReport, Event, Incoming, Message
from pswsoap.model.numbers import tidy_number
from pswsoap.settings import Policy
from pswsoap.settings.policy import DEFAULT_ACCOUNT
from pswsoap.store.database.schema import events, messages
from pswsoap.store.database.sql import distinct
from pswsoap.store.statuses import pending

_AT_A_TIME = 500

_m, _e = messages.c, events.c
IS_UNASSIGNED = _e.forwarding.is_(None) & _e.pending_since.is_not(None)


class StopReply(NamedTuple):
    """A partner's confirmation of a STOP, and the account in whose queue it starts."""

    partner: str
    message: Message
    account: str


@dataclass(frozen=True)
class RoutedEvent:
    """An event on its way into the store, with what the settings say about it."""

    event: Event
    source: str
    """The interface that it came by."""
    partner: str | None = None
    may_be_reply: bool = False
    """Whether it was sent to a number in a reply range."""
    sender: str | None = None
    """The sender with a country code, also where the gateway gave a national number."""
    stops: Sequence[str] = ()
    """The partners that the sender opts out from."""
    starts: Sequence[str] = ()
    """The partners that the sender opts in to."""
    stop_replies: Sequence[StopReply] = ()
    """The confirmations that partners would send. The likeliest comes first."""
    account: str = DEFAULT_ACCOUNT

    @property
    def person(self) -> str:
        return self.sender or person_of(self.event)


def person_of(event: Event) -> str:
    """Return the number of whoever sent a message, or whom a report is about."""
    return tidy_number(event.sender if isinstance(event, Incoming) else event.receiver)


def unassigned_partners(connection: Connection) -> set[str]:
    """Return the partners that unassigned events were meant for."""
    return set(distinct(connection, _e.partner, IS_UNASSIGNED))


def assign(connection: Connection, partner: str, to: str, now: float, policy: Policy) -> int | None:
    """Give some of `partner`'s unassigned events to `to`, which may be the same partner.

    Return how many of them `to` wants forwarded, or None if there were none to assign.
    """
    first = select(_e.id).where(_e.partner == partner, IS_UNASSIGNED).order_by(_e.id)
    if not (ids := connection.scalars(first.limit(_AT_A_TIME)).all()):
        return None
    chosen, count = update(events).where(_e.id.in_(ids), IS_UNASSIGNED), 0
    if to in policy.forwarded:
        asked = select(_m.id).where(_m.reference == _e.message_reference, _m.receipt).exists()
        is_owed = (_e.kind != DeliveryReport.kind) | (_e.source == "relay")
        wanted = chosen if to in policy.always_reported else chosen.where(is_owed | asked)
        count = connection.execute(wanted.values(partner=to, **pending(now))).rowcount
    connection.execute(chosen.values(pending(None)))
    return count
