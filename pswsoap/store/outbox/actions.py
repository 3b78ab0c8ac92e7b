"""Resending and cancelling messages, for an operator or their partner."""

from collections.abc import Sequence

from sqlalchemy import Connection, select, update

from pswsoap.formatting import counted
from pswsoap.rules import Rulebooks, RuleRefusal
from pswsoap.settings import Policy
from pswsoap.store import audit
from pswsoap.store.database.schema import messages
from pswsoap.store.database.sql import chunks, storable, unindexed
from pswsoap.store.outbox import gate, lists, transitions
from pswsoap.store.statuses import ERASED, Change

_m = messages.c


def resend(
    connection: Connection,
    ids: Sequence[int],
    actor: str,
    rules: Rulebooks,
    now: float,
    policy: Policy,
) -> tuple[list[int], dict[int, RuleRefusal]]:
    """Queue `rejected` and `unknown` messages again. Return those that were, and the refusals."""
    done: list[int] = []
    refused: dict[int, RuleRefusal] = {}
    possible = (unindexed(_m.status).in_(Change.RESEND.sources), _m.secret.is_distinct_from(ERASED))
    for chunk in chunks(sorted(lists.without_replaced(connection, ids))):
        query = select(_m.id).where(_m.id.in_(chunk), *possible).with_for_update()
        chosen = connection.scalars(query).all()
        refused |= gate.admit_again(connection, chosen, rules, now, policy)
        going = [id_ for id_ in chosen if id_ not in refused]
        rows = transitions.apply(
            connection, Change.RESEND, going, now, policy, f"resend by {actor}"
        )
        queued = [row.id for row in rows]
        # Its wait begins anew: the time that it lay `rejected` or `unknown` is not the queue's.
        connection.execute(update(messages).where(_m.id.in_(queued)).values(due_at=now))
        done += queued
    return done, refused


def cancel(
    connection: Connection, ids: Sequence[int], actor: str, now: float, policy: Policy
) -> list[int]:
    """Cancel `queued` and `unknown` messages. Return those that were."""
    rows = transitions.apply(connection, Change.CANCEL, ids, now, policy, f"cancel by {actor}")
    return [row.id for row in rows]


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
