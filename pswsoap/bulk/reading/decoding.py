"""From a text file's bytes to its text.

Unicode encodings can be told for sure. An 8-bit one cannot, so it is chosen only when it alone
makes the words look like those of a Western European language, and of no Central European one.
"""

import codecs
import itertools
import re

from pswsoap.errors import UnreadableInput, quoted

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# What Excel's three kinds of CSV are saved in, in Western Europe.
_CODE_PAGES = ("windows-1252", "mac-roman", "cp850")
_CENTRAL_PAGE = "windows-1250"
_SAMPLE = 4096
_WORDS_JUDGED = 2000
_MOST_ODD = 0.2

_HIGH_WORD = re.compile(rb"(?<![A-Za-z])[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*")
_SMALL, _CAPITAL = "a-zß-öø-ýšž", "A-ZÀ-ÖØ-ÝŠŽ"
_NAME = rf"(?:(?:Ma?c|[a-z](?=[A-Z]))?[{_CAPITAL}]?[{_SMALL}]{{1,40}}|[{_CAPITAL}]{{1,40}})"
_NATURAL = re.compile(
    rf"[«“‘„¡¿]?(?:{_NAME}(?:[’´–—\xa0]{_NAME}){{0,5}})?(?:[…®™]|(?<=m)[²³])?[»”“’]?|[–—€£§°½•·©×\xa0]+[A-Za-z]?"
)
# Letters alone that are no word, runs that no Latin script has, and "it's" in the wrong page.
_UNNATURAL = re.compile(
    r"^[^\W\x00-\x7fåÅøØæÆàáéèöº½²³]$|[À-ÿ]{4}|í(?:s|t|re|ll|ve)$|^[¡¿][a-z]|^[ìîÒÏ]|ÿ"
)
# Letters of Windows-1250 where its languages put them, and where no Western language has the
# letter that shares their byte: "Petrović" and not "Petroviæ", "Jiří" and not "Jiøí".
_CENTRAL = re.compile(
    r"""[aeiouyś]ć(?![a-z]{2}) | ć[aeiu] | [aoáí]č | [^gqs]uč | ič(k|$) | č[aiouáí]  # æ è
    | [aeiou]ř[aeiu] | ř[áí] | ^př | [ěůő][^\We] | ň[aeiouá] | ń([^aeiouáéíóú]|$)    # ø ì ù õ ò ñ
    | [ij]ę(?!n) | ę[bdgkwz] | ű[^lmnrst] | ^đ. | ă[^eos] | ţ[aiă]?$                 # ê û ð ã þ
    | \w[^m]ł | ł\w | \w[ąľ] | [aeiouyóęd][źż] | ^[żľ][aeiouy] | ś[^u] | [şť]\w      # signs
    """,
    re.VERBOSE,
)
_NORDIC = re.compile(r"[åà]|(?<![aeiouáéí])[æø](?![aeiouáéí])")


def decode(data: bytes, encoding: str | None) -> tuple[str, str]:
    """The text, and the name of its encoding. A byte-order mark outranks `encoding`."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    name = marked or encoding or _wide(data) or _narrow(data)
    try:
        text = data.decode(name)
    except UnicodeDecodeError as error:
        line = _line_at(data[: error.start].decode(name, "replace"))
        advice = "save it again as CSV UTF-8" if marked else "name its encoding with --encoding"
        raise UnreadableInput(f"line {line} of the file is not {name}; {advice}") from None
    except (LookupError, ValueError):
        raise UnreadableInput(
            f"--encoding {quoted(name)} is unknown; try utf-8 or {', '.join(_CODE_PAGES)}"
        ) from None
    # Old exporters end a file with Ctrl-Z or NUL, and joined files have a mark in the middle.
    text = text.rstrip("\x00\x1a").replace("\ufeff", "")
    _refuse_nul(text)
    return text, name


def _refuse_nul(text: str) -> None:
    before, nul, _ = text.rstrip("\x00").partition("\x00")
    if nul:
        raise UnreadableInput(
            f"line {_line_at(before)} has a NUL character, so the file is neither text nor a "
            "workbook; mend that line, or name the file's encoding with --encoding"
        )


def _wide(data: bytes) -> str | None:
    """Digits and separators in UTF-16 are every other byte NUL."""
    sample = data[:_SAMPLE].rstrip(b"\0")
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) <= len(sample) // 20:
        return None
    if min(even, odd) > len(sample) // 8:
        return "utf-32-le" if odd > even else "utf-32-be"
    return "utf-16-le" if odd > even else "utf-16-be"


def _narrow(data: bytes) -> str:
    _refuse_nul(data.decode("latin-1"))
    try:
        data.decode()
    except UnicodeDecodeError as error:
        return _code_page(data, error.start)
    return "utf-8"


def _code_page(data: bytes, first_flaw: int) -> str:
    found = itertools.islice(_HIGH_WORD.finditer(data), 50 * _WORDS_JUDGED)
    words = list(dict.fromkeys(match[0][:200] for match in found))[:_WORDS_JUDGED]
    odd = {name: sum(_is_odd(word, name) for word in words) for name in _CODE_PAGES}
    best, second = sorted(odd, key=odd.__getitem__)[:2]
    if any(map(_is_utf8, words)):
        raise UnreadableInput(
            f"the file seems to be UTF-8, but line {_line_at(data[:first_flaw].decode())} is not; "
            "mend that line, or name the file's encoding with --encoding"
        )
    central = _central_word(words, best)
    if odd[best] < odd[second] and odd[best] <= _MOST_ODD * len(words) and not central:
        return best
    raise _in_doubt(data, central or words[0])


def _central_word(words: list[bytes], code_page: str) -> bytes | None:
    """One that looks Central European, unless more of them are plainly right in `code_page`."""
    others = [
        word for word in words if not _NORDIC.search(word.decode(code_page, "replace").lower())
    ]
    central = [word for word in others if _is_central(word.decode(_CENTRAL_PAGE, "replace"))]
    return central[0] if len(central) > len(words) - len(others) else None


def _is_central(word: str) -> bool:
    is_word = word.isalpha() and (word.isupper() or word[1:].islower())
    return is_word and bool(_CENTRAL.search(word.lower()))


def _in_doubt(data: bytes, word: bytes) -> UnreadableInput:
    line = _line_at(data[: data.index(word)].decode("latin-1"))
    pages = (*_CODE_PAGES, _CENTRAL_PAGE)
    readings = (f"{quoted(word.decode(name, 'replace'))} in {name}" for name in pages)
    return UnreadableInput(
        f"the file's encoding is in doubt: line {line} has {', '.join(readings)}; "
        "name the right one, or another, with --encoding"
    )


def _is_odd(word: bytes, code_page: str) -> bool:
    text = word.decode(code_page, "replace")
    return not _NATURAL.fullmatch(text) or bool(_UNNATURAL.search(text))


def _is_utf8(word: bytes) -> bool:
    """Some 8-bit pairs are UTF-8 by chance, as in «NÅ», but not those that start like these."""
    return "\ufffd" not in word.decode(errors="replace") and bool(
        re.search(b"[\xc3\xe2\xf0]", word)
    )


def _line_at(before: str) -> int:
    return len(re.findall(r"\r\n?|\n", before)) + 1
