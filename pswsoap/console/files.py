"""Bytes that are not pages: the console's own files, and those that strangers have sent."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from pswsoap.console import security
from pswsoap.errors import UnreadableInput
from pswsoap.model import Event, IncomingMms, Message, Mms, Part

_STATIC_TYPES = {"css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_STATIC = {
    file.name: file.read_bytes() for file in (resources.files(__package__) / "static").iterdir()
}
_VERSION = hashlib.sha256(repr(sorted(_STATIC.items())).encode()).hexdigest()[:12]

# Told by their first bytes, since the sender chose the name. SVG is left out: it can run.
_PICTURES = {
    "image/png": re.compile(rb"\x89PNG\r\n\x1a\n"),
    "image/jpeg": re.compile(rb"\xff\xd8\xff"),
    "image/gif": re.compile(rb"GIF8[79]a"),
    "image/webp": re.compile(rb"RIFF.{4}WEBP", re.DOTALL),
}
_FOREIGN = {**security.HEADERS, "content-security-policy": "default-src 'none'; sandbox"}


@dataclass(frozen=True)
class Contents:
    """What an MMS holds. Any other message holds nothing."""

    parts: Sequence[Part] = ()
    flaw: str = ""

    @classmethod
    def of(cls, message: Message | Event) -> "Contents":
        try:
            return cls(message.parts) if isinstance(message, Mms | IncomingMms) else cls()
        except UnreadableInput as error:
            return cls(flaw=str(error))

    @staticmethod
    def picture_type(part: Part) -> str | None:
        return next((name for name, start in _PICTURES.items() if start.match(part.data)), None)

    def serve(self, index: int) -> Response:
        if index >= len(self.parts):
            raise HTTPException(404, "The message has no such part.")
        part = self.parts[index]
        if picture := self.picture_type(part):
            # The name is made anew, so that a picture is never saved as a page or a program.
            name = f"{part.name.rpartition('.')[0] or part.name}.{picture.partition('/')[2]}"
            return _foreign(part.data, picture, f'inline; filename="{name}"')
        return download(part.name, part.data)


def download(name: str, data: bytes) -> Response:
    """Serve bytes as an attachment. `name` must be plain, as those of unpacked parts are."""
    return _foreign(data, "application/octet-stream", f'attachment; filename="{name}"')


def static_url(name: str) -> str:
    return f"{security.root()}/static/{name}?v={_VERSION}"


async def static(request: Request) -> Response:
    name = request.path_params["name"]
    if name not in _STATIC:
        raise HTTPException(404)
    headers = {**security.HEADERS, "cache-control": "private, max-age=31536000, immutable"}
    return Response(_STATIC[name], 200, headers, _STATIC_TYPES[name.rpartition(".")[2]])


def _foreign(data: bytes, content_type: str, disposition: str) -> Response:
    return Response(data, 200, {**_FOREIGN, "content-disposition": disposition}, content_type)
