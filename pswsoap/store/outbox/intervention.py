"""Resending and cancelling messages, with who did it in each one's history."""

from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import Connection, select

from pswsoap.rules import Refusal, Rulebooks
from pswsoap.settings import Policy
from pswsoap.store import audit
from pswsoap.store.database.schema import messages
from pswsoap.store.database.sql import chunks, storable, unindexed
from pswsoap.store.outbox import gate, lists, transitions
from pswsoap.store.statuses import ERASED, Change

_m = messages.c


class Resent(NamedTuple):
    references: list[str]
    refused: dict[str, Refusal]
    """By reference, those that could have been resent but for the gate."""


def resend(  # SHIM
    connection: Connection,
    references: Sequence[str],
    actor: str,
    rules: Rulebooks,
    now: float,
    policy: Policy,
) -> Resent:
    """Queue `rejected` and `unknown` messages again, as far as the rules allow."""
    found = _find(connection, references)
    done, refused = resend_ids(connection, sorted(found), actor, rules, now, policy)
    resent = Resent([found[id_] for id_ in done], {found[id_]: why for id_, why in refused.items()})
    audit.record_action(connection, actor, "resend", resent.references, now)
    return resent


def cancel(  # SHIM
    connection: Connection, references: Sequence[str], actor: str, now: float, policy: Policy
) -> list[str]:
    """Cancel `queued` and `unknown` messages. Return those that were."""
    found = _find(connection, references)
    done = [found[id_] for id_ in cancel_ids(connection, sorted(found), actor, now, policy)]
    audit.record_action(connection, actor, "cancel", done, now)
    return done


def resend_ids(
    connection: Connection,
    ids: Sequence[int],
    actor: str,
    rules: Rulebooks,
    now: float,
    policy: Policy,
) -> tuple[list[int], dict[int, Refusal]]:
    """Queue `rejected` and `unknown` messages again. Return those that were, and the refusals."""
    done: list[int] = []
    refused: dict[int, Refusal] = {}
    possible = (unindexed(_m.status).in_(Change.RESEND.sources), _m.secret.is_distinct_from(ERASED))
    for chunk in chunks(sorted(lists.without_replaced(connection, ids))):
        query = select(_m.id).where(_m.id.in_(chunk), *possible).with_for_update()
        chosen = connection.scalars(query).all()
        refused |= gate.admit_again(connection, chosen, rules, now, policy)
        going = [id_ for id_ in chosen if id_ not in refused]
        rows = transitions.apply(
            connection, Change.RESEND, going, now, policy, f"resend by {actor}"
        )
        done += [row.id for row in rows]
    return done, refused


def cancel_ids(
    connection: Connection, ids: Sequence[int], actor: str, now: float, policy: Policy
) -> list[int]:
    """Cancel `queued` and `unknown` messages. Return those that were."""
    rows = transitions.apply(connection, Change.CANCEL, ids, now, policy, f"cancel by {actor}")
    return [row.id for row in rows]


def _find(connection: Connection, references: Sequence[str]) -> dict[int, str]:
    return {
        row.id: row.reference
        for chunk in chunks([storable(each).strip().lower() for each in references])
        for row in connection.execute(select(_m.id, _m.reference).where(_m.reference.in_(chunk)))
    }
