"""Whose an incoming message is, and whether it asks to stop or to start again."""

import re

from pswsoap.model import Event, Incoming
from pswsoap.model.numbers import tidy_number
from pswsoap.settings import Settings
from pswsoap.store.inbox import Arrival

_OPENING = re.compile(r"\W*(\w*)(\W*)(\w*)")
_STOP = ("stop", "stopp")


class Router:
    """A keyword beats no keyword, and then the narrowest range wins."""

    def __init__(self, settings: Settings) -> None:
        partners, opting_out = settings.partners.items(), settings.policy.opting_out
        reply_ranges = {name: each.reply_range for name, each in partners if each.reply_range}
        owned = [(rule, name) for name, partner in partners for rule in partner.ranges]
        owned += [(rule, name) for name, rule in reply_ranges.items()]
        self._rules = sorted(owned, key=lambda pair: (not pair[0].keyword, pair[0].size))
        self._reply_ranges = list(reply_ranges.values())
        self._opting_out = opting_out
        # With no number to be told apart by, these would otherwise never hear a STOP.
        self._numberless = opting_out - {name for _, name in owned}

    def route(self, event: Event, source: str) -> Arrival:
        if not isinstance(event, Incoming):
            return Arrival(event, source)
        number = tidy_number(event.receiver)
        rules = [(rule, name) for rule, name in self._rules if rule.covers(number)]
        keyword, command = _read(event.summary, {rule.keyword for rule, _ in rules})
        owner = next((name for rule, name in rules if rule.keyword in (keyword, None)), None)
        # A bare STOP to a shared number cannot say whom it means, so it means all of them.
        meant = {owner} if keyword else {name for _, name in rules} | self._numberless
        names = sorted(self._opting_out.intersection(meant))
        return Arrival(
            event,
            source,
            owner,
            may_be_reply=any(rule.covers(number) for rule in self._reply_ranges),
            stops=names if command == "stop" else (),
            starts=names if command == "start" else (),
        )


def _read(text: str, keywords: set[str | None]) -> tuple[str | None, str | None]:
    """The keyword and the command among a message's first two words, in either order."""
    opening = _OPENING.match(text[:500].casefold())
    assert opening
    first, gap, second = opening.groups()
    if first in _STOP:
        return next((word for word in (second, first) if word in keywords), None), "stop"
    # Consent must be meant: "Start bilen" is a sentence, but "Start. Takk" is a request.
    if first == "start" and (not second or gap != " " or second in keywords):
        return next((word for word in (second, first) if word in keywords), None), "start"
    if first not in keywords:
        return None, None
    return first, "stop" if second in _STOP else "start" if second == "start" else None
