"""Bytes to text. Labels are often wrong, so what the bytes prove comes before what they say."""

import codecs
import encodings
import pkgutil
import re
from dataclasses import dataclass
from encodings.aliases import aliases
from functools import cache, lru_cache
from itertools import islice

from pswsoap import limits
from pswsoap.errors import LimitExceeded, UnreadableInput, quoted
from pswsoap.model.text import is_gsm

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# Where the zero bytes fall when a document with no mark starts with two ASCII characters.
_ZEROS = {"x000": "utf-32-le", "000x": "utf-32-be", "x0x0": "utf-16-le", "0x0x": "utf-16-be"}
_EBCDIC_DECLARATION = "<?xm".encode("cp037")
# No semicolon is asked for: one client sends "text/xml charset=ISO-8859-1".
_HEADER_LABEL = re.compile(r"""charset\s*+=\s*+["']?\s*+([\w.:\-]+)""", re.IGNORECASE | re.ASCII)
_DECLARED_LABEL = re.compile(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["']\s*([\w.:\-]+)""", re.I)
_LEGACY = re.compile(r"(iso8859|cp\d|mac-|koi8|shift_jis|euc_|gb|big5|tis-|hp-)")
_SEVEN_BIT = re.compile(r"utf-7|iso-2022-(jp|kr)", re.IGNORECASE | re.ASCII)
_WESTERN = ("iso8859-1", "cp1252", "ascii")
_UTF8_LETTER = re.compile(rb"\xc3[\x80-\xbf]|\xe2\x80[\x80-\xbf]|\xf0\x9f[\x80-\xbf]{2}")
_HALF_EMOJI = re.compile(rb"\xed[\xa0-\xbf]")
_SURROGATE_PAIR = re.compile("[\ud800-\udbff][\udc00-\udfff]")
# As browsers do, Latin-1 is read as Windows-1252, which is what its senders really write.
_WINDOWS = "".join(bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(256))


@dataclass(frozen=True)
class Charset:
    """A way to decode some bytes, and the repair to note if it goes against their label."""

    codec: str
    errors: str = "strict"
    repair: str | None = None

    def decode(self, data: bytes) -> str:
        """Decode the bytes. Any that do not fit become lone surrogates, which are refused later."""
        if self.codec == "cp1252":
            return codecs.charmap_decode(data, "strict", _WINDOWS)[0]
        try:
            text = data.decode(self.codec, self.errors)
        except UnicodeDecodeError as error:
            raise UnreadableInput(f"byte {error.start + 1} is not valid {self.codec}") from None
        return join_surrogates(text) if self.errors == "surrogatepass" else text


_UTF8 = Charset("utf-8")


def decode(body: bytes, content_type: str = "") -> tuple[str, str | None]:
    """Return the text of a body, and the repair that it took, if any."""
    if wide := wide_codec(body):
        unit = 4 if "32" in wide else 2
        body += b"\0" * (-len(body) % unit)
        return Charset(wide, "surrogatepass").decode(body).strip("\0\ufeff"), None
    marked = body.startswith(codecs.BOM_UTF8)
    body = body.removeprefix(codecs.BOM_UTF8).rstrip(b"\0")
    labels = _labels(body[:200], "utf-8" if marked else header_label(content_type))
    charset = choose(body, labels)
    return charset.decode(body), charset.repair


def _labels(head: bytes, header: str | None) -> list[str]:
    if ebcdic := head.startswith(_EBCDIC_DECLARATION):
        head = head.decode("cp037").encode()
    declared = _DECLARED_LABEL.match(head)
    labels = (header, declared and declared[1].decode())
    return [label for label in labels if label] or ["cp037"] * ebcdic


def wide_codec(body: bytes) -> str | None:
    """Return the codec of a body in UTF-16 or UTF-32, or None for any other."""
    head = body[:4]
    if b"\0" not in head and head[:1] not in (b"\xfe", b"\xff"):
        return None
    marked = (codec for mark, codec in _MARKS if head.startswith(mark))
    return next(marked, None) or _ZEROS.get("".join("x" if byte else "0" for byte in head))


def header_label(content_type: str) -> str | None:
    label = _HEADER_LABEL.search(content_type)
    return label[1] if label else None


def choose(data: bytes, labels: list[str]) -> Charset:
    """Pick the reading of data that is not UTF-16 or UTF-32. `labels` come strongest first."""
    if data.isascii():
        return Charset(_codec(labels[0])) if labels and _SEVEN_BIT.fullmatch(labels[0]) else _UTF8
    if _has_too_many_halves(data):
        raise LimitExceeded(f"the document has more than {limits.XML_MARKS} flaws to repair")
    names = [_codec(label) for label in labels]
    said = names[0] if names else None
    if errors := _utf8_errors(data):
        # "Å£" in Latin-1 is also "ţ" in UTF-8. If it reads as a plain SMS, the label is believed.
        if said in _WESTERN and "utf-8" not in names and _high_bytes_are_gsm(data):
            return Charset("cp1252")
        return Charset("utf-8", errors, _mismatch("UTF-8", labels, said in (None, "utf-8")))
    for name in names:
        if name not in _WESTERN and _LEGACY.match(name):
            return Charset(name)
    if said not in _WESTERN and has_utf8_letter(data):
        return Charset("utf-8", "surrogateescape", "some bytes are not UTF-8, though others are")
    if said and said.startswith("?"):
        raise UnreadableInput(f"the charset {quoted(labels[0])} is unknown; send UTF-8")
    return Charset("cp1252", repair=_mismatch("Latin-1", labels, said in (None, *_WESTERN)))


def reads_back_as_latin1(text: str) -> bool:
    """Whether a reader that sniffs would get this text back from its Latin-1 bytes."""
    if text.isascii():
        return True
    if re.search("[^\x00-\x7f\xa0-\xff]", text):
        return False
    data = text.encode("latin-1")
    return not _utf8_errors(data) and not has_utf8_letter(data)


def has_utf8_letter(data: bytes) -> bool:
    """Whether the bytes hold a common UTF-8 sequence that Latin-1 text hardly ever has."""
    return _UTF8_LETTER.search(data) is not None


def join_surrogates(text: str) -> str:
    """Join surrogate pairs into characters. Java writes each half of an emoji by itself."""
    return _SURROGATE_PAIR.sub(
        lambda pair: pair[0].encode("utf-16-le", "surrogatepass").decode("utf-16-le"), text
    )


def _has_too_many_halves(data: bytes) -> bool:
    most = limits.XML_MARKS
    return len(data) > most and any(islice(_HALF_EMOJI.finditer(data), most, None))


def _utf8_errors(data: bytes) -> str | None:
    for errors in ("strict", "surrogatepass"):
        try:
            data.decode("utf-8", errors)
        except UnicodeDecodeError:
            continue
        return errors
    return None


def _high_bytes_are_gsm(data: bytes) -> bool:
    return is_gsm(data.translate(None, bytes(range(128))).decode("latin-1"))


def _codec(label: str) -> str:
    return _look_up(label[:40])


@lru_cache(maxsize=64)
def _look_up(label: str) -> str:
    """Return Python's name for a charset, or "?".

    Python remembers every name that it is asked for, so only likely ones are looked up.
    """
    name = re.sub("[^a-z0-9]+", "_", label.lower()).strip("_").removeprefix("x_")
    name = aliases.get(name, name).replace("windows_", "cp")
    name = {"utf_8_sig": "utf_8", "utf8mb4": "utf_8", "iso88591": "latin_1"}.get(name, name)
    try:
        return codecs.lookup(name).name if name in _codec_modules() else "?"
    except LookupError:
        return "?"


@cache
def _codec_modules() -> frozenset[str]:
    return frozenset(module.name for module in pkgutil.iter_modules(encodings.__path__))


def _mismatch(found: str, labels: list[str], agrees: bool) -> str | None:
    return None if agrees else f"read as {found}, though labelled {quoted(labels[0])}"
