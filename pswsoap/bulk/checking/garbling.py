"""Letters that a wrong encoding has garbled, before the file was saved."""

import html
import re
from functools import lru_cache

from pswsoap.errors import quoted

# A letter of UTF-8 has become several signs, or a control character.
_PERHAPS_GARBLED = re.compile("[^\x00-\x7f]{2}|[\x80-\x9f]|[ÃÂ] ")
# ftfy lets some of these pass in a short text, such as a name.
_NORDIC = {
    letter.encode().decode(page): letter
    for letter in "æøåäöéüÆØÅÄÖ"
    for page in ("cp1252", "mac-roman", "cp437", "cp850")
}
_NORDIC_PAIR = re.compile("|".join(_NORDIC))
# One sign in mid-word: Mac Roman or code page 850 read as Windows-1252, or that as Mac Roman.
_SWAPS = dict(zip("¿›¯Œ†Â¾Ê", "øøøåååææ", strict=True))
_SWAPPED = re.compile(f"[{''.join(_SWAPS)}](?:(?<=[A-Za-z].)(?=[a-z])|(?<=[a-z][ŒÂÊ]))")
_ENTITY = re.compile(r"&(?:[A-Za-z]{2,8}|#[0-9]{2,6}|#x[0-9A-Fa-f]{2,5});")
# A question mark in mid-word. A link has more than letters around its own.
_LOST = re.compile(r"(?<!\S)[^\W\d]+\?[a-z]+(?![^\s,.!])(?!\.\S)")


def flaw(text: str, *, is_typed: bool) -> str | None:
    """Goes on from "the text". What `is_typed` just now has been through no other program."""
    if (meant := _meant(text)) != text:
        pairs = zip(text.split(" "), meant.split(" "), strict=False)
        if words := next((pair for pair in pairs if pair[0] != pair[1]), None):
            seen, word = map(quoted, words)
            return f"has {seen}, which is {word} in a wrong encoding; retype it"
    if "?" in text and not is_typed and (lost := _LOST.search(text)):
        return f"has {quoted(lost[0])}, which seems to have lost a letter; retype it"
    return None


def _meant(text: str) -> str:
    if not text.isascii():
        text = _mended(text) if _PERHAPS_GARBLED.search(text) else text
        text = _SWAPPED.sub(lambda found: _SWAPS[found[0]], text)
    return _ENTITY.sub(_unescaped, text) if "&" in text else text


def _unescaped(entity: re.Match[str]) -> str:
    """`html` would also find a shorter name at the start of an unknown one, as in `&notat;`."""
    letter = html.unescape(entity[0])
    return letter if len(letter) == 1 else entity[0]


@lru_cache(maxsize=4096)
def _mended(text: str) -> str:
    import ftfy  # slow to import, and most lists never need it

    meant = ftfy.fix_encoding(text)
    return meant if meant != text else _NORDIC_PAIR.sub(lambda found: _NORDIC[found[0]], text)
