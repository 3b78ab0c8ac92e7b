"""Cleans out invisible characters. One makes a text Unicode, at up to three times the price."""

import re
import unicodedata

from pswsoap.model.text import INVISIBLE, is_gsm

_SPACES = "\t\xa0\u2000-\u200a\u202f\u205f"
_BREAKS = "\x85\u2028\u2029"
_UNSEEN = re.compile(
    f"(?P<space>[{_SPACES}])|(?P<break>[{_BREAKS}])|[\x7f\u2800]|{INVISIBLE.pattern}"
)
_SEEN = re.compile(rf"(?!{INVISIBLE.pattern})[^\s\x7f\u2800]")
_DIRECTION = re.compile("[\u061c\u200e\u200f\u202a-\u202e\u2066-\u2069]")
_RIGHT_TO_LEFT = re.compile("(?!\u061c)[\u0590-\u08ff\ufb1d-\ufdff\ufe70-\ufefc]")
_JOINERS = "\u200c\u200d"
# The scripts from Hebrew to Mongolian, which are spelt with joiners and breaks of no width.
_SHAPED = re.compile("[\u0590-\u18af\ufb1d-\ufdff\ufe70-\ufefc]")
# A variation selector or a joiner that is part of an emoji or an ideograph, and a flag's tags.
_SIGN = "[©®‼⁉\u2100-\ud7ff\U0001f000-\U0003ffff]"
_IN_SIGN = re.compile(
    f"(?<={_SIGN})[\ufe00-\ufe0f\U000e0100-\U000e01ef]|\ufe0f(?=\u20e3)"
    f"|(?:(?<={_SIGN})|(?<=\ufe0f))\u200d(?={_SIGN})"
    "|(?<=[🏴\U000e0020-\U000e007e])[\U000e0020-\U000e007f]"
)


def clean(text: str) -> tuple[str, str]:
    """Return the text as it looks, and the characters that were dropped or made plain."""
    if is_gsm(text) or not _UNSEEN.search(text):  # the first is far quicker to tell
        return text, ""
    changed: dict[str, None] = {}
    has_direction = bool(_RIGHT_TO_LEFT.search(text))

    def plain(found: re.Match[str]) -> str:
        if not found.lastgroup and _has_work(text, found.start(), has_direction):
            return found[0]
        changed[found[0]] = None
        return {"space": " ", "break": "\n", None: ""}[found.lastgroup]

    return unicodedata.normalize("NFC", _UNSEEN.sub(plain, text)), "".join(changed)


def is_blank(text: str) -> bool:
    return not _SEEN.search(text)


def _has_work(text: str, at: int, has_direction: bool) -> bool:
    """Whether the text would look different without the character."""
    if _DIRECTION.match(text, at):
        return has_direction
    before, after = text[max(at - 1, 0) : at], text[at + 1 : at + 2]
    neighbours = before + after if text[at] in _JOINERS else before
    return bool(_IN_SIGN.match(text, at) or _SHAPED.search(neighbours))
