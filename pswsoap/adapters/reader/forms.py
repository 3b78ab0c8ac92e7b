"""URL-encoded forms, from the query, the body or both."""

import codecs
import re
from dataclasses import dataclass
from urllib.parse import unquote_to_bytes

from pswsoap import limits
from pswsoap.adapters.reader import charset, mime
from pswsoap.adapters.reader.document import Fields
from pswsoap.errors import LimitExceeded

# Far above the longest text, and it keeps unquoting, which is slow and hungry, small.
_MOST_BYTES = 256 * 1024
# Classic ASP and JavaScript's escape() write these for anything beyond Latin-1.
_WIDE_ESCAPE = re.compile(rb"%u([0-9a-fA-F]{4})")


@dataclass(frozen=True)
class Form:
    fields: Fields
    repairs: list[str]


def read_form(body: bytes, content_type: str = "", query: bytes = b"") -> Form:
    if len(body) + len(query) > _MOST_BYTES:
        raise LimitExceeded(f"a form has at most {_MOST_BYTES} bytes")
    pairs = _pairs(query) + _body_pairs(body, content_type)
    asked = [_plain(value).decode("latin-1") for name, value in pairs if name == "ENC" and value]
    label = charset.header_label(content_type)
    labels = [*asked, *([label] if label else [])]
    chosen = charset.choose(b"&".join(_plain(value) for _, value in pairs), labels or ["latin-1"])
    fields = Fields()
    for name, value in pairs:
        fields.add(name, _decode(value, chosen))
    return Form(fields, [chosen.repair] if chosen.repair and labels else [])


def _body_pairs(body: bytes, content_type: str) -> list[tuple[str, bytes]]:
    if mime.is_multipart(content_type):
        return [
            (
                (mime.parameter(part.headers.get("content-disposition", ""), "name") or "").upper(),
                part.body.replace(b"%", b"%25").replace(b"+", b"%2B"),
            )
            for part in mime.split(body, content_type)
        ]
    if charset.wide_codec(body):
        body = charset.decode(body)[0].encode("utf-8", "surrogatepass")
    return _pairs(body.removeprefix(codecs.BOM_UTF8).strip(b"\0\r\n"))


def _pairs(data: bytes) -> list[tuple[str, bytes]]:
    if data.count(b"&") > limits.FORM_FIELDS:
        raise LimitExceeded(f"a form has at most {limits.FORM_FIELDS} fields")
    pairs = (pair.partition(b"=") for pair in data.split(b"&") if pair)
    return [(_plain(name).decode("latin-1").strip().upper(), value) for name, _, value in pairs]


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
