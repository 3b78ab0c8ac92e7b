"""Telling a fault of the account from a few bad numbers, without reading the gateway's words.

A message has traits, such as its partner and its sender. For each trait, a streak counts the
rejections in a row that gave the same reason. A long one holds back the messages that have every
trait that the rejected ones shared, until one of them is accepted.
"""

import re
from dataclasses import dataclass, replace
from typing import Self

from pswsoap.model import Message, numbers
from pswsoap.store.database.sql import digest

Traits = frozenset[str]

BEARABLE = 20  # rejections in a row
LONGEST_HOLD = 3 * 86_400  # seconds: a weekend with no credit

_ACCOUNT, _RECEIVER = "account", "receiver "
_LONGEST_PAUSE = 5  # seconds between two trials
_LARGEST_TRIAL = 100
_BRIEF_SECONDS = 10
_PROBATION_SECONDS = 60


def traits_of(partner: str, message: Message) -> Traits:
    return frozenset(
        {
            _ACCOUNT,
            f"partner {partner}",
            f"sender {message.sender}" if message.sender else "the default sender",
            f"country +{numbers.calling_code(message.to)}",
            "premium" if message.tariff else "no charge",
            "MMS" if message.kind == "mms" else "SMS",
            _RECEIVER + digest(message.to),
        }
    )


def _gist(reason: str) -> str:
    """A reason may quote a number, a balance or an id, and still be the same."""
    return re.sub(r"[\w-]*\d[\w-]*", "#", reason)


@dataclass(frozen=True)
class Streak:
    trait: str
    shared: Traits
    reason: str
    length: int = 0
    bearable: int = BEARABLE
    trials: int = 0
    since: float = 0
    """When it began to hold; before that, when `bearable` was raised."""
    tried_at: float = 0

    @property
    def is_long(self) -> bool:
        """Rejections of one person alone say nothing of the account."""
        return self.length >= self.bearable and not any(map(_is_receiver, self.shared))

    @property
    def likeness(self) -> str:
        return ", ".join(sorted(self.shared - {_ACCOUNT}, key=str.lower)) or "all"

    @property
    def trial_size(self) -> int:
        """It grows slowly, so that a good number among many bad ones is found in the end."""
        return min(1 + self.trials // 8, _LARGEST_TRIAL)

    def holds(self, now: float) -> bool:
        return self.is_long and now < self.since + LONGEST_HOLD

    def covers(self, traits: Traits, now: float) -> bool:
        return self.holds(now) and self.shared <= traits

    def explains(self, reason: str) -> bool:
        return _gist(reason) == _gist(self.reason)

    def is_trial_due(self, now: float) -> bool:
        pause = min(0.25 * 2.0 ** min(self.trials, 10), _LONGEST_PAUSE)
        return self.holds(now) and now >= self.tried_at + pause

    def after_rejection(self, traits: Traits, reason: str, now: float) -> Self:
        if self.is_long:  # only an acceptance ends it, whatever the reason has become
            return replace(self, shared=self.shared & traits, reason=reason)
        goes_on = self.length and self.explains(reason)
        longer = replace(
            self,
            shared=self.shared & traits if goes_on else traits,
            reason=reason,
            length=self.length + 1 if goes_on else 1,
            bearable=self.bearable if self._is_on_probation(now) else BEARABLE,
            tried_at=now,
        )
        return replace(longer, since=now) if longer.is_long else longer

    def after_acceptance(self, left_at: float, now: float) -> Self | None:
        """None ends it. If a hold ends soon after it began, the numbers were to blame.

        More of them may follow, so for a while a much longer run is borne.
        """
        if not self.is_long:
            return replace(self, length=0) if self._is_on_probation(now) else None
        if left_at < self.since:  # it may have had the last of the credit
            return self
        if now < self.since + _BRIEF_SECONDS:
            return replace(self, length=0, trials=0, bearable=10 * self.bearable, since=now)
        return None

    def _is_on_probation(self, now: float) -> bool:
        return self.bearable > BEARABLE and now < self.since + _PROBATION_SECONDS


def counted(traits: Traits) -> list[str]:
    """The traits that have streaks of their own."""
    return [trait for trait in traits if not _is_receiver(trait)]


def _is_receiver(trait: str) -> bool:
    return trait.startswith(_RECEIVER)
