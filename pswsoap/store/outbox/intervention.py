"""What an operator can do to a message. Each action is recorded with who took it."""

from collections.abc import Sequence

from sqlalchemy import Connection, select, true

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


def _act(
    connection: Connection,
    change: Change,
    references: Sequence[str],
    actor: str,
    now: float,
    policy: Policy,
) -> list[str]:
    action = change.name.lower()
    has_text = messages.c.secret.is_distinct_from(ERASED) if change is Change.RESEND else true()
    ids = [
        found
        for chunk in chunks([storable(each).strip().lower() for each in references])
        for found in connection.scalars(
            select(messages.c.id).where(messages.c.reference.in_(chunk), has_text)
        )
    ]
    if change is Change.RESEND:
        ids = lists.without_replaced(connection, ids)
    rows = transitions.apply(connection, change, ids, now, policy, f"{action} by {actor}")
    done = [row.reference for row in rows]
    audit.record_action(connection, actor, action, done, now)
    return done
