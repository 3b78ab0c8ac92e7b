"""Request bodies, taken in within the limits on size, memory and time."""

import asyncio
import zlib
from collections.abc import Awaitable, Callable, Mapping, MutableMapping
from contextlib import suppress
from typing import Any
from wsgiref.types import WSGIEnvironment

from pswsoap.endpoints.http import Refusal, plain
from pswsoap.errors import LimitExceeded, UnreadableInput, quoted
from pswsoap.limits import SMALL_BODY_BYTES, Limits

Receive = Callable[[], Awaitable[MutableMapping[str, Any]]]

ARRIVED = "pswsoap.arrived"
"""Our own server sets this in a request's scope once reading the body cannot wait."""

_CUT_SHORT = "The connection closed within the body."
_WINDOW_BITS = {
    "gzip": (zlib.MAX_WBITS | 32,),
    "x-gzip": (zlib.MAX_WBITS | 32,),
    "deflate": (zlib.MAX_WBITS | 32, -zlib.MAX_WBITS),  # .NET leaves out the zlib header
}
# Any other word is ignored, since some clients put their charset in Content-Encoding.
_UNSUPPORTED = ("br", "zstd", "compress")
_MOST_MEMBERS = 100


class Pool:
    """Counts the bytes of all the bodies that one listener holds at once."""

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.held = 0


class Share:
    """One request's part of a `Pool`, given back at the end of `with`."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._size = 0

    def take(self, more: int) -> None:
        pool = self._pool
        # Small bodies always pass, so that large uploads cannot crowd out a one-time password.
        if self._size + more > SMALL_BODY_BYTES and pool.held + more > pool.limits.buffered_bytes:
            raise Refusal(plain(503, "Too many large requests at once.", {"Retry-After": "5"}))
        self._size += more
        pool.held += more

    def __enter__(self) -> "Share":
        return self

    def __exit__(self, *exception: object) -> None:
        self._pool.held -= self._size


class AsgiBody:
    """Reads one request's body from an ASGI server."""

    def __init__(self, receive: Receive, headers: Mapping[str, str], limits: Limits) -> None:
        self._receive = receive
        self._limits = limits
        self._length = _declared_length(headers)
        self.pending = bool(self._length) or "transfer-encoding" in headers
        """Whether the peer may still be sending it."""

    async def read(self, share: Share, *, arrived: bool) -> bytes:
        _check_size(self._length or 0, self._limits)
        if arrived:  # a timer would cost more than the reading
            return await self._read_all(share)
        try:
            async with asyncio.timeout(self._limits.read_seconds):
                return await self._read_all(share)
        except TimeoutError:
            self.pending = False
            words = f"The body did not arrive within {self._limits.read_seconds:g} seconds."
            raise Refusal(plain(408, words, {"connection": "close"})) from None

    async def discard(self) -> None:
        """Read and drop the rest of the body.

        Closing on unread bytes resets the connection, and the peer would never see why.
        """
        with suppress(TimeoutError, Refusal):
            async with asyncio.timeout(self._limits.read_seconds):
                while self.pending:
                    await asyncio.wait_for(self._next(), 1)

    async def _read_all(self, share: Share) -> bytes:
        body = bytearray()
        while True:
            chunk = await self._next()
            _check_size(len(body) + len(chunk), self._limits)
            share.take(len(chunk))
            body += chunk
            if not self.pending:
                return bytes(body)

    async def _next(self) -> bytes:
        message = await self._receive()
        self.pending = message.get("more_body", False)
        if message["type"] != "http.request":
            raise Refusal(plain(400, _CUT_SHORT))
        chunk: bytes = message.get("body", b"")
        return chunk


def read_wsgi(environ: WSGIEnvironment, headers: Mapping[str, str], limits: Limits) -> bytes:
    """Read one request's body from a WSGI server."""
    length = _declared_length(headers)
    _check_size(length or 0, limits)
    if length is None and not environ.get("wsgi.input_terminated"):
        if "transfer-encoding" in headers:
            raise Refusal(plain(411, "This server needs a Content-Length."))
        return b""
    wanted = limits.body_bytes + 1 if length is None else length
    body = bytearray()
    while len(body) < wanted and (
        chunk := environ["wsgi.input"].read(min(wanted - len(body), SMALL_BODY_BYTES))
    ):
        body += chunk
    _check_size(len(body), limits)
    if length is not None and len(body) < length:
        raise Refusal(plain(400, _CUT_SHORT))
    return bytes(body)


def unpack(body: bytes, encoding: str, most: int) -> bytes:
    """Undo a Content-Encoding."""
    encoding = encoding.strip().lower()
    if encoding in _UNSUPPORTED:
        raise UnreadableInput(f"the Content-Encoding {quoted(encoding)} is not read; use gzip")
    if encoding not in _WINDOW_BITS:
        return body
    for bits in _WINDOW_BITS[encoding]:
        with suppress(zlib.error):
            return _inflate(body, bits, most)
    raise UnreadableInput(f"the body is not whole {quoted(encoding)} data")


def _inflate(packed: bytes, bits: int, most: int) -> bytes:
    body = b""
    for _ in range(_MOST_MEMBERS):  # a gzip stream is any number of members, end to end
        if not packed.strip(b"\0\r\n"):
            return body
        member = zlib.decompressobj(bits)
        body += member.decompress(packed, most + 1 - len(body))
        if len(body) > most:
            raise LimitExceeded(f"the body unpacks to more than {most} bytes")
        if not member.eof:
            break
        packed = member.unused_data
    raise zlib.error


def _check_size(size: int, limits: Limits) -> None:
    if size > limits.body_bytes:
        raise LimitExceeded(f"the body is larger than {limits.body_bytes} bytes")


def _declared_length(headers: Mapping[str, str]) -> int | None:
    text = headers.get("content-length", "")
    return int(text.lstrip("0")[:20] or 0) if text.isascii() and text.isdigit() else None
