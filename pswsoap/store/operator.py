"""What an operator can do to stuck work. Each action is recorded with who took it."""

from collections.abc import Sequence

from sqlalchemy import Connection, select, update

from pswsoap.store import changes
from pswsoap.store.policy import Policy
from pswsoap.store.schema import events, messages
from pswsoap.store.sql import chunks, storable
from pswsoap.store.statuses import Change


def resend(
    connection: Connection, references: Sequence[str], actor: str, now: float, policy: Policy
) -> list[str]:
    """Queue `unknown` messages again, which may send them twice. Return those that were."""
    return _act(connection, Change.RESEND, references, actor, now, policy)


def cancel(
    connection: Connection, references: Sequence[str], actor: str, now: float, policy: Policy
) -> list[str]:
    """Cancel `queued` and `unknown` messages. Return those that were."""
    return _act(connection, Change.CANCEL, references, actor, now, policy)


def replay(connection: Connection, ids: Sequence[int] | None, actor: str, now: float) -> list[int]:
    """Push events to their partners again: these, or with None every dead letter."""
    again = update(events).values(dead_at=None, **changes.pending(now)).returning(events.c.id)
    if ids is None:
        done = list(connection.scalars(again.where(events.c.dead_at.is_not(None))))
    else:
        again = again.where(events.c.forwarding.is_not(None), events.c.push_at.is_(None))
        done = [
            i
            for part in chunks([each for each in ids if 0 < each < 2**63])
            for i in connection.scalars(again.where(events.c.id.in_(part)))
        ]
    changes.record_action(connection, actor, "replay", done, now)
    return sorted(done)


def _act(
    connection: Connection,
    change: Change,
    references: Sequence[str],
    actor: str,
    now: float,
    policy: Policy,
) -> list[str]:
    action = change.name.lower()
    ids = [
        found
        for chunk in chunks([storable(each).strip().lower() for each in references])
        for found in connection.scalars(
            select(messages.c.id).where(messages.c.reference.in_(chunk))
        )
    ]
    rows = changes.apply(connection, change, ids, now, policy, f"{action} by {actor}")
    done = [row.reference for row in rows]
    changes.record_action(connection, actor, action, done, now)
    return done
