"""How often one person may be written to. It also ends a loop between two auto-responders."""

from pswsoap.rules.rule import Case, Moment, Refusal, Rule


class PerReceiver(Rule):
    name = "per_receiver"
    moment = Moment.COMMIT

    def judge(self, case: Case) -> Refusal | None:
        cap = self.settings.per_receiver
        assert cap
        assert case.quotas
        since = case.now - 60 * cap.minutes
        if case.quotas.sent_to(case.message.to, since, case.now) < cap.messages:
            return None
        return self.refusal(
            f"this logon may send one person {cap.messages} messages in {cap.minutes:g} minutes"
        )
