"""The rejection breaker in the store: counting answers, making trials, and unblocking.

`streaks` decides when it opens and closes.
"""

import dataclasses
import random
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sqlalchemy import Connection, delete, func, select

from pswsoap.model import Outcome
from pswsoap.store import blocking
from pswsoap.store.database import schema
from pswsoap.store.database.schema import messages
from pswsoap.store.database.sql import distinct, from_json, lock, storable, to_json
from pswsoap.store.outbox.streaks import LONGEST_HOLD, Streak, Traits, counted

_m = messages.c
_STREAKS = select(schema.streaks).order_by(schema.streaks.c.trait)


class Answer(NamedTuple):
    """What the gateway said of one message."""

    traits: Traits
    outcome: Outcome
    reason: str


def streaks(connection: Connection) -> list[Streak]:
    rows = connection.execute(_STREAKS)
    return [Streak(trait, frozenset(from_json(shared)), *rest) for trait, shared, *rest in rows]


def in_force(connection: Connection, now: float) -> list[Streak]:
    return [streak for streak in streaks(connection) if streak.holds(now)]


def count_blocked(connection: Connection, traits: Sequence[str]) -> int:
    return connection.execute(select(func.count()).where(_m.held_by.in_(traits))).scalar_one()


def learn(connection: Connection, answers: Iterable[Answer], left_at: float, now: float) -> None:
    """Count one batch's answers, in their order."""
    lock(connection, "streaks")
    before = {streak.trait: streak for streak in streaks(connection)}
    after = {trait: s for trait, s in before.items() if now < s.tried_at + 2 * LONGEST_HOLD}
    for traits, outcome, reason in answers:
        for trait in counted(traits):
            if outcome is Outcome.REJECTED:
                streak = after.get(trait) or Streak(trait, traits, "")
                after[trait] = streak.after_rejection(traits, storable(reason), now)
            elif trait in after and (left := after.pop(trait).after_acceptance(left_at, now)):
                after[trait] = left
    changed = [trait for trait in before | after if before.get(trait) != after.get(trait)]
    _save(connection, changed, [after[trait] for trait in changed if trait in after])


def need_review(connection: Connection, now: float) -> bool:
    holding = {streak.trait: streak for streak in in_force(connection, now)}
    return any(
        trait not in holding or holding[trait].is_trial_due(now)
        for trait in distinct(connection, _m.held_by)
    )


def review(connection: Connection, now: float) -> bool:
    """Let go what is no longer held, and begin the trials that are due. Return if there is more."""
    lock(connection, "streaks")
    holding, more = {streak.trait: streak for streak in in_force(connection, now)}, False
    for trait in distinct(connection, _m.held_by):
        if trait not in holding:
            first = select(_m.id).where(_m.held_by == trait).order_by(_m.id).limit(blocking.PAGE)
            more |= blocking.unblock(connection, _m.id.in_(first), now) == blocking.PAGE
        elif holding[trait].is_trial_due(now):
            _begin_trial(connection, holding[trait], now)
    return more


def _begin_trial(connection: Connection, streak: Streak, now: float) -> None:
    chosen = _m.id.in_(_choose(connection, streak)) & (_m.held_by == streak.trait)
    blocking.unblock(connection, chosen, now, as_trial=True)
    tried = dataclasses.replace(streak, trials=streak.trials + 1, tried_at=now)
    _save(connection, [streak.trait], [tried])


def _choose(connection: Connection, streak: Streak) -> Sequence[int]:
    """By turns the newest and some from anywhere, since bad numbers come in runs.

    Those that this hold has not yet tried come first.
    """
    is_held = _m.held_by == streak.trait
    first, last = (
        connection.scalar(select(end(_m.id)).where(is_held)) or 0 for end in (func.min, func.max)
    )
    anywhere = random.randint(first, last)
    held = select(_m.id).where(is_held).order_by(_m.id.desc())
    untried = held.where(func.coalesce(_m.left_at, 0) < streak.since).limit(streak.trial_size)
    queries = [untried.where(_m.id <= anywhere)] * (streak.trials % 2)
    queries += [untried, held.where(_m.id <= anywhere).limit(1)]
    return next(filter(None, (connection.scalars(query).all() for query in queries)), [])


def _save(connection: Connection, traits: Sequence[str], kept: Sequence[Streak]) -> None:
    if traits:
        connection.execute(delete(schema.streaks).where(schema.streaks.c.trait.in_(traits)))
    if kept:
        rows = [vars(each) | {"shared": to_json(sorted(each.shared))} for each in kept]
        connection.execute(schema.streaks.insert(), rows)
