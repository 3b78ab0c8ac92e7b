"""Applying the table of statuses. Every write of `messages.status` goes through here."""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

from sqlalchemy import Connection, Row, Update, bindparam, case, update

from pswsoap.model import DeliveryReport
from pswsoap.model.records import to_record
from pswsoap.settings import Policy
from pswsoap.store import blocking, progress
from pswsoap.store.database import rowsets
from pswsoap.store.database.schema import events, history, messages
from pswsoap.store.database.sql import chunks, constant, new_reference, to_json, unindexed
from pswsoap.store.statuses import ERASED, UNFINISHED, Change, Status, pending_for

# A partner got 200 from us, so it must hear of these whether or not it asked for reports.
_NOTICES = {
    Status.REJECTED: "REJECTD",
    Status.EXPIRED: "EXPIRED",
    Status.UNKNOWN: "UNKNOWN",
    Status.SUPPRESSED: "BARRED",
    Status.CANCELLED: "DELETED",
}
_IN_ORDER = set(blocking.ORDERED_STATUSES)
_IDENTITY = messages.c["id", "reference", "partner", "receiver", "account"]
_PLACE = (messages.c.priority, messages.c.deferred)


@cache
def guarded(change: Change) -> Update:
    """Build the UPDATE for a change. It touches only rows whose status allows the change."""
    sources = [constant(each) for each in change.sources]
    is_source = unindexed(messages.c.status).in_(sources)
    due: Any = bindparam("due") if change.target is Status.QUEUED else None
    return (
        update(messages)
        .where(is_source)
        .values(status=change.target.value, updated_at=bindparam("now"), send_at=due)
        .values(**blocking.NOT_BLOCKED, **_by_status(change.target))
    )


def _by_status(status: Status) -> dict[str, Any]:
    """Return the timer and the `secret` that a message gets with this status.

    A secret is erased when it can no longer be sent. For `unknown`, a timer does that.
    """
    m = messages.c
    is_secret = m.secret.is_not(None)
    timers = {Status.QUEUED: m.expires_at, Status.UNKNOWN: case((is_secret, m.expires_at))}
    erased = {} if status in UNFINISHED else {"secret": case((is_secret, constant(ERASED)))}
    return {"check_at": timers.get(status), **erased}


def apply(
    connection: Connection,
    change: Change,
    ids: Sequence[int],
    now: float,
    policy: Policy,
    detail: str | None = None,
) -> list[Row[Any]]:
    """Make a change to those of the messages whose status allows it, and return their rows.

    It also adds to their history, tells their partners, and unblocks the messages behind them.
    """
    statement = guarded(change).values(detail=detail).returning(*_IDENTITY, *_PLACE)
    changed = [
        row
        for chunk in chunks(ids)
        for row in connection.execute(
            statement.where(messages.c.id.in_(chunk)), {"now": now, "due": now}
        )
    ]
    if changed:
        entry = {"at": now, "what": change.target.value, "detail": detail}
        rowsets.insert(connection, history, [{"message_id": row.id, **entry} for row in changed])
        notify(connection, change.target, changed, now, policy)
        progress.note_steps(connection, ((row.reference, change.target) for row in changed))
        if _IN_ORDER.intersection(change.sources) and change.target not in _IN_ORDER:
            one_each = {(r.partner, r.receiver, r.priority, r.deferred): r.id for r in changed}
            blocking.unblock_next(connection, list(one_each.values()), now)
    return changed


def notify(
    connection: Connection, status: Status, rows: Iterable[Any], now: float, policy: Policy
) -> None:
    """Queue a report for each message whose partner will get none from the gateway."""
    if not (state := _NOTICES.get(status)):
        return
    notices = [
        {
            "uid": new_reference(),
            "kind": DeliveryReport.kind,
            "source": "relay",
            "number": row.receiver,
            "payload": to_json(
                to_record(
                    DeliveryReport(receiver=row.receiver, reference=row.reference, state=state)
                )
            ),
            "received_at": now,
            "message_reference": row.reference,
            "partner": row.partner,
            "account": row.account,
            **pending_for(row.partner, now, policy),
        }
        for row in rows
        if row.partner in policy.forwarded or row.partner not in policy.known
    ]
    if notices:
        rowsets.insert(connection, events, notices)
