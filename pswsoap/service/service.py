"""The service's parts, wired together."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import ExitStack, closing
from typing import Any, Protocol, Self

from pswsoap.client import Client
from pswsoap.client.routing import RouteHealth
from pswsoap.endpoints.access import Guard
from pswsoap.endpoints.hosting import Host, by_path
from pswsoap.endpoints.http import Request, Response
from pswsoap.endpoints.mounting import AsgiApp, Mount
from pswsoap.endpoints.receive import ReceiveEndpoints
from pswsoap.endpoints.submit import SubmitEndpoints
from pswsoap.service import metrics
from pswsoap.service.committer import Committer
from pswsoap.service.gauges import StateCollector
from pswsoap.service.health import Health
from pswsoap.service.inbound.callbacks import Callbacks
from pswsoap.service.inbound.forwarder import Forwarder
from pswsoap.service.outbound.dispatcher import Dispatcher
from pswsoap.service.outbound.submissions import Submissions
from pswsoap.service.workers import Crew
from pswsoap.settings import Settings
from pswsoap.store.database import Database
from pswsoap.store.upkeep import erasure

log = logging.getLogger(__name__)

_GRACE_SECONDS = 20
_PURGE_EVERY_SECONDS = 60
_TEND_EVERY_SECONDS = 5


class Pages(Protocol):
    """An ASGI application that serves some paths itself, and leaves the rest to the endpoints."""

    async def __call__(self, scope: Any, receive: Any, send: Any, /) -> None: ...

    def close(self) -> None: ...


PagesFactory = Callable[["Service", Mount], Pages]


class Service:
    """Runs in background threads from when it is made until `close`, or the end of `with`."""

    def __init__(self, settings: Settings, console: PagesFactory | None = None) -> None:
        settings.require_guarded_callbacks()
        self.settings = settings
        self.metrics = metrics.Metrics()
        with ExitStack() as stack:
            self._build_workers(stack)
            self._listen(stack, console)
            self._start()
            self._stack = stack.pop_all()

    def route_health(self) -> list[RouteHealth]:
        return self.client.health() if self.client else []

    def wake(self, partner: str) -> None:
        """Look for this partner's work now, and not at the next poll."""
        self._wake_dispatcher(partner)
        self.forwarder.wake(partner)

    def close(self) -> None:
        """Answer the requests in progress, and finish and record the attempts in flight."""
        if self.dispatcher:
            self.dispatcher.wind_down()
        self.forwarder.wind_down()
        self._stack.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _build_workers(self, stack: ExitStack) -> None:
        settings = self.settings
        self.database = stack.enter_context(Database(settings.store.url.get_secret_value()))
        self.database.require_writable()
        self._health = Health(self.database, settings)
        stack.callback(self._health.close)
        self.forwarder = Forwarder(self.database, settings, self.metrics)
        stack.callback(self.forwarder.stop)
        self.client: Client | None = None
        self.dispatcher: Dispatcher | None = None
        if settings.gateway.username or settings.gateway.password:
            self.client = stack.enter_context(
                Client.from_settings(settings.gateway, settings.limits)
            )
            self.dispatcher = Dispatcher(self.database, self.client, settings, self.metrics)
            stack.callback(self.dispatcher.stop)
        self._janitor = Crew("janitor")
        stack.callback(self._janitor.join)
        state = StateCollector(
            self.database, settings.partners, self.route_health, self._health.store_is_up
        )
        stack.callback(state.close)
        self.metrics.registry.register(state)

    def _listen(self, stack: ExitStack, console: PagesFactory | None) -> None:
        settings, callbacks = self.settings, self.settings.callbacks
        committer = Committer(self.database)
        stack.callback(committer.close)
        submissions = Submissions(settings, committer, self.metrics, self._wake_dispatcher)
        stack.callback(submissions.logons.close)
        submit = SubmitEndpoints(submissions, settings.limits, settings.server.public_url)
        receive = ReceiveEndpoints(
            Callbacks(settings, committer, self.metrics, self.forwarder.wake),
            Guard(callbacks.username, callbacks.secret_text, callbacks.allow),
            settings.limits,
            settings.server.public_url,
        )
        endpoints = self._application(submit, receive)
        app: AsgiApp = endpoints
        if console and settings.console.password:
            app = stack.enter_context(closing(console(self, endpoints)))
        self._host = Host(settings.limits)
        stack.callback(self._host.close, _GRACE_SECONDS)
        self.url = self._host.http(settings.server.listen, app, settings.server.tls_context()).url
        self.tcp_url: str | None = None
        if callbacks.tcp_listen:
            self.tcp_url = self._host.tcp(callbacks.tcp_listen, receive.tcp, root="MSGLST").url

    def _application(self, submit: SubmitEndpoints, receive: ReceiveEndpoints) -> Mount:
        self._metrics_guard = Guard(allow=self.settings.server.metrics_allow)
        health = self._health
        operation = {"/healthz": health.alive, "/readyz": health.ready, "/metrics": self._scrape}
        route = by_path({**submit.paths, **receive.paths, **operation})
        return Mount(route, self.settings.limits, self.settings.server.trusted_proxies)

    def _start(self) -> None:
        if self.dispatcher:
            self.dispatcher.start()
        else:
            log.warning("There is no gateway.username, so nothing is sent; callbacks are taken")
        self.forwarder.start()
        self._janitor.every(_PURGE_EVERY_SECONDS, self._purge)
        self._janitor.every(_TEND_EVERY_SECONDS, self._tend)
        self._host.start()
        log.info(
            "Listening", extra={"url": self.url, "tcp": self.tcp_url, "store": self.database.name}
        )

    def _wake_dispatcher(self, partner: str) -> None:
        if self.dispatcher:
            self.dispatcher.wake(partner)

    def _purge(self) -> None:
        now = self.database.now()
        self.database.write(erasure.purge_keys, now)
        if days := self.settings.store.retention_days:
            while self.database.write(erasure.purge, now - days * 86_400):
                if self._janitor.stopping.wait(0.01):  # the pause lets other writers in
                    return

    def _tend(self) -> None:
        self._health.probe.ask()  # only a write shows an idle node that there was a failover
        self.database.tidy()

    async def _scrape(self, request: Request) -> Response:
        await self._metrics_guard.check(request)  # the figures show every partner's traffic
        return Response(200, await asyncio.to_thread(self.metrics.render), metrics.CONTENT_TYPE)
