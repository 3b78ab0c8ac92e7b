"""Recognises an incoming text that asks to stop the messages, or to start them again.

A STOP that is missed breaks the law, so STOP and STOPP count even when a sentence follows. Other
stop words also open ordinary sentences, and count only on their own, or among polite words.
START must be beyond doubt.
"""

import re
import unicodedata
from collections.abc import Collection, Iterable
from typing import NamedTuple, Self

Phrase = tuple[str, ...]

STOP_WORDS = (
    *("STOP", "STOPALL", "UNSUBSCRIBE", "OPTOUT", "OPT OUT", "END", "QUIT"),
    *("STOPP", "SLUTT", "AVSLUTT", "AVMELD", "AVMELDING", "MELD AV", "MELD MEG AV", "MELDE MEG AV"),
    *("STOPPA", "SLUTA", "AVSLUTA", "AVREGISTRERA", "AVANMÄL"),
    *("SLUT", "AFMELD", "FRAMELD"),
)

_PLAIN_STOPS = {("stop",), ("stopp",)}
_START = ("start",)
_POLITE_OPENING = re.compile(
    r"(?:(?:hei|hej|hi|hello|hallo|heisann|please|pls|kindly|vennligst|venligst|vänligen|snälla"
    r"|vær så snill(?: å| og)?|kan d(?:u|ere)|jeg vil(?: gjerne)?|jeg ønsker å) )*"
)
# What may follow a stop word: whom and what to stop, thanks, and a signature or a reason.
_POLITE_ENDING = re.compile(
    r"(?: (?:me|meg|mig|sending|texting|å|att|at|sende|skicka|from|fra|från|til|till|to|all|alle"
    r"|this|these|the|your|denne|disse|dette|den|här|deres|list|listen|lista|listan|texts?|messages"
    r"|sms|smser|smsene|er|meldinger|meldingene|beskeder|meddelanden|utsendelser|nyhetsbrevet"
    r"|please|tusen|takk|tack|tak|thanks|thank you))*"
    r"(?: (?:mvh|vh|(?:med )?(?:vennlig |venlig |vänlig )?(?:hilsen|hälsning)|(?:best )?regards)"
    r"(?: \w+){0,4}| (?:jeg (?:vil|ønsker) ikke (?:ha|motta|flere)|i (?:don t|do not) want) .*)?"
)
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
    """An incoming text, read for whether it stops or starts, and for which keyword's partner."""

    keyword: str | None
    words: Phrase
    """Without the keyword."""
    may_go_on: bool
    """It is a question, or longer than what was read."""

    @classmethod
    def read(cls, text: str, keywords: Collection[str | None], stops: Collection[Phrase]) -> Self:
        """Split a text into its keyword and the rest. A keyword comes first, or after the verb."""
        words, may_go_on = words_of(text), "?" in text or len(text) > _LONGEST
        is_stop = words[:1] in _PLAIN_STOPS
        if (is_stop or words[:1] == _START) and words[1:] and words[1] in keywords:
            return cls(words[1], words[:1] + words[2:], may_go_on)
        if words and words[0] in keywords:
            # A keyword may itself be a word that stops or starts.
            return cls(words[0], words if is_stop else words[1:] or words, may_go_on)
        bare = _without_opening(words)
        for stop in stops:
            keyword, *rest = bare[len(stop) :] or ("",)
            if keyword in keywords and _is_politely(stop, (*bare[: len(stop)], *rest)):
                return cls(keyword, stop, may_go_on)
        return cls(None, words, may_go_on)

    @property
    def starts(self) -> bool:
        return self.words == _START and not self.may_go_on

    @property
    def stops_plainly(self) -> bool:
        """Whether it is a STOP that counts whatever the settings' stop words are."""
        return self.stops(_PLAIN_STOPS)

    def stops(self, stops: Collection[Phrase]) -> bool:
        if self.words[:1] in _PLAIN_STOPS and self.words[:1] in stops:
            return True
        versions = {self.words, _without_opening(self.words)}
        return any(_is_politely(stop, words) for words in versions for stop in stops)


def _without_opening(words: Phrase) -> Phrase:
    return tuple(_POLITE_OPENING.sub("", " ".join(words), count=1).split())


def _is_politely(stop: Phrase, words: Phrase) -> bool:
    """Whether the words are the stop phrase, with nothing but polite words after it."""
    if words[: len(stop)] != stop:
        return False
    return bool(_POLITE_ENDING.fullmatch(" ".join(("", *words[len(stop) :]))))
