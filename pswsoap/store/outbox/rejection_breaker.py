"""The rejection breaker: blocks messages of a kind that the gateway keeps rejecting.

It tells a fault of the account from a few bad numbers, without reading the gateway's words. A
message has traits, such as its partner and its sender. On each account, each trait has a breaker,
which counts the rejections in a row that gave the same reason. After many it opens, and keeps off
that account the messages that have every trait that the rejected ones shared. A few of them are let
through as trials, and the breaker closes when one is accepted.
"""

import dataclasses
import random
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from sqlalchemy import Connection, delete, func, select

from pswsoap.breaker import backoff
from pswsoap.model import Message, Outcome, numbers
from pswsoap.settings.policy import DEFAULT_ACCOUNT
from pswsoap.store import blocking
from pswsoap.store.database import schema
from pswsoap.store.database.schema import messages
from pswsoap.store.database.sql import digest, distinct, from_json, lock, storable, to_json
from pswsoap.store.outbox import outages

Traits = frozenset[str]

THRESHOLD = 20  # rejections in a row
LONGEST_OPEN_SECONDS = 3 * 86_400  # a weekend with no credit

_ACCOUNT, _RECEIVER = "account", "receiver "
_LONGEST_PAUSE = 5  # seconds between two trials
_LARGEST_TRIAL = 100
_BRIEF_SECONDS = 10
_PROBATION_SECONDS = 60

_m = messages.c
_BREAKERS = select(schema.streaks).order_by(schema.streaks.c.trait)


def traits_of(account: str, partner: str, message: Message) -> Traits:
    """Return what a message may have in common with others that are rejected."""
    return frozenset(
        {
            _ACCOUNT if account == DEFAULT_ACCOUNT else f"{_ACCOUNT} {account}",
            f"partner {partner}",
            f"sender {message.sender}" if message.sender else "the default sender",
            f"country +{numbers.calling_code(message.to)}",
            "premium" if message.tariff else "no charge",
            "MMS" if message.kind == "mms" else "SMS",
            _RECEIVER + digest(message.to),
        }
    )


def _without_numbers(reason: str) -> str:
    """Blank the numbers in a reason. It may quote a receiver or a balance, yet be the same."""
    return re.sub(r"[\w-]*\d[\w-]*", "#", reason)


