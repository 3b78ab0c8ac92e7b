"""The countries that a partner may send to. Several may share a calling code, as +1 and +44."""

from pswsoap.model import numbers
from pswsoap.rules.rule import Case, Refusal, Rule


class Countries(Rule):
    name = "countries"

    def judge(self, case: Case) -> Refusal | None:
        allowed, country = self.settings.countries or (), numbers.country(case.message.to)
        if country in allowed:
            return None
        place = f"in {country}" if country else "in no known country"
        return self.refusal(f"the number is {place}, and this logon sends to {', '.join(allowed)}")
