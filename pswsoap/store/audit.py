"""The audit log: one row for each action that has changed the store, or was meant to."""

from collections.abc import Callable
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


def accumulate(
    connection: Connection,
    key: str,
    actor: str,
    describe: Callable[[int], AuditEntry],
    changed: int,
    now: float,
) -> int:
    """Add to the count of the entry with this key, writing it first if need be. Return the total.

    It is for an action that takes several transactions, or whose request may be repeated.
    `describe` gives the entry for a total.
    """
    first = _row(actor, describe(0), now) | {"key": key, "changed": 0}
    connection.execute(insert_if_new(connection, actions), first)
    entry = update(actions).filter_by(key=key)
    more = entry.values(changed=actions.c.changed + changed).returning(actions.c.changed)
    total: int = connection.execute(more).scalar_one()
    connection.execute(entry.values(target=describe(total).target))
    return total


def _row(actor: str, entry: AuditEntry, now: float) -> dict[str, object]:
    reason = storable(entry.reason) if entry.reason else None
    return entry._asdict() | {"at": now, "actor": actor, "reason": reason}
