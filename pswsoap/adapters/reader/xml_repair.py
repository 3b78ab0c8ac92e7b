"""Repairing text that is nearly XML, so that a strict parser takes it with nothing lost.

A character that XML forbids is passed through the parser as an escape, and `unescape` gives it
back. The caller then decides: a submission is refused with the position, an event is repaired.
"""

import re
from dataclasses import dataclass, field
from html.entities import name2codepoint
from itertools import islice

from pswsoap import limits
from pswsoap.adapters.reader.charset import join_surrogates
from pswsoap.errors import LimitExceeded, UnreadableInput, quoted

_MARK = "\ufdd0"  # a noncharacter: legal in XML, and never part of real text
_ESCAPED = re.compile(f"{_MARK}([0-9a-f]+);")
_FORBIDDEN = re.compile(f"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff{_MARK}]")
_PROLOG_ITEMS = re.compile(r"(?:[\s\ufeff\0]++|<\?.*?\?>|<!--.*?-->)*+", re.DOTALL)
_DOCTYPE_TOKEN = re.compile(
    r""""[^"]*+"?|'[^']*+'?|<!--.*?(?:-->|\Z)|<\?.*?(?:\?>|\Z)|[\[\]>]""", re.DOTALL
)
_SUSPECT = re.compile(
    r"(?P<verbatim><!\[CDATA\[.*?(?:\]\]>|\Z)|<!--.*?(?:-->|\Z))"
    r"|&#(?:[xX](?P<hex>[0-9a-fA-F]++)|(?P<decimal>[0-9]++));"
    r"|&(?!(?:amp|lt|gt|quot|apos);)(?:(?P<entity>[A-Za-z_][\w.:\-]{0,40});)?"
    r"|<(?![^\W\d]|[/!?])|\]\]>",
    re.DOTALL,
)
_STRAY = {"&": "&amp;", "<": "&lt;", "]]>": "]]&gt;"}


def strip_prolog(text: str) -> tuple[str, bool]:
    """Cut all before the root, so that no parser sees a DOCTYPE. Positions are kept.

    Also say whether the DOCTYPE declared entities.
    """
    position, declares = _skip_comments(text, 0), False
    if _is_doctype(text, position):
        end = _doctype_end(text, position)
        declares = text.find("<!ENTITY", position, end) >= 0
        position = _skip_comments(text, end)
    if _is_doctype(text, position):
        raise UnreadableInput("the document has more than one DOCTYPE")
    column = position - text.rfind("\n", 0, position) - 1
    return "\n" * text.count("\n", 0, position) + " " * column + text[position:], declares


def _skip_comments(text: str, start: int) -> int:
    found = _PROLOG_ITEMS.match(text, start)
    return found.end() if found else start


def _is_doctype(text: str, start: int) -> bool:
    return text[start : start + 9].upper() == "<!DOCTYPE"


def _doctype_end(text: str, start: int) -> int:
    in_subset = False
    for token in islice(_DOCTYPE_TOKEN.finditer(text, start), limits.XML_MARKS):
        if token[0] in "[]":
            in_subset = token[0] == "["
        elif token[0] == ">" and not in_subset:
            return token.end()
    raise UnreadableInput("the DOCTYPE never ends")


@dataclass
class Repairer:
    """Repairs one document, and lists in `repairs` what it did."""

    declares_entities: bool
    repairs: dict[str, None] = field(default_factory=dict)
    _budget: int = limits.XML_MARKS

    def repair(self, text: str) -> str:
        text = _FORBIDDEN.sub(lambda found: self._escape(ord(found[0])), text.rstrip("\0\x1a \r\n"))
        return _SUSPECT.sub(self._repair_one, text)

    def _repair_one(self, found: re.Match[str]) -> str:
        self._spend()
        if found["verbatim"]:
            return found[0]
        if digits := found["hex"] or found["decimal"]:
            code = int(digits.lstrip("0")[:9] or "0", 16 if found["hex"] else 10)
            if code > 0x10FFFF:
                return self._escape(0xFFFF)  # no character at all, so it is read as a forbidden one
            return self._escape(code) if _FORBIDDEN.match(chr(code)) else f"&#{code};"
        if name := found["entity"]:
            return self._entity(name)
        self.repairs[f"a bare {found[0]} was read as text"] = None
        return _STRAY[found[0]]

    def _entity(self, name: str) -> str:
        if self.declares_entities:
            raise UnreadableInput(
                f"the entity {quoted(name)} is not expanded; write its text in place"
            )
        if name in name2codepoint:
            self.repairs["an HTML entity was read as its character"] = None
            return f"&#{name2codepoint[name]};"
        self.repairs["a bare & was read as text"] = None
        return f"&amp;{name};"

    def _escape(self, code: int) -> str:
        self._spend()
        if code != ord(_MARK):
            self.repairs["it holds characters that XML forbids"] = None
        return f"{_MARK}{code:x};"

    def _spend(self) -> None:
        self._budget -= 1
        if self._budget < 0:
            raise LimitExceeded(f"the document has more than {limits.XML_MARKS} flaws to repair")


def unescape(text: str) -> str:
    """Give back the forbidden characters that `Repairer` escaped."""
    if _MARK not in text:
        return text
    return join_surrogates(_ESCAPED.sub(lambda found: chr(int(found[1], 16)), text))
