"""Whether an incoming text asks to stop, or to start again.

A STOP that is missed breaks the law, so STOP and STOPP count even when a sentence follows. Other
stop words also open ordinary sentences, and count only on their own. START must be beyond doubt.
"""

import re
import unicodedata
from collections.abc import Collection, Iterable
from typing import NamedTuple, Self

Phrase = tuple[str, ...]

STOP_WORDS = (
    *("STOP", "STOPALL", "UNSUBSCRIBE", "OPTOUT", "OPT OUT", "END", "QUIT"),
    *("STOPP", "SLUTT", "AVSLUTT", "AVMELD", "AVMELDING", "MELD AV", "MELD MEG AV"),
    *("STOPPA", "SLUTA", "AVSLUTA", "AVREGISTRERA", "AVANMÄL"),
    *("SLUT", "AFMELD", "FRAMELD"),
)

_PLAIN_STOPS = {("stop",), ("stopp",)}
_START = ("start",)
_COURTESIES = {"takk", "tack", "tak", "thanks", "please", "meg", "mig", "me", "sms"}
_LONGEST = 500
_WORD = re.compile(r"\w+")


def words_of(text: str) -> Phrase:
    return tuple(_WORD.findall(unicodedata.normalize("NFC", text[:_LONGEST]).casefold()))


def check_stop_word(text: str) -> str:
    if words_of(text) in ((), _START):
        raise ValueError("a stop word must have a letter or a digit, and cannot be START")
    return text


def phrases(texts: Iterable[str]) -> frozenset[Phrase]:
    return frozenset(map(words_of, texts))


class ConsentRequest(NamedTuple):
    """What a text says, and to whom on a shared number."""

    keyword: str | None
    words: Phrase
    """Without the keyword."""
    may_go_on: bool
    """It is a question, or longer than what was read."""

    @classmethod
    def read(cls, text: str, keywords: Collection[str | None], stops: Collection[Phrase]) -> Self:
        """A keyword comes first, or else right after the word that stops or starts."""
        words, may_go_on = words_of(text), "?" in text or len(text) > _LONGEST
        is_stop = words[:1] in _PLAIN_STOPS
        if (is_stop or words[:1] == _START) and words[1:] and words[1] in keywords:
            return cls(words[1], words[:1] + words[2:], may_go_on)
        if words and words[0] in keywords:
            # A keyword may itself be a word that stops or starts.
            return cls(words[0], words if is_stop else words[1:] or words, may_go_on)
        bare = _without_courtesies(words)
        if bare[:-1] in stops and bare[-1] in keywords:
            return cls(bare[-1], bare[:-1], may_go_on)
        return cls(None, words, may_go_on)

    @property
    def starts(self) -> bool:
        return self.words == _START and not self.may_go_on

    @property
    def stops_plainly(self) -> bool:
        return self.words[:1] in _PLAIN_STOPS

    def stops(self, stops: Collection[Phrase]) -> bool:
        if self.stops_plainly and self.words[:1] in stops:
            return True
        return self.words in stops or _without_courtesies(self.words) in stops


def _without_courtesies(words: Phrase) -> Phrase:
    while len(words) > 1 and words[-1] in _COURTESIES:
        words = words[:-1]
    return words[1:] if words[:1] == ("please",) else words
