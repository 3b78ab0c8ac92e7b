"""The audit log: one row for each action that has changed the store, or was meant to."""

from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import Connection, update

from pswsoap.store.database.schema import actions
from pswsoap.store.database.sql import insert_if_new, storable


class AuditEntry(NamedTuple):
    """What was done. The log outlives `forget`, so no field may hold a person's number."""

    action: str
    target: str
    partner: str | None = None
    """The one partner that it concerns. Users who are limited to that partner see the entry."""
    changed: int | None = None
    """How many things were really changed."""
    reason: str | None = None
    message_reference: str | None = None
    event_id: int | None = None


def record(connection: Connection, actor: str, entry: AuditEntry, now: float) -> None:
    """Write an entry. Call it in the transaction that makes the change."""
    connection.execute(actions.insert(), _row(actor, entry, now))


def accumulate(connection: Connection, actor: str, entry: AuditEntry, now: float, key: str) -> int:
    """Add to the count of the entry with this key, writing it first if need be. Return the total.

    It is for an action that takes several transactions, or whose request may be repeated.
    """
    first = _row(actor, entry, now) | {"key": key, "changed": 0}
    connection.execute(insert_if_new(connection, actions), first)
    more = update(actions).filter_by(key=key).values(changed=actions.c.changed + entry.changed)
    total: int = connection.execute(more.returning(actions.c.changed)).scalar_one()
    return total


def _row(actor: str, entry: AuditEntry, now: float) -> dict[str, object]:
    reason = storable(entry.reason) if entry.reason else None
    return entry._asdict() | {"at": now, "actor": actor, "reason": reason}


def record_action(  # SHIM
    connection: Connection, actor: str, action: str, targets: Sequence[object], now: float
) -> None:
    for each in targets:
        record(connection, actor, AuditEntry(action, str(each)), now)
