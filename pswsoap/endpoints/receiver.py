"""`Receiver`, the library's way to take the gateway's callbacks."""

import asyncio
import inspect
import logging
from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from pswsoap.addresses import is_loopback, split_address
from pswsoap.endpoints.access import Guard
from pswsoap.endpoints.hosting import Host, Listener
from pswsoap.endpoints.http import in_event_loop, in_thread
from pswsoap.endpoints.mounting import Mount
from pswsoap.endpoints.receive import ReceiveEndpoints
from pswsoap.errors import SettingsError
from pswsoap.limits import Limits
from pswsoap.model import DeliveryReport, Event, IncomingMms, IncomingSms

if TYPE_CHECKING:
    from flask import Blueprint

log = logging.getLogger(__name__)

Call = Callable[..., Awaitable[None]]
"""Runs a handler, given with its arguments, to its end."""


class Receiver:
    """Calls plain or async functions with what the gateway sends, by any of its interfaces.

    An event is acknowledged when its handler returns. If the handler raises, or there is none for
    that kind, the gateway is told to try again. Mount `wsgi`, `asgi`, `django_urls()` or
    `flask_blueprint()` at any path.
    """

    def __init__(
        self,
        *,
        on_sms: Callable[[IncomingSms], object] | None = None,
        on_mms: Callable[[IncomingMms], object] | None = None,
        on_report: Callable[[DeliveryReport], object] | None = None,
        on_unreadable: Callable[[bytes, str], object] | None = None,
        username: str | None = None,
        password: str | None = None,
        allow: Iterable[str] = (),
        trusted_proxies: Iterable[str] = (),
        public_url: str | None = None,
        limits: Limits | None = None,
    ) -> None:
        self._limits = limits or Limits()
        self._handlers = {
            "sms": on_sms,
            "mms": on_mms,
            "report": on_report,
            "unreadable": on_unreadable,
        }
        self._guard = Guard(username, password, allow)
        self._public_url = public_url
        self._proxies = trusted_proxies if isinstance(trusted_proxies, str) else [*trusted_proxies]
        self._endpoints = self._endpoints_that(_call)
        self.asgi = Mount(self._endpoints.http, self._limits, self._proxies)
        self.wsgi = self.asgi.wsgi

    def django_urls(self) -> list[Any]:
        """For `path("sms/", include(receiver.django_urls()))`, under WSGI or ASGI."""
        from pswsoap.endpoints.frameworks import for_django

        endpoints = self._endpoints_that(for_django.call)
        return for_django.urls(Mount(endpoints.http, self._limits, self._proxies))

    def flask_blueprint(self) -> "Blueprint":
        """For `app.register_blueprint(receiver.flask_blueprint(), url_prefix="/sms")`."""
        from pswsoap.endpoints.frameworks import for_flask

        return for_flask.blueprint(self.asgi)

    @contextmanager
    def serve(self, listen: str = "127.0.0.1:0") -> Iterator[str]:
        """Serve HTTP in the background, and give the URL."""
        with Host(self._limits) as host:
            yield _started(host.http(listen, self.asgi))

    @contextmanager
    def serve_tcp(self, listen: str = "127.0.0.1:0") -> Iterator[str]:
        """Serve XML over TCP in the background, and give the URL. Only `allow` guards it."""
        if self._guard.rests_on_password and not is_loopback(split_address(listen)[0]):
            raise SettingsError("TCP cannot carry a password, so give `allow` to guard it")
        with Host(self._limits) as host:
            yield _started(host.tcp(listen, self._endpoints.tcp, root="MSGLST"))

    def _endpoints_that(self, call: Call) -> ReceiveEndpoints:
        handlers = _Handlers(self._handlers, call)
        return ReceiveEndpoints(handlers, self._guard, self._limits, self._public_url)


def _started(listener: Listener) -> str:
    listener.start()
    return listener.url


class _Handlers:
    def __init__(self, handlers: Mapping[str, Any], call: Call) -> None:
        self._handlers = handlers
        self._call = call

    async def take(self, events: Sequence[Event], interface: str) -> list[bool]:
        return [await self._run(event.kind, event) for event in events]

    async def keep_unreadable(self, original: bytes, content_type: str, reason: str) -> None:
        log.warning("A callback could not be read: %s", reason)
        if self._handlers["unreadable"]:
            await self._run("unreadable", original, reason)

    async def _run(self, kind: str, *arguments: object) -> bool:
        handler = self._handlers[kind]
        if handler is None:
            log.error("Refused an incoming %s: the Receiver has no on_%s", kind, kind)
            return False
        try:
            await self._call(handler, *arguments)
        except Exception:
            log.exception("on_%s raised, so the gateway is told to try again", kind)
            return False
        return True


async def _call(handler: Callable[..., object], *arguments: object) -> None:
    result = await in_thread(handler, *arguments)
    if inspect.isawaitable(result):
        await result if in_event_loop() else asyncio.run(_awaited(result))


async def _awaited(result: Awaitable[Any]) -> None:
    await result
