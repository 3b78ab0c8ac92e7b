"""What an operator can do to a message. Each action is recorded with who took it."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Row, select, true

from pswsoap.settings import Policy
from pswsoap.store import audit
from pswsoap.store.database.schema import messages
from pswsoap.store.database.sql import chunks, storable
from pswsoap.store.outbox import lists, transitions
from pswsoap.store.statuses import ERASED, Change


def resend(
    connection: Connection, references: Sequence[str], actor: str, now: float, policy: Policy
) -> list[str]:
    """Queue `rejected` and `unknown` messages again. Return those that were."""
    return _act(connection, Change.RESEND, references, actor, now, policy)


def cancel(
    connection: Connection, references: Sequence[str], actor: str, now: float, policy: Policy
) -> list[str]:
    """Cancel `queued` and `unknown` messages. Return those that were."""
    return _act(connection, Change.CANCEL, references, actor, now, policy)


def apply(
    connection: Connection,
    change: Change,
    ids: Sequence[int],
    actor: str,
    now: float,
    policy: Policy,
) -> list[Row[Any]]:
    """Each message's history names the actor. The record of actions is left to the caller."""
    if change is Change.RESEND:
        ids = lists.without_replaced(connection, ids)
    return transitions.apply(
        connection, change, ids, now, policy, f"{change.name.lower()} by {actor}"
    )


def _act(
    connection: Connection,
    change: Change,
    references: Sequence[str],
    actor: str,
    now: float,
    policy: Policy,
) -> list[str]:
    has_text = messages.c.secret.is_distinct_from(ERASED) if change is Change.RESEND else true()
    ids = [
        found
        for chunk in chunks([storable(each).strip().lower() for each in references])
        for found in connection.scalars(
            select(messages.c.id).where(messages.c.reference.in_(chunk), has_text)
        )
    ]
    done = [row.reference for row in apply(connection, change, ids, actor, now, policy)]
    audit.record_action(connection, actor, change.name.lower(), done, now)
    return done
