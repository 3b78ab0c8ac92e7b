"""URL-encoded forms, from the query, the body or both."""

import codecs
import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple
from urllib.parse import unquote_to_bytes

from pswsoap import limits
from pswsoap.adapters.reader import charset, mime
from pswsoap.adapters.reader.document import Fields
from pswsoap.errors import LimitExceeded

_PIECE = re.compile(rb"[^&]+")
# Classic ASP and JavaScript's escape() write these for anything beyond Latin-1.
_WIDE_ESCAPE = re.compile(rb"%u([0-9a-fA-F]{4})")
# A sender who escapes nothing leaves a link's "?name=" as it is, and so also the & after it.
_OPEN_QUERY = re.compile(rb"\?[^ +?=]+=[^ +?]*\Z")
_UNESCAPED = re.compile(rb"[\x80-\xff]+")
_MIXED = "read as a mix of UTF-8 and Latin-1, since only some letters are percent-escaped"
_CUT = "seems to be cut at a bare &; write it as %26"


@dataclass(frozen=True)
class FormData:
    """The fields of a form, and what had to be repaired to read them."""

    fields: Fields
    repairs: list[str]
    perhaps_text: str | None = None
    """The name after TXT, if it could as well be the rest of the text."""
    may_be_garbled: bool = False
    """It names no charset, and has been read as Latin-1 although some letters look like UTF-8."""

    def expecting(self, is_known: Callable[[str], bool]) -> Fields:
        """Return the fields. TXT gets a flaw if it seems to run on into a field that is unknown."""
        if self.perhaps_text and not is_known(self.perhaps_text):
            self.fields.flaws["TXT"] = _CUT
        return self.fields


class _Pair(NamedTuple):
    name: bytes
    value: bytes | None
    """Still quoted. None for a name with no equals sign."""
    label: str | None = None


def read_form(body: bytes, content_type: str = "", query: bytes = b"") -> FormData:
    """Read the fields of a request. Its charset is found from the bytes and the labels."""
    if len(body) + len(query) > limits.FORM_BYTES:
        raise LimitExceeded(f"a form has at most {limits.FORM_BYTES} bytes")
    pairs = _pairs(query) + _body_pairs(body, content_type)
    if len(pairs) > limits.FORM_FIELDS:
        raise LimitExceeded(f"a form has at most {limits.FORM_FIELDS} fields")
    labels = _labels(pairs, content_type)
    data, assumed = _joined(pairs), labels or ["latin-1"]
    plain = _plain(data)
    chosen = charset.choose(plain, assumed)
    repair = chosen.repair if labels else None
    if chosen.codec == "cp1252" and not data.isascii():
        # A URL that was pieced together may have its bare letters in one charset, and its escaped
        # ones in another. Together they fit only Latin-1, which would garble the UTF-8 among them.
        bare = charset.choose(data, assumed)
        escaped = _plain(_UNESCAPED.sub(b"?", data))
        chosen = chosen if escaped.isascii() else charset.choose(escaped, assumed)
        if bare.codec != chosen.codec:
            pairs, repair = [_all_escaped(pair, bare) for pair in pairs], _MIXED
            plain = _plain(_joined(pairs))
    fields, perhaps_text = _fields(pairs, chosen)
    may_be_garbled = not labels and chosen.codec == "cp1252" and charset.has_utf8_letter(plain)
    return FormData(fields, [repair] if repair else [], perhaps_text, may_be_garbled)


def _joined(pairs: list[_Pair]) -> bytes:
    return b"&".join(pair.name + b"=" + (pair.value or b"") for pair in pairs)


def _all_escaped(pair: _Pair, bare: charset.Charset) -> _Pair:
    """Rewrite a pair's bare letters as %u escapes, which mean the same in any charset."""

    def escape(letters: re.Match[bytes]) -> bytes:
        units = bare.decode(letters[0]).encode("utf-16-be", "surrogatepass")
        return b"%u" + units.hex(" ", 2).encode().replace(b" ", b"%u")

    value = pair.value and _UNESCAPED.sub(escape, pair.value)
    return pair._replace(name=_UNESCAPED.sub(escape, pair.name), value=value)


def _labels(pairs: list[_Pair], content_type: str) -> list[str]:
    asked = (pair.value for pair in pairs if pair.name.upper() == b"ENC" and pair.value)
    labels = [
        *(_plain(value).decode("latin-1") for value in asked),
        charset.header_label(content_type),
        *(pair.label for pair in pairs if not (pair.value or b"").isascii()),
    ]
    return [label for label in labels if label]


def _fields(pairs: list[_Pair], chosen: charset.Charset) -> tuple[Fields, str | None]:
    fields, perhaps_text = Fields(), None
    text: bytes | None = None  # while the field before is TXT
    for pair in pairs:
        # "amp;" is left when a URL has been copied out of HTML or XML.
        name = _decode(pair.name, chosen).strip().upper().removeprefix("AMP;")
        if text is not None:
            if pair.value is None or pair.name.startswith((b" ", b"+", b"%20")):
                fields.flaws["TXT"] = _CUT
            elif " " in name or _OPEN_QUERY.search(text):
                perhaps_text = name
        fields.add(name, _decode(pair.value or b"", chosen))
        text = (pair.value or b"") if name == "TXT" else None
    return fields, perhaps_text


def _body_pairs(body: bytes, content_type: str) -> list[_Pair]:
    if mime.is_multipart(content_type):
        return [_part_pair(part) for part in mime.split(body, content_type)]
    if charset.wide_codec(body):
        body = charset.decode(body)[0].encode("utf-8", "surrogatepass")
    return _pairs(body.removeprefix(codecs.BOM_UTF8).strip(b"\0\r\n"))


def _part_pair(part: mime.MimePart) -> _Pair:
    name = mime.parameter(part.headers.get("content-disposition", ""), "name") or ""
    value = part.body.replace(b"%", b"%25").replace(b"+", b"%2B").replace(b"=", b"%3D")
    return _Pair(name.encode("latin-1"), value, charset.header_label(part.content_type))


def _pairs(data: bytes) -> list[_Pair]:
    pieces = islice(_PIECE.finditer(data), limits.FORM_FIELDS + 1)
    split = (piece[0].partition(b"=") for piece in pieces)
    return [_Pair(name, value if equals else None) for name, equals, value in split]


def _plain(value: bytes) -> bytes:
    return unquote_to_bytes(value.replace(b"+", b" "))


def _decode(value: bytes, chosen: charset.Charset) -> str:
    pieces = _WIDE_ESCAPE.split(value)
    return charset.join_surrogates(
        "".join(
            chr(int(piece, 16)) if index % 2 else chosen.decode(_plain(piece))
            for index, piece in enumerate(pieces)
        )
    )
