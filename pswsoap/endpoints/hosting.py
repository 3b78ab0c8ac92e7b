"""Listeners on an event loop in a thread of its own, started and stopped from ordinary code."""

import asyncio
import socket
import ssl
import sys
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Coroutine, Mapping
from contextlib import suppress
from typing import Any, Self, TypeVar

from pswsoap.addresses import split_address
from pswsoap.endpoints.http import Endpoint, Request, Response, plain
from pswsoap.endpoints.mounting import AsgiApp
from pswsoap.endpoints.server.connection import HttpConnection, ListenerState
from pswsoap.endpoints.server.monitor import Monitor
from pswsoap.endpoints.server.tcp import TcpSessions
from pswsoap.errors import SettingsError
from pswsoap.limits import Limits
from pswsoap.loops import new_event_loop

T = TypeVar("T")

AddressOrSocket = str | socket.socket
"""An address to bind, or a bound socket. The listener takes the socket over, and closes it."""

UNKNOWN_PATH = plain(404, "Nothing is at this path.")

_BACKLOG = 1024
# Linux refuses a connection to a port that is bound but not listened on. macOS lets it hang.
BOUND_PORTS_REFUSE = sys.platform == "linux"


def by_path(paths: Mapping[str, Endpoint]) -> Endpoint:
    """Route on the path in any letter case, as IIS does for the gateway.

    A path that ends in `/*` takes everything below it.
    """
    folders = {path[:-1]: endpoint for path, endpoint in paths.items() if path.endswith("/*")}

    def below(path: str) -> Endpoint | None:
        return next((each for folder, each in folders.items() if path.startswith(folder)), None)

    async def route(request: Request) -> Response:
        path = request.path.lower().rstrip("/")
        endpoint = paths.get(path or "/") or below(path)
        return await endpoint(request) if endpoint else UNKNOWN_PATH

    return route


class Listener(ABC):
    """One port, bound from when this is made. While it is stopped, connections are refused."""

    def __init__(self, host: "Host", listen: AddressOrSocket, scheme: str) -> None:
        self._host = host
        self._server: asyncio.Server | None = None
        self._binds = isinstance(listen, str)
        self._socket = bind(*split_address(listen)) if isinstance(listen, str) else listen
        self._address, self.port = self._socket.getsockname()[:2]
        name = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self._address, self._address)
        self.url = f"{scheme}://{f'[{name}]' if ':' in name else name}:{self.port}"

    def start(self) -> None:
        if self._server is None:
            if self._binds and self._socket.fileno() < 0:
                self._socket = bind(self._address, self.port)
            try:
                self._server = self._host.run(self._listen())
            except OSError as error:
                raise SettingsError(f"cannot listen on {self.url}: {error.strerror}") from None

    def stop(self, grace: float = 0) -> None:
        """Stop listening, and give the requests in progress `grace` seconds."""
        if self._server is not None:
            server, self._server = self._server, None
            self._host.run(self._close(server, grace))

    def release(self) -> None:
        self._socket.close()

    async def _close(self, server: asyncio.Server, grace: float) -> None:
        server.close()
        self._socket.close()
        tasks = self._wind_down()
        if tasks and grace:
            await asyncio.wait(tasks, timeout=grace)
        self._drop()
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, asyncio.sleep(0), return_exceptions=True)
        if self._binds and BOUND_PORTS_REFUSE:  # hold the port until the next start
            with suppress(SettingsError):  # a successor has taken the port, which it is welcome to
                self._socket = bind(self._address, self.port)

    @abstractmethod
    async def _listen(self) -> asyncio.Server: ...

    @abstractmethod
    def _wind_down(self) -> set[asyncio.Task[Any]]:
        """Take no more requests, and return those in progress."""

    @abstractmethod
    def _drop(self) -> None:
        """Close every connection at once."""


