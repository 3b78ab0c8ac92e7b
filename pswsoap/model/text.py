"""Works out which alphabet a text needs, and how many SMS parts it takes."""

import re
from dataclasses import dataclass
from typing import Literal

from pswsoap.errors import InvalidMessage

Encoding = Literal["gsm", "unicode"]

# Plain text passes through Latin-1 on its way to GSM-7, so only what both hold is safe.
GSM_SAFE = (
    "\n\r !\"#$%&'()*+,-./0123456789:;<=>?@ABCDEFGHIJKLMNOPQRSTUVWXYZ_abcdefghijklmnopqrstuvwxyz"
    "¡£¤¥§¿ÄÅÆÇÉÑÖØÜßàäåæèéìñòöøùü"
)
GSM_EXTENSION = "€[]{}\\^~|"

GSM_PART = 134
UNICODE_PART = 67
MOST_PARTS = 16

_GSM_ALONE, _UNICODE_ALONE = 160, 70  # in a text of one part
_NOT_SAFE = re.compile(f"[^{re.escape(GSM_SAFE)}]")
_NOT_GSM = re.compile(f"[^{re.escape(GSM_SAFE + GSM_EXTENSION)}]")
# What XML 1.0 cannot hold in any spelling.
UNSENDABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# What Unicode says to draw as nothing: its default-ignorable code points, and annotation marks.
INVISIBLE = re.compile(
    "[\xad\u034f\u061c\u115f\u1160\u17b4\u17b5\u180b-\u180f\u200b-\u200f\u202a-\u202e\u2060-\u206f"
    "\u3164\ufe00-\ufe0f\ufeff\uffa0\ufff0-\ufffb\U0001bca0-\U0001bca3\U0001d173-\U0001d17a"
    "\U000e0000-\U000e0fff]"
)
# The characters that take two units: an escape and its sign, or a surrogate pair.
DOUBLE: dict[Encoding, re.Pattern[str]] = {
    "gsm": re.compile(f"[{re.escape(GSM_EXTENSION)}]"),
    "unicode": re.compile("[\U00010000-\U0010ffff]"),
}
_PLAIN = str.maketrans(
    dict.fromkeys("‘’‚‛′‹›", "'")
    | dict.fromkeys("“”„‟″«»", '"')
    | dict.fromkeys("‐‑‒–—―−", "-")
    | dict.fromkeys("\u00a0\u2007\u2009\u202f", " ")
    | {"…": "..."}
)
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


@dataclass(frozen=True)
class TextSize:
    """A text's encoding and length, as `measure` finds them."""

    encoding: Encoding
    units: int
    """GSM-7 septets, or UTF-16 code units."""
    parts: int
    """Segments. An estimate: the gateway does the splitting."""
    forced_by: str
    """The characters that rule GSM-7 out, each once."""


def is_gsm(text: str, extension: bool = False) -> bool:
    return not (_NOT_GSM if extension else _NOT_SAFE).search(text)


def measure(
    text: str, *, unicode: bool = False, extension: bool = False, part_size: int = GSM_PART
) -> TextSize:
    """Count a text's units and segments. `extension` trusts the gateway with € [ ] { } \\ ^ ~ |."""
    if not unicode and len(text) <= _GSM_ALONE and not _NOT_SAFE.search(text):  # as most are
        return TextSize("gsm", len(text), 1, "")
    forced_by = "".join(dict.fromkeys((_NOT_GSM if extension else _NOT_SAFE).findall(text)))
    encoding: Encoding = "unicode" if unicode or forced_by else "gsm"
    alone, joined = (_GSM_ALONE, part_size) if encoding == "gsm" else (_UNICODE_ALONE, UNICODE_PART)
    doubles = [found.start() + n for n, found in enumerate(DOUBLE[encoding].finditer(text))]
    units = len(text) + len(doubles)
    parts = 1 if units <= alone else _parts(units, joined, set(doubles))
    return TextSize(encoding, units, parts, forced_by)


def plain_punctuation(text: str) -> str:
    """Replace typographic quotes, dashes and spaces, which would force a text into UCS-2."""
    return text.translate(_PLAIN)


def check_characters(field: str, text: object) -> str:
    if not isinstance(text, str):
        raise InvalidMessage(field, f"must be text, not {type(text).__name__}")
    if flaw := UNSENDABLE.search(text):
        raise InvalidMessage(
            field, f"U+{ord(flaw[0]):04X} at position {flaw.start() + 1} cannot be sent"
        )
    return text


def check_length(text: str, *, unicode: bool, extension: bool) -> None:
    if len(text) * 2 <= MOST_PARTS * UNICODE_PART:
        return
    size = measure(text, unicode=unicode, extension=extension)
    most = MOST_PARTS * (GSM_PART if size.encoding == "gsm" else UNICODE_PART)
    if size.units > most:
        unit = "characters" if size.encoding == "gsm" else "UCS-2 code units"
        raise InvalidMessage("text", f"has {size.units} {unit}; the gateway would cut it at {most}")


def _parts(units: int, size: int, doubles: set[int]) -> int:
    """Count the parts. A character of two units is never split: it goes whole into the next."""
    parts = end = 0
    while end < units:
        parts += 1
        end += size - (size > 1 and end + size - 1 in doubles)
    return parts


def escaped(text: str) -> str:
    """Spell out the characters that could steer a terminal, or reorder a line."""
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text)
