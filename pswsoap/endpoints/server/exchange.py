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


class Channel(Protocol):
    """The connection, as an exchange sees it."""

    writable: asyncio.Event

    def write(self, data: bytes) -> None: ...

    def update_flow_control(self) -> None: ...

    def answered(self, exchange: "AsgiExchange") -> None: ...


class AsgiExchange:
    """Passes one request from its connection to the application, and the answer back."""

    def __init__(self, connection: Channel, scope: Scope, *, keep_alive: bool) -> None:
        self.scope = scope
        self.keep_alive = keep_alive
        self.unread = bytearray()
        self.arrived = False
        """Whether the whole request has come."""
        self.answering = False
        self._connection = connection
        self._head = b""  # held back, to go in one packet with the start of the body
        self._changed: asyncio.Event | None = None
        self._read_all = self._cut_short = self._ended = False

    # The connection's side.

    def add(self, chunk: bytes) -> None:
        if not self._ended:
            self.unread += chunk
            self._notify()

    def complete(self) -> None:
        self.arrived = self.scope[ARRIVED] = True
        self._notify()

    def cut_short(self) -> None:
        """Tell the application that no more of the request will come."""
        self._cut_short = True
        self._notify()

    def end(self) -> None:
        """Drop what is unread, and ignore whatever the application still sends."""
        self._ended = True
        self.unread.clear()
        self._notify()

    async def run(self, app: AsgiApp) -> None:
        try:
            await app(self.scope, self._receive, self._send)
        except Exception:
            log.exception("A request failed")
        if not self._ended:
            if self._head or not self.answering:
                self._connection.write(closing_response(500, "Internal error."))
            self.keep_alive = False
            self._finish()

    # The application's side.

    async def _receive(self) -> Scope:
        while not self._ended:
            if self.unread or (self.arrived and not self._read_all):
                return self._take_chunk()
            if self._cut_short:
                break
            await self._wait()
        return {"type": "http.disconnect"}

    def _take_chunk(self) -> Scope:
        chunk, self._read_all = bytes(self.unread), self.arrived
        self.unread.clear()
        self._connection.update_flow_control()
        return {"type": "http.request", "body": chunk, "more_body": not self.arrived}

    async def _wait(self) -> None:
        if self._changed is None:
            self._changed = asyncio.Event()
            if not (self.arrived or self.answering) and _expects_continue(self.scope["headers"]):
                self._connection.write(b"HTTP/1.1 100 Continue\r\n\r\n")
        self._changed.clear()
        await self._changed.wait()

    def _notify(self) -> None:
        if self._changed:
            self._changed.set()

    async def _send(self, message: Scope) -> None:
        if not self._connection.writable.is_set():
            await self._connection.writable.wait()
        if self._ended:
            return
        if message["type"] == "http.response.start":
            self._start(message["status"], message.get("headers", ()))
            return
        body = b"" if self.scope["method"] == "HEAD" else message.get("body", b"")
        self._connection.write(self._head + body)
        self._head = b""
        if not message.get("more_body"):
            self._finish()

    def _start(self, status: int, headers: Headers) -> None:
        """Build the answer's head. One that states no length is ended by closing."""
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
        self._connection.answered(self)


def closing_response(status: int, words: str) -> bytes:
    """Build a whole plain-text answer that says the connection will be closed."""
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


def _expects_continue(headers: Headers) -> bool:
    return any(name == b"expect" and value.lower() == b"100-continue" for name, value in headers)
