"""No landlines, and none of the premium and satellite numbers that SMS fraud is paid through."""

from pswsoap.model import numbers
from pswsoap.rules.rule import Case, Refusal, Rule


class MobileOnly(Rule):
    name = "mobile_only"

    def judge(self, case: Case) -> Refusal | None:
        if numbers.is_mobile(case.message.to) and numbers.country(case.message.to):
            return None
        return self.refusal("the number is not a mobile one, and this logon sends to no other")