class HttpListener(Listener):
    """Serves an ASGI application over HTTP or HTTPS."""

    def __init__(
        self, host: "Host", listen: AddressOrSocket, app: AsgiApp, tls: ssl.SSLContext | None
    ) -> None:
        self._state = ListenerState(app, host.limits, "https" if tls else "http", host.monitor)
        super().__init__(host, listen, self._state.scheme)
        self._tls = tls
        self._ticker: asyncio.TimerHandle | None = None

    def hand_over(self, app: AsgiApp, tls: ssl.SSLContext | None) -> set[asyncio.Task[Any]]:
        """Give later requests to `app`, and return those in progress. No connection is closed."""
        return self._host.run(self._hand_over(app, tls))

    async def _hand_over(self, app: AsgiApp, tls: ssl.SSLContext | None) -> set[asyncio.Task[Any]]:
        if tls and (earlier := self._server):
            # A server keeps its context, so another takes over the same queue of callers.
            self._tls, self._socket = tls, self._socket.dup()
            self._server = await self._listen()
            earlier.close()
        self._state.app = app
        return set(self._state.tasks)

    async def _listen(self) -> asyncio.Server:
        if self._ticker:
            self._ticker.cancel()
        self._tick()
        return await asyncio.get_running_loop().create_server(
            lambda: HttpConnection(self._state),
            sock=self._socket,
            backlog=_BACKLOG,
            ssl=self._tls,
            ssl_handshake_timeout=min(self._state.limits.read_seconds, 10) if self._tls else None,
        )

    def _tick(self) -> None:
        """Drop the connections that are past their deadline, four times a second."""
        now = time.monotonic()
        for connection in self._state.connections | self._state.closing:
            if connection.deadline < now:
                connection.transport.abort()
        self._state.check_descriptors()
        self._ticker = asyncio.get_running_loop().call_later(0.25, self._tick)

    def _wind_down(self) -> set[asyncio.Task[Any]]:
        for connection in self._state.connections | self._state.closing:
            connection.wind_down()
        return set(self._state.tasks)

    def _drop(self) -> None:
        if self._ticker:
            self._ticker.cancel()
        for connection in self._state.connections | self._state.closing:
            connection.transport.abort()


class TcpListener(Listener):
    """Serves an endpoint by XML over TCP."""

    def __init__(self, host: "Host", listen: AddressOrSocket, sessions: TcpSessions) -> None:
        super().__init__(host, listen, "tcp")
        self._sessions = sessions

    def hand_over(self, endpoint: Endpoint) -> set[asyncio.Task[Any]]:
        """Give later sessions to `endpoint`, and return those in progress."""
        return self._host.run(self._hand_over(endpoint))

    async def _hand_over(self, endpoint: Endpoint) -> set[asyncio.Task[Any]]:
        self._sessions.endpoint = endpoint
        return set(self._sessions.tasks)

    async def _listen(self) -> asyncio.Server:
        return await asyncio.start_server(self._sessions.serve, sock=self._socket, backlog=_BACKLOG)

    def _wind_down(self) -> set[asyncio.Task[Any]]:
        return set(self._sessions.tasks)

    def _drop(self) -> None:
        """Do nothing: a session closes its own connection when its task is cancelled."""


class Host:
    """An event loop on a thread of its own, and the listeners that run on it."""

    def __init__(self, limits: Limits, monitor: Monitor | None = None) -> None:
        self.limits = limits
        self.monitor = monitor or Monitor()
        self._listeners: list[Listener] = []
        self._loop = new_event_loop()
        self._thread = threading.Thread(
            target=self._loop.run_forever, name="listeners", daemon=True
        )
        self._thread.start()

    def http(
        self, listen: AddressOrSocket, app: AsgiApp, tls: ssl.SSLContext | None = None
    ) -> HttpListener:
        self._listeners.append(listener := HttpListener(self, listen, app, tls))
        return listener

    def tcp(self, listen: AddressOrSocket, endpoint: Endpoint, root: str) -> TcpListener:
        listener = TcpListener(self, listen, TcpSessions(endpoint, root, self.limits, self.monitor))
        self._listeners.append(listener)
        return listener

    def start(self) -> None:
        for listener in self._listeners:
            listener.start()

    def run(self, work: Coroutine[Any, Any, T]) -> T:
        """Run a coroutine on the loop, from another thread, and wait for its result."""
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()

    def close(self, grace: float = 0) -> None:
        if self._loop.is_closed():
            return
        for listener in self._listeners:
            listener.stop(grace)
            listener.release()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close(grace=5)


def bind(host: str, port: int) -> socket.socket:
    """Return a socket that is bound and not yet listening, or raise `SettingsError`."""
    sock = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
    try:
        if sys.platform != "win32":  # where it would let another program take the port
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        # Accepted connections inherit this. uvloop would set it on each, but asyncio does not.
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        sock.bind((host, port))
    except OSError as error:
        sock.close()
        raise SettingsError(f"cannot listen on {host}:{port}: {error.strerror}") from None
    return sock
