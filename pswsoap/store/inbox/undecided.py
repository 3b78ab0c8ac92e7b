"""Events for a partner that the settings lacked when they came, and so may or may not be wanted.

The partner may have been renamed, or be new and not yet known to every node. Such an event has a
`pending_since` and no state, until a node that knows its partner decides.
"""

from sqlalchemy import Connection, select, update

from pswsoap.model import DeliveryReport
from pswsoap.settings import Policy
from pswsoap.store.database.schema import events, messages
from pswsoap.store.database.sql import distinct
from pswsoap.store.statuses import pending

_AT_A_TIME = 500

_m, _e = messages.c, events.c
IS_UNDECIDED = _e.forwarding.is_(None) & _e.pending_since.is_not(None)


def partners(connection: Connection) -> set[str]:
    return set(distinct(connection, _e.partner, IS_UNDECIDED))


def decide(
    connection: Connection, partner: str, heir: str, now: float, policy: Policy
) -> int | None:
    """Give some of a partner's to `heir`, which may be itself, and forward those that it wants.

    Return how many those are, or None if there was none to decide.
    """
    first = select(_e.id).where(_e.partner == partner, IS_UNDECIDED).order_by(_e.id)
    if not (ids := connection.scalars(first.limit(_AT_A_TIME)).all()):
        return None
    chosen, count = update(events).where(_e.id.in_(ids), IS_UNDECIDED), 0
    if heir in policy.forwarded:
        asked = select(_m.id).where(_m.reference == _e.message_reference, _m.receipt).exists()
        is_owed = (_e.kind != DeliveryReport.kind) | (_e.source == "relay")
        wanted = chosen if heir in policy.always_reported else chosen.where(is_owed | asked)
        count = connection.execute(wanted.values(partner=heir, **pending(now))).rowcount
    connection.execute(chosen.values(pending(None)))
    return count
