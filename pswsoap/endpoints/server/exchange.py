"""One HTTP request and its answer, as an ASGI application sees them."""

import asyncio
import logging
import re
import time
from collections.abc import Iterable
from email.utils import formatdate
from functools import lru_cache
from http import HTTPStatus
from typing import Protocol

from pswsoap.endpoints.bodies import ARRIVED
from pswsoap.endpoints.mounting import AsgiApp, Scope

log = logging.getLogger(__name__)

Headers = Iterable[tuple[bytes, bytes]]

_STATUS_LINES = {
    int(status): b"HTTP/1.1 %d %b" % (status, status.phrase.encode()) for status in HTTPStatus
}
_BODILESS = (204, 304)
_CONTROL = re.compile(rb"[\x00-\x08\x0a-\x1f\x7f]")


class Line(Protocol):
    """What an exchange needs of its connection."""

    writable: asyncio.Event

    def write(self, data: bytes) -> None: ...

    def regulate(self) -> None: ...

    def answered(self, exchange: "Exchange") -> None: ...


class Exchange:
    def __init__(self, line: Line, scope: Scope, *, keep_alive: bool) -> None:
        self.scope = scope
        self.keep_alive = keep_alive
        self.unread = bytearray()
        self.arrived = False
        """The whole request has come."""
        self.answering = False
        self._line = line
        self._head = b""  # held back, to go in one packet with the start of the body
        self._news: asyncio.Event | None = None
        self._read_all = self._cut_short = self._over = False

    # The connection's side.

    def add(self, chunk: bytes) -> None:
        if not self._over:
            self.unread += chunk
            self._tell()

    def complete(self) -> None:
        self.arrived = self.scope[ARRIVED] = True
        self._tell()

    def cut_short(self) -> None:
        """No more of the request will come."""
        self._cut_short = True
        self._tell()

    def end(self) -> None:
        """Nothing more is read or written."""
        self._over = True
        self.unread.clear()
        self._tell()

    async def run(self, app: AsgiApp) -> None:
        try:
            await app(self.scope, self._receive, self._send)
        except Exception:
            log.exception("A request failed")
        if not self._over:
            if self._head or not self.answering:
                self._line.write(last_words(500, "Internal error."))
            self.keep_alive = False
            self._finish()

    # The application's side.

    async def _receive(self) -> Scope:
        while not self._over:
            if self.unread or (self.arrived and not self._read_all):
                return self._hand_over()
            if self._cut_short:
                break
            await self._wait()
        return {"type": "http.disconnect"}

    def _hand_over(self) -> Scope:
        chunk, self._read_all = bytes(self.unread), self.arrived
        self.unread.clear()
        self._line.regulate()
        return {"type": "http.request", "body": chunk, "more_body": not self.arrived}

    async def _wait(self) -> None:
        if self._news is None:
            self._news = asyncio.Event()
            if not (self.arrived or self.answering) and _expects_a_go_ahead(self.scope["headers"]):
                self._line.write(b"HTTP/1.1 100 Continue\r\n\r\n")
        self._news.clear()
        await self._news.wait()

    def _tell(self) -> None:
        if self._news:
            self._news.set()

    async def _send(self, message: Scope) -> None:
        if not self._line.writable.is_set():
            await self._line.writable.wait()
        if self._over:
            return
        if message["type"] == "http.response.start":
            self._start(message["status"], message.get("headers", ()))
            return
        body = b"" if self.scope["method"] == "HEAD" else message.get("body", b"")
        self._line.write(self._head + body)
        self._head = b""
        if not message.get("more_body"):
            self._finish()

    def _start(self, status: int, headers: Headers) -> None:
        """An answer that does not state its length is ended by closing the connection."""
        lines, has_end = [], status in _BODILESS
        for given, value in headers:
            if (name := given.lower()) == b"connection":
                self.keep_alive &= value.lower() != b"close"
            else:
                has_end |= name == b"content-length"
                lines.append(name + b": " + value)
        self.keep_alive &= has_end
        self._head = _head(status, lines, keep_alive=self.keep_alive)
        self.answering = True

    def _finish(self) -> None:
        self.end()
        self._line.answered(self)


def last_words(status: int, words: str) -> bytes:
    """A whole answer, after which the connection is closed."""
    lines = [b"content-type: text/plain", b"content-length: %d" % len(words)]
    return _head(status, lines, keep_alive=False) + words.encode("ascii")


def _head(status: int, lines: list[bytes], *, keep_alive: bool) -> bytes:
    if _CONTROL.search(b"".join(lines)):
        raise ValueError("a header of the answer holds a control character")
    ending = b"\r\n" if keep_alive else b"connection: close\r\n\r\n"
    return b"\r\n".join([_STATUS_LINES[status], _date(int(time.time())), *lines, ending])


@lru_cache(maxsize=1)
def _date(second: int) -> bytes:
    return b"date: " + formatdate(second, usegmt=True).encode()


def _expects_a_go_ahead(headers: Headers) -> bool:
    return any(name == b"expect" and value.lower() == b"100-continue" for name, value in headers)
