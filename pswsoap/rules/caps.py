"""The rules that cap how much a partner may have queued: to one person, and in one day."""

import logging
from abc import abstractmethod
from datetime import datetime
from typing import ClassVar
from zoneinfo import ZoneInfo

from pswsoap.model import Message
from pswsoap.model.messages import parts_of
from pswsoap.rules.rule import Case, Moment, Rule, RuleRefusal


class PerReceiver(Rule):
    """How often one person may be written to. It also ends a loop between two auto-responders."""

    name = "per_receiver"
    moment = Moment.COMMIT

    def judge(self, case: Case) -> RuleRefusal | None:
        cap = self.settings.per_receiver
        assert cap
        assert case.quotas
        since = case.now - 60 * cap.minutes
        if case.quotas.sent_to(case.message.to, since, case.now) < cap.messages:
            return None
        return self.refusal(
            f"this partner may send one person {cap.messages} messages in {cap.minutes:g} minutes"
        )


log = logging.getLogger(__name__)

WARNING_SHARE = 0.8


class DailyCap(Rule):
    """The most that a partner's messages may add up to in one day, by some `amount` of each."""

    moment = Moment.COMMIT
    unit: ClassVar[str]

    @property
    def cap(self) -> int:
        return int(getattr(self.settings, self.name))

    @abstractmethod
    def amount(self, message: Message) -> int: ...

    def day(self, now: float) -> str:
        return datetime.fromtimestamp(now, ZoneInfo(self.settings.time_zone)).date().isoformat()

    def judge(self, case: Case) -> RuleRefusal | None:
        assert case.quotas
        used, amount = case.quotas.total(self.name, self.day(case.now)), self.amount(case.message)
        if not amount or used + amount <= self.cap:
            return None
        return self.refusal(f"this partner has used {used} of its {self.cap} {self.unit} for today")

    def count(self, case: Case) -> None:
        assert case.quotas
        day, amount = self.day(case.now), self.amount(case.message)
        used = case.quotas.total(self.name, day)
        case.quotas.add(self.name, day, amount)
        if used < WARNING_SHARE * self.cap <= used + amount and not case.quotas.is_dry_run:
            details = {"partner": self.partner, "rule": self.name, "cap": self.cap}
            log.warning("A partner has used 80% of a daily quota", extra=details)


class DailyParts(DailyCap):
    name, unit = "daily_parts", "segments"

    def amount(self, message: Message) -> int:
        return parts_of(message, self.account.part_size)


class DailyTariff(DailyCap):
    name, unit = "daily_tariff", "øre"

    def amount(self, message: Message) -> int:
        return message.tariff
