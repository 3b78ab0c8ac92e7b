"""Connections that keep one deadline for a whole round trip, and know if anything was sent.

requests can tell neither: its timeout starts again with every byte, and it raises the same
errors before and after the request has left. Both decide between `not_sent` and `unknown`.
"""

import http.client
import io
import os
import re
import socket
import ssl
import time
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from functools import cached_property
from pathlib import Path
from typing import Any

from requests.adapters import HTTPAdapter
from urllib3 import HTTPConnectionPool, HTTPSConnectionPool
from urllib3.connection import HTTPConnection, HTTPSConnection
from urllib3.exceptions import NewConnectionError
from urllib3.util import create_urllib3_context

from pswsoap.settings.certificates import disable_strict_x509
from pswsoap.wire import tls
from pswsoap.wire.connect import connect_to

_LONGEST_PAUSE = 0.5  # after which a peer may be about to close a silent connection
_CHUNK = 64 * 1024
_IDLE_HINT = re.compile(r"\btimeout\s*=\s*([0-9]{1,6})", re.IGNORECASE)


class StaleConnection(Exception):
    """Nothing was written, and the request needs another connection."""


class RoundTrip:
    """The deadline of one request and its reply, and whether any of it has been sent.

    `on_ready` is called once, right before the first byte.
    """

    def __init__(
        self, timeout: float, keep_alive: float, on_ready: Callable[[], None] | None = None
    ) -> None:
        self.timeout = timeout
        self.keep_alive = keep_alive
        self.sent = False
        self._on_ready = on_ready
        self._end = time.monotonic() + timeout

    def remaining(self) -> float:
        seconds = self._end - time.monotonic()
        if seconds <= 0:
            raise TimeoutError("timed out")
        return seconds

    def send(self, sock: socket.socket, data: bytes) -> None:
        if on_ready := self._on_ready:
            self._on_ready = None
            if self._pause_for(on_ready) > _LONGEST_PAUSE or not _is_waiting(sock):
                raise StaleConnection
        for start in range(0, len(data), _CHUNK):
            sock.settimeout(self.remaining())
            self.sent = True
            sock.sendall(data[start : start + _CHUNK])

    def answered(self) -> None:
        """Note that a reply came. A mock's comes with no byte sent, but must look the same."""
        if on_ready := self._on_ready:
            self._on_ready = None
            on_ready()
        self.sent = True

    def _pause_for(self, call: Callable[[], None]) -> float:
        """Stop the clock during a call, and return the seconds that it took."""
        start = time.monotonic()
        call()
        seconds = time.monotonic() - start
        self._end += seconds
        return seconds


def _is_waiting(sock: socket.socket) -> bool:
    """Whether the peer has neither closed nor spoken. Polling would be fooled by TLS tickets."""
    sock.settimeout(0)
    try:
        sock.recv(1)
    except OSError as error:
        return isinstance(error, BlockingIOError | ssl.SSLWantReadError)
    return False


def idle_seconds(headers: Mapping[str, str], most: float) -> float:
    """Return how long a connection may idle: well within the time that the server's reply names."""
    hint = _IDLE_HINT.search(headers.get("Keep-Alive", ""))
    return min(most, int(hint[1]) / 2) if hint else most


current: ContextVar[RoundTrip] = ContextVar("trip")


class _DeadlineReader(io.RawIOBase):
    """Reads a socket, with the time that is left as the timeout of each read."""

    def __init__(self, sock: socket.socket) -> None:
        self._sock = sock
        self._raw = sock.makefile("rb", buffering=0)
        self._trip = current.get()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int | None:
        self._sock.settimeout(self._trip.remaining())
        return self._raw.readinto(buffer)

    def close(self) -> None:
        self._raw.close()
        super().close()


class _DeadlineResponse(http.client.HTTPResponse):
    def __init__(self, sock: socket.socket, *args: Any, **kwargs: Any) -> None:
        super().__init__(sock, *args, **kwargs)
        self.fp.close()
        self.fp = io.BufferedReader(_DeadlineReader(sock))

    def begin(self) -> None:
        """Skip every 1xx. http.client skips only 100, so the next request would get our reply."""
        super().begin()
        while self.status < 200:
            self.headers = None  # type: ignore[assignment]
            super().begin()


class _Http(HTTPConnection):
    response_class = _DeadlineResponse
    _connecting = False
    _fresh_until = 0.0
    _process = 0

    def __init__(self, host: str, *args: Any, **kwargs: Any) -> None:
        super().__init__(host, *args, **kwargs)
        self._name = host.strip("[]")  # `self.host` drops a final dot, which a look-up needs

    def connect(self) -> None:
        self._connecting = True  # what is said to a proxy now is not the request
        try:
            super().connect()
        finally:
            self._connecting = False

    def _new_conn(self) -> socket.socket:
        try:
            return connect_to(self._name, self.port, current.get().remaining)
        except OSError as error:
            raise NewConnectionError(self, "no connection") from error

    def send(self, data: Any) -> None:
        if self._connecting:
            super().send(data)
            return
        if self.sock is None:
            self.connect()
        try:
            current.get().send(self.sock, data)
        except ssl.SSLError as error:
            # A host may answer and hang up with the body unread. After this, urllib3 reads on.
            raise BrokenPipeError from error

    def getresponse(self) -> Any:
        response = super().getresponse()
        seconds = idle_seconds(response.headers, current.get().keep_alive)
        self._fresh_until, self._process = time.monotonic() + seconds, os.getpid()
        return response

    @property
    def is_connected(self) -> bool:
        """Whether the pool may use this connection again.

        A peer may be about to close an idle connection. And on one that was inherited through a
        fork, two processes would read each other's replies.
        """
        is_fresh = time.monotonic() < self._fresh_until and self._process == os.getpid()
        return is_fresh and super().is_connected


class _Https(_Http, HTTPSConnection):
    def connect(self) -> None:
        # One for each connection, since urllib3 loads the bundle into it.
        self.ssl_context = disable_strict_x509(create_urllib3_context())
        super().connect()


class _HttpPool(HTTPConnectionPool):
    ConnectionCls = _Http


class _HttpsPool(HTTPSConnectionPool):
    ConnectionCls = _Https


_POOLS = {"http": _HttpPool, "https": _HttpsPool}


class DeadlineAdapter(HTTPAdapter):
    """Makes requests use these connections. Use it only while `current` holds a `RoundTrip`."""

    def __init__(self, ca_bundle: Path, **options: Any) -> None:
        super().__init__(**options)
        self._ca_bundle = ca_bundle

    @cached_property
    def _proxy_context(self) -> ssl.SSLContext:
        return tls.client_context(self._ca_bundle)

    def cert_verify(self, conn: Any, url: str, verify: Any, cert: Any) -> None:
        """Verify every TLS peer. By the URL, requests would skip an HTTPS proxy for plain HTTP."""
        super().cert_verify(conn, conn.scheme, verify, cert)  # type: ignore[no-untyped-call]

    def init_poolmanager(self, *args: Any, **kwargs: Any) -> None:
        super().init_poolmanager(*args, **kwargs)
        self.poolmanager.pool_classes_by_scheme = _POOLS

    def proxy_manager_for(self, proxy: str, **kwargs: Any) -> Any:
        if proxy.startswith("https:"):
            kwargs["proxy_ssl_context"] = self._proxy_context
        manager = super().proxy_manager_for(proxy, **kwargs)
        manager.pool_classes_by_scheme = _POOLS
        return manager
