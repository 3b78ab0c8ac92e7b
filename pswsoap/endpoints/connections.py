"""One connection of each kind, bounded in size and time."""

import asyncio
import logging
import math
import time
from contextlib import suppress
from typing import Any

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from pswsoap import limits as bounds
from pswsoap.adapters.reader import Frame
from pswsoap.endpoints.http import Endpoint, Refusal, Request, plain
from pswsoap.limits import Limits

log = logging.getLogger(__name__)

_FULL = "Too many connections."
_UPGRADE_HEADERS = (b"upgrade", b"connection", b"http2-settings")


class HttpConnection(HttpToolsProtocol):
    """uvicorn's protocol, with the limits that it lacks and the patience that old clients need."""

    def __init__(self, limits: Limits, **options: Any) -> None:
        super().__init__(**options)
        self.hang_up_at = math.inf
        """The listener drops the connection at this time. It is not set while we are at work."""
        self._limits = limits
        self._head_bytes: int | None = 0

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self._await_peer()
        if len(self.connections) > self._limits.connections:
            self._turn_away("503 Service Unavailable", _FULL)

    def data_received(self, data: bytes) -> None:
        if self._head_bytes == -1:
            return
        self._unset_keepalive_if_required()
        try:
            self.parser.feed_data(data)
        except httptools.HttpParserUpgrade as upgrade:
            self._decline_upgrade(data[upgrade.args[0] :])
        except httptools.HttpParserError:
            self._on_garbage()
        else:
            if self._head_bytes is not None:
                self._head_bytes += len(data)
                if self._head_bytes > bounds.HEADER_BYTES and not self._is_answering():
                    self._turn_away("431 Request Header Fields Too Large", "Too many header bytes.")

    def on_headers_complete(self) -> None:
        self._head_bytes = None
        # A second more than the application allows, so that it gets to say why.
        self.hang_up_at = time.monotonic() + self._limits.read_seconds + 1
        if not self.parser.should_upgrade():
            super().on_headers_complete()

    def on_message_complete(self) -> None:
        if not self.parser.should_upgrade():
            super().on_message_complete()
            self.hang_up_at = math.inf
            if self.cycle.response_complete:
                self._await_peer()

    def on_response_complete(self) -> None:
        super().on_response_complete()
        if not self._is_answering() and not self.cycle.more_body:
            self._await_peer()

    def eof_received(self) -> Any:
        """HTTP/1.0 clients may close their half and still wait for the answer."""
        if self._is_answering() and self.scheme == "http":
            self.cycle.keep_alive = False
            return True
        return None

    def _is_answering(self) -> bool:
        return self.cycle is not None and not (self.cycle.more_body or self.cycle.response_complete)

    def _await_peer(self) -> None:
        self.hang_up_at = time.monotonic() + self._limits.read_seconds
        if self._head_bytes is None:
            self._head_bytes = 0

    def _on_garbage(self) -> None:
        # Some clients add a NUL after the body. A 400 now would deny a message that we are taking.
        if self._is_answering():
            self.cycle.keep_alive = False
            self._head_bytes = -1
        else:
            self._turn_away("400 Bad Request", "This is not valid HTTP.")

    def _decline_upgrade(self, rest: bytes) -> None:
        """Java offers HTTP/2 on every POST, and httptools then stops before the body."""
        method, version = self.parser.get_method(), self.parser.get_http_version().encode()
        if method == b"CONNECT":
            self._turn_away("405 Method Not Allowed", "This is not a proxy.")
            return
        head = [b"%b %b HTTP/%b" % (method, self.url, version)]
        head += [b"%b: %b" % pair for pair in self.headers if pair[0] not in _UPGRADE_HEADERS]
        self.parser = httptools.HttpRequestParser(self)
        self.loop.call_soon(self._replay, b"\r\n".join([*head, b"", rest]))

    def _replay(self, data: bytes) -> None:
        if not self.transport.is_closing():
            self.data_received(data)

    def _turn_away(self, status: str, words: str) -> None:
        """Answer, then discard input a while: closing on unread bytes could lose the answer."""
        self._head_bytes = -1
        self.hang_up_at = time.monotonic() + 0.5
        self.transport.write(
            f"HTTP/1.1 {status}\r\nconnection: close\r\ncontent-type: text/plain\r\n"
            f"content-length: {len(words)}\r\n\r\n{words}".encode()
        )
        if self.cycle is not None and not self.cycle.response_complete:
            self.cycle.disconnected = True
            self.cycle.message_event.set()


class TcpSessions:
    """XML over TCP: one document in, one out, and the connection is closed."""

    def __init__(self, endpoint: Endpoint, root: str, limits: Limits) -> None:
        self.tasks: set[asyncio.Task[Any]] = set()
        self._endpoint = endpoint
        self._root = root
        self._limits = limits
        self._buffered = 0

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        task = asyncio.current_task()
        assert task
        self.tasks.add(task)
        task.add_done_callback(self.tasks.discard)
        try:
            with suppress(OSError, asyncio.CancelledError):
                await self._converse(reader, writer)
        except Exception:
            log.exception("A TCP session failed")
        finally:
            writer.transport.abort()

    async def _converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        sizes: list[int] = []
        peer = (writer.get_extra_info("peername") or ("",))[0]
        request = Request(client=peer, fetch=lambda: self._read(reader, sizes))
        try:
            if len(self.tasks) > self._limits.connections:
                raise Refusal(plain(503, _FULL))
            response = await self._endpoint(request)
        except Refusal as refusal:
            response = refusal.response
        finally:
            self._buffered -= sum(sizes)
        async with asyncio.timeout(self._limits.read_seconds):
            # The gateway ends its replies with a NUL; an acknowledgement to it has none.
            writer.write(response.body + (b"\0" if self._root == "SESSION" else b""))
            writer.write_eof()
            await writer.drain()
        async with asyncio.timeout(1):  # closing on unread bytes could lose the answer
            while await reader.read(64 * 1024):
                pass

    async def _read(self, reader: asyncio.StreamReader, sizes: list[int]) -> bytes:
        frame = Frame(self._root, self._limits.body_bytes)
        try:
            async with asyncio.timeout(self._limits.read_seconds):
                while not frame.feed(chunk := await reader.read(64 * 1024)):
                    sizes.append(len(chunk))
                    self._buffered += len(chunk)
                    if self._buffered > self._limits.buffered_bytes:
                        raise Refusal(plain(503, "Too many large documents at once."))
        except TimeoutError:
            words = f"No whole {self._root} within {self._limits.read_seconds:g} seconds."
            raise Refusal(plain(408, words)) from None
        return frame.data
