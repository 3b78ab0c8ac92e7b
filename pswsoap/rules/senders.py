"""The senders and short codes that a partner may use."""

from pswsoap.model.numbers import AUTOMATIC_SENDER
from pswsoap.rules.rule import Case, Refusal, Rule


class Senders(Rule):
    name = "senders"

    def judge(self, case: Case) -> Refusal | None:
        message = case.message
        for field, name in (("sender", message.sender), ("short_code", message.short_code)):
            if name and not self._allows(name):
                return self.refusal(f"{name!r} is not among this logon's senders", field)
        return None

    def _allows(self, name: str) -> bool:
        if name in (*(self.settings.senders or ()), self.settings.sender):
            return True
        reply_range = self.settings.reply_range
        return bool(reply_range and (name.upper() == AUTOMATIC_SENDER or reply_range.covers(name)))
