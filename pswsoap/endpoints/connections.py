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
from pswsoap.endpoints.bodies import Pool, Share
from pswsoap.endpoints.http import Endpoint, Refusal, Request, Response, plain
from pswsoap.errors import UnreadableInput
from pswsoap.limits import Limits

log = logging.getLogger(__name__)

_FULL = "Too many connections."
_LONG_HEAD = (
    "431 Request Header Fields Too Large",
    f"The headers are larger than {bounds.HEADER_BYTES} bytes.",
)
_UPGRADE_HEADERS = (b"upgrade", b"http2-settings")


class _Stop(Exception):
    """Raised in a callback to stop httptools in the middle of what it was fed."""


class HttpConnection(HttpToolsProtocol):
    """uvicorn's protocol, with the limits that it lacks and the patience that old clients need."""

    def __init__(self, limits: Limits, **options: Any) -> None:
        super().__init__(**options)
        # A form sent by GET has the password in its URL. uvicorn's own switch is process-wide.
        self.access_log = False
        self._limits = limits
        self._read_by = self._write_by = math.inf
        self._unparsed: int | None = 0  # bytes since a head or any body last came of them
        self._in_request = self._deaf = False

    @property
    def hang_up_at(self) -> float:
        """The listener drops the connection at this time. It is not set while we are at work."""
        return min(self._read_by, self._write_by)

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self._await_peer()
        if len(self.connections) > self._limits.connections:
            self._turn_away("503 Service Unavailable", _FULL)

    def data_received(self, data: bytes) -> None:
        if not self._in_request:
            data = data.lstrip(b"\0")  # some clients add a NUL after the body
        if self._deaf or not data:
            return
        self._unset_keepalive_if_required()
        try:
            self._feed(data)
        except httptools.HttpParserUpgrade as upgrade:
            self._decline_upgrade(data[upgrade.args[0] :])
        except httptools.HttpParserError:
            self._give_up("400 Bad Request", "This is not valid HTTP.")

    def _feed(self, data: bytes) -> None:
        self.parser.feed_data(data)
        self._unparsed = 0 if self._unparsed is None else self._unparsed + len(data)
        if self._unparsed > bounds.HEADER_BYTES:
            self._give_up(*_LONG_HEAD)

    def on_message_begin(self) -> None:
        if len(self.pipeline) >= bounds.PIPELINED_REQUESTS:
            raise _Stop
        self._in_request = True
        super().on_message_begin()

    def on_headers_complete(self) -> None:
        self._unparsed = None
        if len(self.url) + sum(len(k) + len(v) + 4 for k, v in self.headers) > bounds.HEADER_BYTES:
            self._give_up(*_LONG_HEAD)
            raise _Stop
        # Two seconds more than the application allows, so that it gets to say why.
        self._read_by = time.monotonic() + self._limits.read_seconds + 2
        if not self.parser.should_upgrade():
            super().on_headers_complete()
            self.headers = []  # or uvicorn would pass a chunked body's trailers off as headers

    def on_body(self, body: bytes) -> None:
        self._unparsed = None
        super().on_body(body)

    def on_message_complete(self) -> None:
        self._unparsed, self._in_request = None, False
        if not self.parser.should_upgrade():
            super().on_message_complete()
            self._read_by = math.inf
            if self.cycle.response_complete:
                self._await_peer()

    def on_response_complete(self) -> None:
        super().on_response_complete()
        if self.cycle.response_complete:
            self._await_peer()

    def pause_writing(self) -> None:
        super().pause_writing()
        self._write_by = time.monotonic() + self._limits.read_seconds

    def resume_writing(self) -> None:
        super().resume_writing()
        self._write_by = math.inf

    def eof_received(self) -> Any:
        """HTTP/1.0 clients may close their half and still wait for the answer."""
        if self._is_answering() and self.scheme == "http":
            self.cycle.keep_alive = False
            return True
        return None

    def _is_answering(self) -> bool:
        cycle = self.cycle
        if cycle is None or cycle.response_complete:
            return False
        return bool(self.pipeline) or cycle.response_started or not cycle.more_body

    def _await_peer(self) -> None:
        self._read_by = time.monotonic() + self._limits.read_seconds

    def _give_up(self, status: str, words: str) -> None:
        """Read no more. A refusal now could be taken for the answer to a message that we took."""
        if self._is_answering():
            self._deaf, self.cycle.keep_alive = True, False
        elif not self._deaf:
            self._turn_away(status, words)

    def _decline_upgrade(self, rest: bytes) -> None:
        """Java offers HTTP/2 on every POST, and httptools then stops before the body."""
        method, version = self.parser.get_method(), self.parser.get_http_version().encode()
        if method == b"CONNECT":
            self._give_up("405 Method Not Allowed", "This is not a proxy.")
            return
        head = [b"%b %b HTTP/%b" % (method, self.url, version)]
        head += [b"%b: %b" % pair for pair in self.headers if pair[0] not in _UPGRADE_HEADERS]
        self.parser = httptools.HttpRequestParser(self)
        self.data_received(b"\r\n".join([*head, b"", rest]))

    def _turn_away(self, status: str, words: str) -> None:
        """Answer, then discard input a while: closing on unread bytes could lose the answer."""
        self._deaf = True
        self._read_by = time.monotonic() + 1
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
        self._pool = Pool(limits)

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
        response = await self._answer(reader, (writer.get_extra_info("peername") or ("",))[0])
        if writer.is_closing():
            return
        async with asyncio.timeout(self._limits.read_seconds):
            # The gateway ends its replies with a NUL; an acknowledgement to it has none.
            writer.write(response.body + (b"\0" if self._root == "SESSION" else b""))
            await writer.drain()
            writer.write_eof()
        async with asyncio.timeout(1):  # closing on unread bytes could lose the answer
            while await reader.read(64 * 1024):
                pass

    async def _answer(self, reader: asyncio.StreamReader, peer: str) -> Response:
        if len(self.tasks) > self._limits.connections:
            return plain(503, _FULL)
        request = Request(client=peer)
        with Share(self._pool) as share:
            request.fetch = lambda: self._read(reader, request, share)
            try:
                return await self._endpoint(request)
            except Refusal as refusal:
                return refusal.response
            finally:
                request.release()

    async def _read(self, reader: asyncio.StreamReader, request: Request, share: Share) -> bytes:
        frame, seconds = Frame(self._root, self._limits.body_bytes), self._limits.read_seconds
        try:
            async with asyncio.timeout(seconds):
                while not frame.feed(chunk := await reader.read(64 * 1024)):
                    share.take(len(chunk))
        except TimeoutError:
            request.body = frame.data  # for the operator
            raise UnreadableInput(f"no </{self._root}> came within {seconds:g} seconds") from None
        return frame.data
