"""Cancelling by a partner, of its own messages."""

from collections.abc import Sequence

from sqlalchemy import Connection, select, update

from pswsoap.settings import Policy
from pswsoap.stamps import counted
from pswsoap.store import audit
from pswsoap.store.database.schema import messages
from pswsoap.store.database.sql import chunks, storable
from pswsoap.store.outbox import transitions
from pswsoap.store.statuses import Change

_m = messages.c


def own_ids(connection: Connection, partner: str, references: Sequence[str]) -> list[int | None]:
    """Return the id of each reference's message, or None if this partner has no such message."""
    keys = [storable(each).strip().lower() for each in references]
    # The partner is compared here, so that the planner has only the index on reference to take.
    ids = {
        row.reference: row.id
        for chunk in chunks(keys)
        for row in connection.execute(
            select(_m.reference, _m.id, _m.partner).where(_m.reference.in_(chunk))
        )
        if row.partner == partner
    }
    return [ids.get(key) for key in keys]


def withdraw(
    connection: Connection, partner: str, references: Sequence[str], now: float, policy: Policy
) -> None:
    """Cancel those that are queued. An `unknown` one may have been sent, so it is left as it is."""
    ids = sorted(set(filter(None, own_ids(connection, partner, references))))
    actor = f"partner {partner}"
    rows = transitions.apply(connection, Change.WITHDRAW, ids, now, policy, f"cancel by {actor}")
    for chunk in chunks([row.id for row in rows]):
        connection.execute(update(messages).where(_m.id.in_(chunk)).values(withdrawn=True))
    if rows:
        one = rows[0].reference if len(rows) == 1 else None
        target = one or f"{counted(len(rows), 'message')}: by name"
        entry = audit.AuditEntry("cancel", target, partner, len(rows), message_reference=one)
        audit.record(connection, actor, entry, now)