@dataclass(frozen=True)
class RejectionBreaker:
    """The state of one trait's breaker. Its fields are the columns of `streaks`."""

    trait: str
    """Its key: the trait that it counts, and its account unless that is the default."""
    shared: Traits
    """The traits that all the rejected messages had."""
    reason: str
    length: int = 0
    """How many rejections in a row there have been."""
    bearable: int = THRESHOLD
    """The `length` at which it opens."""
    trials: int = 0
    since: float = 0
    """When it opened; while it is closed, when `bearable` was raised."""
    tried_at: float = 0

    @property
    def is_tripped(self) -> bool:
        """Whether enough have been rejected. Rejections of one person alone never are."""
        return self.length >= self.bearable and not any(map(_is_receiver, self.shared))

    @property
    def likeness(self) -> str:
        """The shared traits but the account, in words for an operator."""
        others = self.shared - {_account_in(self.shared)}
        return ", ".join(sorted(others, key=str.lower)) or "all"

    @property
    def account(self) -> str:
        return _account_in(self.shared).removeprefix(_ACCOUNT).strip() or DEFAULT_ACCOUNT

    @property
    def trial_size(self) -> int:
        """How many to try next. It grows, so that a good number among many bad ones is found."""
        return min(1 + self.trials // 8, _LARGEST_TRIAL)

    def is_open(self, now: float) -> bool:
        return self.is_tripped and now < self.since + LONGEST_OPEN_SECONDS

    def covers(self, traits: Traits, now: float) -> bool:
        """Whether it blocks a message with these traits."""
        return self.is_open(now) and self.shared <= traits

    def explains(self, reason: str) -> bool:
        """Whether a rejection gave the reason that this breaker counts."""
        return _without_numbers(reason) == _without_numbers(self.reason)

    def is_trial_due(self, now: float) -> bool:
        pause = backoff(self.trials, 0.25, _LONGEST_PAUSE)
        return self.is_open(now) and now >= self.tried_at + pause

    def after_rejection(self, traits: Traits, reason: str, now: float) -> Self:
        """Return the breaker's state after a rejection."""
        if self.is_tripped:  # only an acceptance ends it, whatever the reason has become
            return replace(self, shared=self.shared & traits, reason=reason)
        goes_on = self.length and self.explains(reason)
        longer = replace(
            self,
            shared=self.shared & traits if goes_on else traits,
            reason=reason,
            length=self.length + 1 if goes_on else 1,
            bearable=self.bearable if self._is_on_probation(now) else THRESHOLD,
            tried_at=now,
        )
        return replace(longer, since=now) if longer.is_tripped else longer

    def after_acceptance(self, left_at: float, now: float) -> Self | None:
        """Return the breaker's state after a success, or None to reset it.

        A success soon after it opened shows that bad numbers were to blame. More of them may
        follow, so for a while it takes a much longer run to open it again.
        """
        if not self.is_tripped:
            return replace(self, length=0) if self._is_on_probation(now) else None
        if left_at < self.since:  # it may have had the last of the credit
            return self
        if now < self.since + _BRIEF_SECONDS:
            return replace(self, length=0, trials=0, bearable=10 * self.bearable, since=now)
        return None

    def _is_on_probation(self, now: float) -> bool:
        return self.bearable > THRESHOLD and now < self.since + _PROBATION_SECONDS


def _breaker_traits(traits: Traits) -> list[str]:
    """Return the keys of the breakers that count a message with these traits."""
    account = _account_in(traits)
    prefix = "" if account == _ACCOUNT else f"{account}: "
    return [prefix + trait for trait in traits if not _is_receiver(trait)]


def _account_in(traits: Traits) -> str:
    return next((trait for trait in traits if trait.startswith(_ACCOUNT)), _ACCOUNT)


def _is_receiver(trait: str) -> bool:
    return trait.startswith(_RECEIVER)


class GatewayAnswer(NamedTuple):
    """What the gateway said of one message."""

    traits: Traits
    outcome: Outcome
    reason: str


def load(connection: Connection) -> list[RejectionBreaker]:
    rows = connection.execute(_BREAKERS)
    return [
        RejectionBreaker(trait, frozenset(from_json(shared)), *rest)
        for trait, shared, *rest in rows
    ]


def open_breakers(connection: Connection, now: float) -> list[RejectionBreaker]:
    return [breaker for breaker in load(connection) if breaker.is_open(now)]


def awaits_trial(connection: Connection, breaker: RejectionBreaker, now: float) -> bool:
    """Return whether a trial is due, and no message is blocked that could be it."""
    blocked = select(_m.id).where(_m.held_by == breaker.trait).limit(1)
    return breaker.is_trial_due(now) and connection.scalar(blocked) is None


def count_blocked(connection: Connection, traits: Sequence[str]) -> int:
    return connection.execute(select(func.count()).where(_m.held_by.in_(traits))).scalar_one()


def record_answers(
    connection: Connection, answers: Iterable[GatewayAnswer], left_at: float, now: float
) -> None:
    """Count one batch's answers, in their order."""
    lock(connection, "streaks")
    before = {breaker.trait: breaker for breaker in load(connection)}
    after = {trait: s for trait, s in before.items() if now < s.tried_at + 2 * LONGEST_OPEN_SECONDS}
    for traits, outcome, reason in answers:
        for trait in _breaker_traits(traits):
            if outcome is Outcome.REJECTED:
                breaker = after.get(trait) or RejectionBreaker(trait, traits, "")
                after[trait] = breaker.after_rejection(traits, storable(reason), now)
            elif trait in after and (left := after.pop(trait).after_acceptance(left_at, now)):
                after[trait] = left
    changed = [trait for trait in before | after if before.get(trait) != after.get(trait)]
    _save(connection, changed, [after[trait] for trait in changed if trait in after])


def outage_key(account: str) -> str:
    """Return what stands for a breaker's key in the blocks that last while an account is down."""
    return f"outage {account}"


def _keys_to_review(connection: Connection) -> list[str]:
    """Return the keys that block messages, but for those of the accounts that are still down."""
    keys = distinct(connection, _m.held_by)
    down = set(map(outage_key, outages.in_force(connection))) if keys else set()
    return [key for key in keys if key not in down]


def needs_review(connection: Connection, now: float) -> bool:
    """Return whether `review` has anything to do."""
    opened = {breaker.trait: breaker for breaker in open_breakers(connection, now)}
    return any(
        trait not in opened or opened[trait].is_trial_due(now)
        for trait in _keys_to_review(connection)
    )


def review(connection: Connection, now: float) -> bool:
    """Unblock what no open breaker covers, and begin due trials. Return whether there is more."""
    lock(connection, "streaks")
    opened, more = {breaker.trait: breaker for breaker in open_breakers(connection, now)}, False
    for trait in _keys_to_review(connection):
        if trait not in opened:
            first = select(_m.id).where(_m.held_by == trait).order_by(_m.id).limit(blocking.PAGE)
            more |= blocking.unblock(connection, _m.id.in_(first), now) == blocking.PAGE
        elif opened[trait].is_trial_due(now):
            _begin_trial(connection, opened[trait], now)
    return more


def _begin_trial(connection: Connection, breaker: RejectionBreaker, now: float) -> None:
    chosen = _m.id.in_(_choose_for_trial(connection, breaker)) & (_m.held_by == breaker.trait)
    blocking.unblock(connection, chosen, now, as_trial=True)
    tried = dataclasses.replace(breaker, trials=breaker.trials + 1, tried_at=now)
    _save(connection, [breaker.trait], [tried])


def _choose_for_trial(connection: Connection, breaker: RejectionBreaker) -> Sequence[int]:
    """Choose blocked messages to try: by turns the newest and some from anywhere.

    Bad numbers come in runs, so one place is not enough. Those that have not been tried since the
    breaker opened come first.
    """
    is_blocked = _m.held_by == breaker.trait
    first, last = (
        connection.scalar(select(end(_m.id)).where(is_blocked)) or 0 for end in (func.min, func.max)
    )
    anywhere = random.randint(first, last)
    blocked = select(_m.id).where(is_blocked).order_by(_m.id.desc())
    untried = blocked.where(func.coalesce(_m.left_at, 0) < breaker.since).limit(breaker.trial_size)
    queries = [untried.where(_m.id <= anywhere)] * (breaker.trials % 2)
    queries += [untried, blocked.where(_m.id <= anywhere).limit(1)]
    return next(filter(None, (connection.scalars(query).all() for query in queries)), [])


def _save(connection: Connection, traits: Sequence[str], kept: Sequence[RejectionBreaker]) -> None:
    if traits:
        connection.execute(delete(schema.streaks).where(schema.streaks.c.trait.in_(traits)))
    if kept:
        rows = [vars(each) | {"shared": to_json(sorted(each.shared))} for each in kept]
        connection.execute(schema.streaks.insert(), rows)
