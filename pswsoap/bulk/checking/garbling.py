"""Finds letters that a wrong encoding has garbled, before the file was saved or as it was read."""

import html
import itertools
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache

from pswsoap.bulk.checking.suspicions import Anomaly, Suspicion
from pswsoap.bulk.reading.delimited import CENTRAL_PAGE, WESTERN_PAGES
from pswsoap.errors import quoted

# A letter of UTF-8 has become several signs, or a control character.
_PERHAPS_UTF8 = re.compile("[^\x00-\x7f]{2}|[\x80-\x9f]|[ÃÂ] ")
# ftfy lets some of these pass in a short text, such as a name.
_NORDIC = {
    letter.encode().decode(page): letter
    for letter in "æøåäöéüÆØÅÄÖ"
    for page in (*WESTERN_PAGES, "cp437")
}
_NORDIC_PAIR = re.compile("|".join(_NORDIC))
_WORD = re.compile("(?<![A-Za-z])[A-Za-z]*[^\x00-\x7f][A-Za-z\x80-\uffff]*")
_MISSPELT = re.compile(
    r"[A-Za-z][^\x00-\x7fÀ-ž–—‘’´…][A-Za-z]"  # a sign inside a word, but no dash or the like
    r"|^[¯£┼][A-Za-z]{2}|[a-ln-z][³¿¾¯┐]$"  # or at either end
    r"|[a-z][ŒÂÊÈŸÕŽ]|[A-Z][ŒÂÊÈŸ][a-z]|[A-Z][ÿƒ]|[A-Z]š[A-Z]"  # a letter in the wrong case
)
# What ć ř č ń ě ő ă ś, Cyrillic, and the other pages' æ and ö become in Windows-1252. A right text
# may have these too, as Vietnamese does, so they count only if that encoding was detected.
_MISREAD_AS_WESTERN = re.compile(
    r"iæ$|ø[áí]|[aei]è$|è[aiouáí]|ñ[bcdkst]|ì[a-z]|õ$|ã[b-df-hj-nprt]|œ[clmnpw]"
    r"|(?![æøåÆØÅ]{3})[À-ÿ]{4}|jš|[A-Z][Ž…][A-Z]|\w‘[a-z]"
    r"|[^ODL]’(?![DMST]$|LL|RE|VE)[A-Z]"
)
_NORDIC_WORD = re.compile(r"(?!ü)[a-zæøåäöéü]+(’s)?|[–€]")
_SPELLINGS = {
    **dict.fromkeys(WESTERN_PAGES, _NORDIC_WORD),
    CENTRAL_PAGE: re.compile("[a-záéíóöúüýā-ďē-ž]{3,}"),
    "windows-1251": re.compile("[а-яёєії]{4,}"),
}
_ENTITY = re.compile(r"&(?:[A-Za-z]{2,8}|#[0-9]{2,6}|#x[0-9A-Fa-f]{2,5});")
# A question mark in mid-word. A link has more than letters around its own.
_LOST = re.compile(r"(?<!\S)([^\W\d]+)\?[a-z]+(?![^\s,.!])(?!\.\S)")
_NO_WORD = re.compile("[B-DF-HJ-NP-TV-Z]?[b-df-hj-np-tv-xz]*")


def find(text: str, encoding: str | None = None) -> Iterator[Anomaly]:
    """Yield the garbled words. `encoding` is the file's, if it was detected and may be wrong."""
    if (meant := _mended(text)) != text:
        pairs = zip(text.split(" "), meant.split(" "), strict=False)
        yield from (_garbled(seen, word) for seen, word in pairs if seen != word)
    for seen in () if text.isascii() else _WORD.findall(text):
        if anomaly := _misread(seen, encoding):
            yield anomaly
    if "?" in text and (lost := _LOST.search(text)):
        words = f"has {quoted(lost[0])}, which seems to have lost a letter"
        yield Anomaly(Suspicion.LETTERS, words, is_evidence=bool(_NO_WORD.fullmatch(lost[1])))


def _garbled(seen: str, meant: str, page: str | None = None) -> Anomaly:
    advice = f"retype it, or try {page} with --encoding" if page else "retype it"
    words = f"has {quoted(seen)}, which is {quoted(meant)} in a wrong encoding; {advice}"
    return Anomaly(Suspicion.LETTERS, words)


@lru_cache(maxsize=4096)
def _misread(word: str, encoding: str | None) -> Anomaly | None:
    """Find out whether a word that is oddly spelt is an ordinary one in another code page.

    Few files are in Mac Roman or code page 850, so in those every foreign letter is odd.
    """
    is_foreign = encoding in WESTERN_PAGES[1:] and not _is_spelt(word, _NORDIC_WORD)
    is_misread = encoding == WESTERN_PAGES[0] and _MISREAD_AS_WESTERN.search(word)
    if not (is_foreign or is_misread or _MISSPELT.search(word)):
        return None
    read_as = [encoding] if encoding in WESTERN_PAGES else WESTERN_PAGES
    for wrong, right in itertools.product(read_as, _SPELLINGS):
        with suppress(UnicodeError):
            meant = word.encode(wrong).decode(right)
            if meant != word and _is_spelt(meant, _SPELLINGS[right]):
                return _garbled(word, meant, right if wrong == encoding else None)
    return None


def _is_spelt(word: str, spelling: re.Pattern[str]) -> bool:
    is_one_case = word[1:] in (word[1:].lower(), word[1:].upper() if word[0].isupper() else None)
    return is_one_case and bool(spelling.fullmatch(word.lower()))


def _mended(text: str) -> str:
    """Undo UTF-8 that was read as a code page, and HTML's entities."""
    if not text.isascii() and _PERHAPS_UTF8.search(text):
        text = _as_utf8(text)
    return _ENTITY.sub(_unescaped, text) if "&" in text else text


def _unescaped(entity: re.Match[str]) -> str:
    """`html` would also find a shorter name at the start of an unknown one, as in `&notat;`."""
    letter = html.unescape(entity[0])
    return letter if len(letter) == 1 else entity[0]


@lru_cache(maxsize=4096)
def _as_utf8(text: str) -> str:
    import ftfy  # slow to import, and most lists never need it

    meant = ftfy.fix_encoding(text)
    return meant if meant != text else _NORDIC_PAIR.sub(lambda found: _NORDIC[found[0]], text)
