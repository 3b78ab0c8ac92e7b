"""Multipart bodies: MTOM, SOAP with attachments, and forms posted as form-data."""

import base64
import binascii
import re
from dataclasses import dataclass
from urllib.parse import unquote

from pswsoap import limits
from pswsoap.errors import LimitExceeded, UnreadableInput

_LONGEST_HEAD = 4096
_BLANK_LINE = re.compile(rb"(?:\A|\r?\n)\r?\n")
_URL_SAFE = bytes.maketrans(b"-_", b"+/")


@dataclass(frozen=True)
class MimePart:
    headers: dict[str, str]
    body: bytes

    @property
    def content_id(self) -> str:
        return content_id(self.headers.get("content-id", ""))

    @property
    def content_type(self) -> str:
        return self.headers.get("content-type", "")


def is_multipart(content_type: str) -> bool:
    return content_type.lstrip()[:10].lower() == "multipart/"


def content_id(reference: str) -> str:
    return unquote(reference[:_LONGEST_HEAD].strip().strip("<>").removeprefix("cid:"))


def parameter(header: str, name: str) -> str | None:
    found = re.search(rf';\s*{name}\s*=\s*(?:"([^"]*)"|([^;\s]+))', header[:2000], re.IGNORECASE)
    return found and (found[1] or found[2])


def package(body: bytes, content_type: str) -> tuple[MimePart, dict[str, bytes]]:
    """Return the part that holds the document, and the others by their Content-ID."""
    parts = split(body, content_type)
    start = content_id(parameter(content_type, "start") or "")
    main = next((part for part in parts if start and part.content_id == start), parts[0])
    attachments = {part.content_id: part.body for part in parts if part is not main}
    if len(attachments) < len(parts) - 1 or "" in attachments:
        raise UnreadableInput("each attachment needs a Content-ID of its own")
    return main, attachments


def split(body: bytes, content_type: str) -> list[MimePart]:
    """Split on the boundary. The email package would do it line by line, slowly and unbounded."""
    boundary = parameter(content_type, "boundary")
    if not boundary:
        raise UnreadableInput("the multipart Content-Type names no boundary")
    delimiter = b"\n--" + boundary.encode("latin-1", "replace")
    pieces = (b"\n" + body).split(delimiter, limits.MIME_PARTS + 2)[1:]
    if len(pieces) > limits.MIME_PARTS + 1:
        raise LimitExceeded(f"the body has more than {limits.MIME_PARTS} MIME parts")
    if len(pieces) < 2 or not pieces[-1].startswith(b"--"):
        raise UnreadableInput("the multipart body does not end with its closing boundary")
    return [_part(piece) for piece in pieces[:-1]]


def _part(piece: bytes) -> MimePart:
    rest_of_line, _, piece = piece.partition(b"\n")
    # The CR before the next boundary is the boundary's only if this sender ends lines with one.
    if rest_of_line.endswith(b"\r"):
        piece = piece.removesuffix(b"\r")
    gap = _BLANK_LINE.search(piece, 0, _LONGEST_HEAD)
    if not gap:
        raise UnreadableInput("a MIME part has no blank line after its headers")
    lines = re.sub(r"\r?\n[ \t]+", " ", piece[: gap.start()].decode("latin-1")).split("\n")
    pairs = (line.partition(":") for line in lines)
    headers = {name.strip().lower(): value.strip() for name, _, value in pairs}
    return MimePart(headers, _decoded(piece[gap.end() :], headers))


def _decoded(body: bytes, headers: dict[str, str]) -> bytes:
    encoding = headers.get("content-transfer-encoding", "").lower()
    if encoding == "base64":
        return read_base64(body.decode("latin-1"), "a MIME part")
    return binascii.a2b_qp(body) if encoding == "quoted-printable" else body


def read_base64(text: str, what: str) -> bytes:
    """Decode base64 with line breaks, either alphabet or no padding, but no stray character."""
    compact = text.encode("ascii", "replace").translate(_URL_SAFE, b" \t\r\n").rstrip(b"=")
    try:
        return base64.b64decode(compact + b"=" * (-len(compact) % 4), validate=True)
    except binascii.Error:
        raise UnreadableInput(f"{what} is not base64") from None
