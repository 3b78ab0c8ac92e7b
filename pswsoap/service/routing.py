"""Whose an incoming message is, and whether it asks to stop or to start again."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from pswsoap.model import Event, Incoming
from pswsoap.store.dialogues import is_between
from pswsoap.store.inbox import Arrival, tidy_number

_RULE = re.compile(r"\+?([0-9]{1,20})(?:\s*-\s*\+?([0-9]{1,20}))?(?:\s+(\w+))?")
_OPENING = re.compile(r"\W*(\w*)(\W*)(\w*)")
_STOP = ("stop", "stopp")


@dataclass(frozen=True)
class Rule:
    """A number or a range of numbers, and perhaps the keyword that a message must start with."""

    first: str
    last: str
    keyword: str | None = None

    @classmethod
    def parse(cls, text: str) -> Self:
        match = _RULE.fullmatch(text.strip())
        if not match:
            raise ValueError('must be like "26112", "26112 KEYWORD" or "26112000-26112999"')
        first, last = tidy_number(match[1]), tidy_number(match[2] or match[1])
        if len(first) != len(last) or first > last:
            raise ValueError("a range goes from a number to a higher one of the same length")
        return cls(first, last, match[3] and match[3].casefold())

    @property
    def size(self) -> int:
        return int(self.last) - int(self.first) + 1

    def covers(self, number: str) -> bool:
        return is_between(number, self.first, self.last)

    def overlaps(self, other: "Rule") -> bool:
        return self.covers(other.first) or other.covers(self.first)


class Router:
    """A keyword beats no keyword, and then the narrowest range wins."""

    def __init__(
        self,
        rules: Mapping[str, Sequence[Rule]],
        reply_ranges: Mapping[str, Rule],
        opting_out: frozenset[str],
    ) -> None:
        owned = [(rule, name) for name, theirs in rules.items() for rule in theirs]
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
