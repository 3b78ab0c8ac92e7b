"""Parses a format code into sections of tokens, and chooses the section for a value."""

import operator
import re
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property, lru_cache
from typing import NamedTuple

GAP = "\uffff"
"""Room that only lines things up in a column. Any run of it becomes one space."""

_LONGEST = 255
_TOKEN = re.compile(
    r'"(?P<quoted>[^"]*)"|\\(?P<escaped>.)|(?P<gap>_.|\*\s)|(?P<GENERAL>general)'
    r"|(?P<DATE>am/pm|y+|m+|d+|h+|s+|\[(?:h+|m+|s+)\])|\[(?P<bracket>[^\]]*)\]"
    r"|(?P<DIGIT>[0#?])|(?P<EXPONENT>e[+-])|(?P<MARK>[.,%/])|(?P<TEXT>@)|(?P<end>;)"
    r'|(?P<unknown>[abegnqrw*"\\\[_])|(?P<plain>.)',
    re.IGNORECASE | re.DOTALL,
)
_COLOUR = re.compile(r"black|blue|cyan|green|magenta|red|white|yellow|color ?\d+", re.IGNORECASE)
_CONDITION = re.compile(r"(<=|>=|<>|<|>|=) *(-?[0-9]+(?:\.[0-9]+)?)")
# A currency and a language. Two bytes before that choose digits and a calendar, and 1 is our own.
_CURRENCY = re.compile(
    r"\$([^-]*)(?:-(?:(?:0?[01]0[01]|0?1)(?=[0-9a-f]{4}\Z))?0*([0-9a-f]{1,4})|-([a-z]{1,3}-[a-z]+))?",
    re.IGNORECASE,
)
_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "<>": operator.ne,
}


class Unsure(Exception):
    """There is no telling how a spreadsheet shows this."""


class TokenKind(Enum):
    LITERAL = "shown as it stands"
    DIGIT = "0, # or ?"
    MARK = "a point, comma, per cent sign or slash, whose meaning depends on its place"
    EXPONENT = "E+ or E-"
    GENERAL = "the number, with no format"
    DATE = "a part of a date or a time"
    TEXT = "@"


class Token(NamedTuple):
    kind: TokenKind
    text: str


@dataclass(eq=False)
class FormatSection:
    tokens: list[Token] = field(default_factory=list)
    condition: tuple[str, float] | None = None
    language: str | None = None
    """In lower case: Windows' number for it, as in `414`, or a tag, as in `nb-no`."""

    def has(self, kind: TokenKind) -> bool:
        return kind in self._kinds

    @cached_property
    def _kinds(self) -> list[TokenKind]:
        return [token.kind for token in self.tokens]

    @cached_property
    def is_date(self) -> bool:
        return self.has(TokenKind.DATE)


@lru_cache(maxsize=1024)
def sections(code: str) -> tuple[FormatSection, ...]:
    if not 0 < len(code) <= _LONGEST:
        raise Unsure
    found = [FormatSection()]
    for match in _TOKEN.finditer(code):
        name = match.lastgroup or "unknown"
        if name == "end":
            found.append(FormatSection())
        elif name == "bracket":
            _read_bracket(match[name], found[-1])
        else:
            found[-1].tokens.append(_token(name, match[name]))
    return tuple(found)


def _token(name: str, text: str) -> Token:
    if name == "unknown":
        raise Unsure
    if name.isupper():
        return Token(TokenKind[name], text.lower() if name == "DATE" else text)
    return Token(TokenKind.LITERAL, GAP if name == "gap" else text)


def _read_bracket(text: str, section: FormatSection) -> None:
    if found := _CONDITION.fullmatch(text):
        section.condition = found[1], float(found[2])
    elif found := _CURRENCY.fullmatch(text):
        if found[1]:
            section.tokens.append(Token(TokenKind.LITERAL, found[1]))
        elif language := found[2] or found[3]:
            section.language = language.lower()
    elif not _COLOUR.fullmatch(text):
        raise Unsure


def for_text(found: tuple[FormatSection, ...]) -> FormatSection:
    if sum(kind is TokenKind.TEXT for kind, _ in found[-1].tokens) > 1:
        raise Unsure
    if len(found) == 4 or found[-1].has(TokenKind.TEXT):
        return found[-1]
    return sections("@")[0]


def for_number(found: tuple[FormatSection, ...], value: float) -> tuple[FormatSection, float]:
    """Return the section and the value to show. One for negative numbers writes its own sign."""
    choices = [each for each in found[:3] if not each.has(TokenKind.TEXT)] or sections("General")
    if any(each.condition for each in choices):
        return _by_condition(list(choices), value), value
    if value < 0 and len(choices) > 1:
        return choices[1], -value
    return choices[2 if value == 0 and len(choices) > 2 else 0], value


def _by_condition(choices: list[FormatSection], value: float) -> FormatSection:
    if value < 0 or not choices[0].condition:  # the programs differ on where a minus is kept
        raise Unsure
    for section in choices:
        if section.condition:
            sign, bound = section.condition
            if _COMPARISONS[sign](value, bound):
                return section
        elif section is choices[-1]:
            return section
    raise Unsure
