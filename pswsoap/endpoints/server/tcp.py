"""Serving XML over TCP."""

import asyncio
import logging
from contextlib import suppress
from typing import Any

from pswsoap.adapters.reader import Frame
from pswsoap.endpoints.bodies import Pool, Share
from pswsoap.endpoints.http import Endpoint, Request, Response, plain, respond
from pswsoap.endpoints.server import TOO_MANY
from pswsoap.endpoints.server.monitor import Monitor
from pswsoap.errors import UnreadableInput
from pswsoap.limits import Limits

log = logging.getLogger(__name__)


class TcpSessions:
    """Serves the connections to one port: it reads one document, answers it, and closes."""

    def __init__(self, endpoint: Endpoint, root: str, limits: Limits, monitor: Monitor) -> None:
        self.tasks: set[asyncio.Task[Any]] = set()
        self.endpoint = endpoint
        self._root = root
        self._limits = limits
        self._monitor = monitor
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
            self._monitor.refused_connection("tcp", peer)
            return plain(503, TOO_MANY)
        request = Request(client=peer)
        with Share(self._pool) as share:
            request.fetch = lambda: self._read(reader, request, share)
            return await respond(self.endpoint, request)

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
