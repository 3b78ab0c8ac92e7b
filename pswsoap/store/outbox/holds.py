"""Holding queued messages back, for a rule or a streak of rejections, and letting them go."""

import dataclasses
import random
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, delete, func, select, update

from pswsoap.model import Outcome
from pswsoap.rules import Hold
from pswsoap.store.database import rowsets, schema
from pswsoap.store.database.schema import messages
from pswsoap.store.database.sql import distinct, from_json, lock, storable, to_json
from pswsoap.store.outbox.streaks import LONGEST_HOLD, Streak, Traits, counted
from pswsoap.store.statuses import NEVER, Wait

_AT_A_TIME = 2000
_m = messages.c
_STREAKS = select(schema.streaks).order_by(schema.streaks.c.trait)
_HOLD = update(messages).values(send_at=NEVER, waits_for=Wait.HOLD.value)
_HOLD_UNTIL = update(messages).values(waits_for=Wait.RULE.value, held_by=None)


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


def hold(connection: Connection, held: Sequence[tuple[int, Streak]], now: float) -> None:
    if held:
        rows = [
            {"id": id_, "held_by": by.trait, "detail": f"held: {by.reason}", "updated_at": now}
            for id_, by in held
        ]
        rowsets.update(connection, _HOLD, rows)


def hold_until(connection: Connection, held: Sequence[tuple[int, Hold]], now: float) -> None:
    """Like a deferred message, it is not late before its time."""
    if held:
        rows = [
            {"id": id_, "send_at": by.until, "due_at": by.until, "detail": by.reason}
            for id_, by in held
        ]
        rowsets.update(connection, _HOLD_UNTIL, [row | {"updated_at": now} for row in rows])


def reconsider(connection: Connection, partner: str, before: float, now: float) -> bool:
    """Have rules judge anew what they held before a time. Return whether there may be more."""
    ruled = (_m.waits_for == Wait.RULE.value, _m.updated_at < before)
    waiting = select(_m.id).where(_m.partner == partner, _m.send_at > now, *ruled)
    first = waiting.order_by(_m.send_at, _m.id).limit(_AT_A_TIME)
    again = update(messages).where(_m.id.in_(first), *ruled)
    free = {"send_at": now, "due_at": now, "waits_for": None, "detail": None}
    return connection.execute(again.values(free)).rowcount == _AT_A_TIME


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
            first = select(_m.id).where(_m.held_by == trait).order_by(_m.id).limit(_AT_A_TIME)
            more |= unpark(connection, _m.id.in_(first), _m.held_by == trait) == _AT_A_TIME
        elif holding[trait].is_trial_due(now):
            _begin_trial(connection, holding[trait], now)
    return more


def unpark(connection: Connection, *which: ColumnElement[bool]) -> int:
    """Put messages back in their place in the queue, to be judged anew."""
    free = {"send_at": _m.due_at, "waits_for": None, "held_by": None, "detail": None}
    return connection.execute(update(messages).where(*which).values(free)).rowcount


def _begin_trial(connection: Connection, streak: Streak, now: float) -> None:
    on_trial = {"send_at": _m.due_at, "waits_for": Wait.TRIAL.value}
    chosen = (_m.id.in_(_choose(connection, streak)), _m.held_by == streak.trait)
    connection.execute(update(messages).where(*chosen).values(on_trial))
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
