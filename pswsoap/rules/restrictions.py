"""The rules that judge a message by itself: its charge, its sender and its receiver."""

from pswsoap.model import numbers
from pswsoap.rules.rule import Case, Rule, RuleRefusal
from pswsoap.settings import PartnerSettings


class MaxTariff(Rule):
    """The most that one message may charge."""

    name = "max_tariff"

    def judge(self, case: Case) -> RuleRefusal | None:
        most = self.settings.max_tariff
        if case.message.tariff <= most:
            return None
        limit = f"at most {most} øre" if most else "nothing"
        return self.refusal(f"this partner may charge {limit}", "tariff")


class Senders(Rule):
    """The senders and short codes that a partner may use."""

    name = "senders"

    def judge(self, case: Case) -> RuleRefusal | None:
        message = case.message
        for field, name in (("sender", message.sender), ("short_code", message.short_code)):
            if name and not self._allows(name):
                return self.refusal(f"{name!r} is not among this partner's sender IDs", field)
        return None

    def _allows(self, name: str) -> bool:
        if name in (*(self.settings.senders or ()), self.settings.sender):
            return True
        reply_range = self.settings.reply_range
        return bool(reply_range and (numbers.is_automatic(name) or reply_range.covers(name)))


class ReplyNumbers(Rule):
    """Refuses `AUTO` as the sender if there is no number to put in its place.

    A firm that is really called Auto has the name in its `sender` or `senders`.
    """

    name = "reply_numbers"

    @classmethod
    def is_set(cls, settings: PartnerSettings) -> bool:
        return True

    def judge(self, case: Case) -> RuleRefusal | None:
        sender, own = case.message.sender, self.settings
        if not numbers.is_automatic(sender) or own.reply_range:
            return None
        if sender in (*(own.senders or ()), own.sender):
            return None
        return self.refusal(f"this partner has no number to put in place of {sender!r}", "sender")


class Countries(Rule):
    """The countries that a partner may send to. Several may share a calling code, as +1 and +44."""

    name = "countries"

    def judge(self, case: Case) -> RuleRefusal | None:
        allowed, country = self.settings.countries or (), numbers.country(case.message.to)
        if country in allowed:
            return None
        place = f"in {country}" if country else "in no known country"
        return self.refusal(
            f"the number is {place}, and this partner sends to {', '.join(allowed)}"
        )


class MobileOnly(Rule):
    """Refuses landlines, and the premium and satellite numbers that SMS fraud is paid through."""

    name = "mobile_only"

    def judge(self, case: Case) -> RuleRefusal | None:
        if numbers.is_mobile(case.message.to) and numbers.country(case.message.to):
            return None
        return self.refusal("the number is not a mobile one, and this partner sends to no other")
