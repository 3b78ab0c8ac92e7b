"""Requests from an event loop, for callers that may safely repeat one.

`Wire` can prove that no byte has left, which sending messages needs. This cannot, and in return
it keeps many requests open on one thread, for less than half the work each.
"""

import asyncio
import math
import os
import socket
import ssl
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import aiohttp
from aiohttp.abc import AbstractResolver, ResolveResult
from yarl import URL

from pswsoap.adapters.reader import Frame
from pswsoap.errors import NotSent, OutcomeUnknown
from pswsoap.limits import Limits
from pswsoap.settings import Connection
from pswsoap.wire import tls
from pswsoap.wire.connect import MOST_CONNECT_SECONDS, look_up
from pswsoap.wire.deadline import idle_seconds
from pswsoap.wire.sync_wire import HEADERS, Reply, check_size

_FAILURES = (OSError, ValueError, aiohttp.ClientError)


class NoConnection(NotSent):
    """No connection could be made."""


class NoReply(OutcomeUnknown):
    """The time ran out, or the connection broke."""


class AsyncWire:
    """Makes requests by HTTP or TCP, on one event loop.

    It follows no redirect and keeps no cookie. `identify` gives a TLS context its client
    certificate.
    """

    def __init__(
        self,
        settings: Connection,
        limits: Limits,
        identify: Callable[[ssl.SSLContext], None] | None = None,
    ) -> None:
        self._identify = identify
        self._settings = settings
        self._most_bytes = limits.body_bytes
        self._proxy = URL(settings.proxy.get_secret_value()) if settings.proxy else None
        self._keep_alive = settings.keep_alive
        self._sessions: dict[float, aiohttp.ClientSession] = {}

    async def close(self) -> None:
        while self._sessions:
            await self._sessions.popitem()[1].close()

    async def http(
        self, url: str, body: bytes | None, headers: Mapping[str, str], query: str = ""
    ) -> Reply:
        """POST the body, or GET if there is none. `query` is added to the URL's own, as it is."""
        try:
            async with self._session().request(
                "GET" if body is None else "POST",
                _with_query(_parsed(url), query),
                data=body,
                headers=headers,
                allow_redirects=False,
                proxy=self._proxy,
                ssl=self._tls if self._needs_tls(url) else True,
            ) as response:
                self._keep_alive = idle_seconds(response.headers, self._keep_alive)
                return await self._read(response, len(body or b""))
        except _FAILURES as error:
            raise _classify(error, self._settings.timeout) from None

    async def tcp(self, url: str, document: bytes, reply_root: str) -> bytes:
        """Send one document on a connection of its own."""
        try:
            async with asyncio.timeout(self._settings.timeout):
                reader, writer = await _open_stream(url)
                with closing(writer):
                    writer.write(document)
                    frame = Frame(reply_root, self._most_bytes)
                    while not frame.feed(await reader.read(64 * 1024)):
                        pass
                    return frame.data
        except _FAILURES as error:
            raise _classify(error, self._settings.timeout) from None

    def _session(self) -> aiohttp.ClientSession:
        """Return the session for the present idle time, which a session cannot change."""
        seconds = self._keep_alive
        if seconds not in self._sessions:
            reuse: dict[str, Any] = {"keepalive_timeout": seconds or None}
            self._sessions[seconds] = aiohttp.ClientSession(
                connector=aiohttp.TCPConnector(
                    limit=0, resolver=_Resolver(), force_close=not seconds, **reuse
                ),
                headers=HEADERS,
                cookie_jar=aiohttp.DummyCookieJar(),
                timeout=aiohttp.ClientTimeout(
                    self._settings.timeout,
                    sock_connect=MOST_CONNECT_SECONDS,
                    ceil_threshold=math.inf,
                ),
                max_field_size=64 * 1024,
            )
        return self._sessions[seconds]

    def _needs_tls(self, url: str) -> bool:
        return _parsed(url).scheme == "https" or bool(self._proxy and self._proxy.scheme == "https")

    @cached_property
    def _tls(self) -> ssl.SSLContext:
        """A context that trusts the same authorities as `Wire`."""
        bundle = tls.ca_bundle(self._settings)
        if bundle == tls.public_bundle() and not self._identify:
            return _shared_context(bundle)  # which must therefore show no certificate
        context = tls.client_context(bundle)
        if self._identify:
            self._identify(context)
        return context

    async def _read(self, response: aiohttp.ClientResponse, request_bytes: int) -> Reply:
        status, headers = response.status, response.headers
        body, is_whole = bytearray(), True
        try:
            check_size(response.content_length or 0, self._most_bytes)
            while chunk := await response.content.readany():
                body += chunk
                check_size(len(body), self._most_bytes)
        except _FAILURES:
            if status < 300:
                raise
            body, is_whole = bytearray(), False
        content_type = headers.get("Content-Type", "")
        return Reply(status, content_type, bytes(body), request_bytes, is_whole, headers)


