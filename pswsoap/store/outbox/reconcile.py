"""Settling `unknown` messages by their reports.

A report that repeats our reference settles its message exactly. Otherwise, when the gateway's
answer is lost, so is the reference, and the message's report matches nothing.
But the report names the receiver. If only this store sends on the account, it must belong to one of
the attempts to that receiver that are in doubt. A restore breaks that reasoning, since the store
forgets attempts, and so does a message in doubt that changes account: `lost_attempts` names whom
they may have gone to.
"""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import BindParameter, Connection, bindparam, func, select, update

from pswsoap.model import DeliveryReport
from pswsoap.settings import Policy
from pswsoap.store import progress
from pswsoap.store.database import rowsets
from pswsoap.store.database.schema import events, lost_attempts, messages
from pswsoap.store.database.sql import constant, storable, unindexed
from pswsoap.store.outbox import matching, transitions
from pswsoap.store.rows import StoredEvent
from pswsoap.store.statuses import Change, Status

ANYONE = "*"
"""The receiver of the lost attempts that nothing is known about."""

_AT_A_TIME = 200
_MOST_SHOWN = 20

_m, _e, _other = messages.c, events.c, messages.alias("other").c
_WINDOW: BindParameter[float] = bindparam("window")
_LEFT_AT = func.coalesce(_m.left_at, _m.due_at)
_IS_POSSIBLE = (
    _e.number == _m.receiver,
    _e.account == _m.account,
    _e.has_message.is_(None),  # the condition of the index on numbers
    unindexed(_e.unmatched_key) != "",
    _e.received_at >= _LEFT_AT,
)
_IN_TIME = (*_IS_POSSIBLE, _e.received_at < _LEFT_AT + _WINDOW)
_REFERENCES = select(func.count(_e.unmatched_key.distinct())).where(*_IN_TIME).scalar_subquery()
_REPORT = select(func.min(_e.id)).where(*_IN_TIME).scalar_subquery()
_IS_RIVAL = (_other.doubts > 0) & (_other.updated_at > _LEFT_AT - _WINDOW)
_HAS_RIVAL = (
    select(_other.id)
    .where(_other.receiver == _m.receiver, _other.account == _m.account, _other.id != _m.id)
    .where(_IS_RIVAL | (_other.status == Status.SENDING.value))
    .exists()
)
_lost = lost_attempts.c
_LOST = select(_lost.at).where(_lost.receiver.in_([_m.receiver, constant(ANYONE)]))
_HAS_LOST_RIVAL = _LOST.where(_lost.at > _LEFT_AT - _WINDOW).exists()
_MAY_BE_OF_A_LOST_ATTEMPT = _LOST.where(
    _e.received_at.between(_lost.at, _lost.at + Policy.report_seconds)
).exists()
_CERTAIN = (
    select(_m.id, _m.status, _REPORT.label("report"))
    .where(_m.status == constant(Status.UNKNOWN), _m.doubts == 1, _REFERENCES == 1)
    .where(~_HAS_RIVAL, ~_HAS_LOST_RIVAL)
    .limit(_AT_A_TIME)
)
_UNSETTLED = (
    select(_m.id, _m.reference, _m.account, _m.status)
    .where(rowsets.among(_m.reference, "references"))
    .where(unindexed(_m.status).in_([constant(each) for each in Change.ACCEPT.sources]))
    .where((_m.doubts > 0) | (unindexed(_m.status) != constant(Status.REJECTED)))
    .with_for_update()
)


def settle_named(
    connection: Connection,
    arrived: Sequence[tuple[str, DeliveryReport]],
    now: float,
    policy: Policy,
) -> None:
    """Mark as accepted the messages that reports name by our reference, if no answer has yet.

    The caller has the lock for reports.
    """
    named: dict[str, dict[str, DeliveryReport]] = {}
    for account, each in arrived:
        if each.message_reference:
            named.setdefault(matching.our_key(each), {})[account] = each
    for row in connection.execute(_UNSETTLED, {"references": [*named]}).all() if named else ():
        reports = named[row.reference].items()
        if report := next((r for by, r in reports if policy.may_report_for(by, row.account)), None):
            detail = "a report came with this message's reference"
            _accept(connection, row, storable(report.reference), detail, now, policy)


def possible_reports(connection: Connection, message_id: int) -> list[StoredEvent]:
    """Return the unmatched reports that may belong to a message in doubt, the oldest first."""
    query = select(events).where(_m.id == message_id, _m.doubts > 0, *_IS_POSSIBLE)
    query = query.where(~_MAY_BE_OF_A_LOST_ATTEMPT)
    rows = connection.execute(query.order_by(_e.id).limit(_MOST_SHOWN))
    return [StoredEvent.from_row(row) for row in rows]


def anything_certain(connection: Connection, policy: Policy) -> bool:
    """Return whether `settle_certain` has anything to do."""
    return connection.execute(_CERTAIN, {"window": policy.report_seconds}).first() is not None


def settle_certain(connection: Connection, now: float, policy: Policy) -> int:
    """Give each report to the only message that it can belong to. Return how many were settled."""
    matching.lock_for_reports(connection)  # so no attempt's result is being stored meanwhile
    rows = connection.execute(
        _CERTAIN.with_for_update(of=messages), {"window": policy.report_seconds}
    ).all()
    keys = [_accept_by_report(connection, row, now, policy) for row in rows]
    matching.match_waiting(connection, keys, now, policy)
    return len(rows)


def _accept_by_report(connection: Connection, row: Any, now: float, policy: Policy) -> str:
    """Mark a message accepted under its report's reference, and return that as a key."""
    found = connection.execute(select(events).where(_e.id == row.report)).one()
    report = StoredEvent.from_row(found).event
    assert isinstance(report, DeliveryReport)
    reference = storable(report.reference)
    detail = f"inferred: the report with reference {reference} can belong to no other message"
    _accept(connection, row, reference, detail, now, policy)
    return reference.lower()


def _accept(
    connection: Connection, row: Any, reference: str, detail: str, now: float, policy: Policy
) -> None:
    transitions.apply(connection, Change.ACCEPT, [row.id], now, policy, detail)
    values = {"gateway_reference": reference, "gateway_key": reference.lower(), "doubts": 0}
    if row.status != Status.SENDING:
        # The partner has been told otherwise, so it is owed the truth even if it asked for none.
        values["receipt"] = True
    settled = update(messages).where(_m.id == row.id)
    settled = settled.values(**values, check_at=now + policy.report_seconds)
    # With no answer from the gateway, the attempt's start is all that is known of its time.
    waits = connection.execute(settled.returning(_m.priority, _LEFT_AT - _m.due_at))
    progress.note_sent(connection, ((priority, seconds) for priority, seconds in waits))
