"""The most that one message may charge."""

from pswsoap.rules.rule import Case, Refusal, Rule


class MaxTariff(Rule):
    name = "max_tariff"

    def judge(self, case: Case) -> Refusal | None:
        most = self.settings.max_tariff
        if case.message.tariff <= most:
            return None
        limit = f"at most {most} øre" if most else "nothing"
        return self.refusal(f"this logon may charge {limit}", "tariff")