class _Resolver(AbstractResolver):
    """Looks up each host on its own thread. One dead name server would fill the loop's pool."""

    async def resolve(
        self, host: str, port: int = 0, family: socket.AddressFamily = socket.AF_UNSPEC
    ) -> list[ResolveResult]:
        found = await asyncio.wrap_future(look_up(host, port))
        flags = socket.AI_NUMERICHOST | socket.AI_NUMERICSERV
        return [
            ResolveResult(
                hostname=host, host=place[0], port=port, family=kind, proto=protocol, flags=flags
            )
            for kind, _, protocol, _, place in found
        ]

    async def close(self) -> None:
        """It holds nothing."""


async def _open_stream(url: str) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
    """Connect to the first of the host's addresses that answers."""
    address = urlsplit(url)
    try:
        *others, last = await _Resolver().resolve(address.hostname or "", address.port or 0)
        for other in others:
            with suppress(OSError):
                return await _connect(other)
        return await _connect(last)
    except OSError as error:
        raise _no_connection(error) from None


async def _connect(place: ResolveResult) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
    async with asyncio.timeout(MOST_CONNECT_SECONDS):
        return await asyncio.open_connection(place["host"], place["port"])


@lru_cache(maxsize=4096)
def _parsed(url: str) -> URL:
    return URL(url).with_fragment(None)


def _with_query(url: URL, query: str) -> URL:
    return URL(f"{url}{'&' if url.query_string else '?'}{query}", encoded=True) if query else url


@cache
def _shared_context(bundle: Path) -> ssl.SSLContext:
    return tls.client_context(bundle)


def _classify(error: Exception, timeout: float) -> NotSent | OutcomeUnknown:
    if isinstance(error, aiohttp.ClientConnectorCertificateError):
        return _no_connection(error.certificate_error)
    if isinstance(error, aiohttp.ClientConnectorError):
        return _no_connection(error.os_error)
    if isinstance(error, aiohttp.ConnectionTimeoutError | aiohttp.ClientHttpProxyError):
        return _no_connection(error)
    if isinstance(error, TimeoutError):
        return NoReply(f"no whole reply within {timeout:g} seconds")
    return NoReply(f"failed after sending: {_describe(error)[:200]}")


def _no_connection(cause: Exception) -> NoConnection:
    step = "TLS failed" if isinstance(cause, ssl.SSLError) else "no connection"
    return NoConnection(f"{step}: {_describe(cause)}")


def _describe(error: Exception) -> str:
    """Describe an error. aiohttp's own texts hold whole URLs, and so perhaps a password."""
    if isinstance(error, TimeoutError):
        return "timed out"
    if isinstance(error, aiohttp.ClientHttpProxyError):
        return f"the proxy answered HTTP {error.status}"
    if isinstance(error, aiohttp.ClientResponseError):
        return "the reply is not HTTP"
    if isinstance(error, aiohttp.InvalidURL):
        return "the URL is malformed"
    if isinstance(error, ssl.SSLError | socket.gaierror):
        return str(getattr(error, "verify_message", None) or error.strerror)
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno)
    return "the connection broke" if isinstance(error, aiohttp.ClientError) else str(error)
