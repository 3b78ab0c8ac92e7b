"""The service's parts, wired together."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from typing import Any, Protocol, Self

from pswsoap.client import Client
from pswsoap.client.routing import RouteHealth
from pswsoap.endpoints.access import Guard
from pswsoap.endpoints.hosting import Host, by_path
from pswsoap.endpoints.http import Endpoint, Request, Response
from pswsoap.endpoints.mounting import AsgiApp, Mount
from pswsoap.endpoints.poll import PollEndpoints
from pswsoap.endpoints.receive import ReceiveEndpoints
from pswsoap.endpoints.status import StatusEndpoints
from pswsoap.endpoints.submit import SubmitEndpoints
from pswsoap.service import metrics
from pswsoap.service.committer import Committer
from pswsoap.service.gauges import StateCollector
from pswsoap.service.health import Health
from pswsoap.service.inbound import older_stops
from pswsoap.service.inbound.callbacks import Callbacks
from pswsoap.service.inbound.fetcher import Fetcher
from pswsoap.service.inbound.forwarder import Forwarder
from pswsoap.service.inbound.handouts import Handouts, Unclaimed
from pswsoap.service.inspection import StrayWatch
from pswsoap.service.nonces import StoredNonces
from pswsoap.service.outbound.dispatcher import Dispatcher
from pswsoap.service.outbound.logons import Logons
from pswsoap.service.outbound.submissions import Submissions
from pswsoap.service.processes.ports import Ports
from pswsoap.service.processes.roles import Role
from pswsoap.service.processes.team import Team
from pswsoap.service.questions import Questions
from pswsoap.service.refusals import Refusals
from pswsoap.service.status import Status
from pswsoap.service.timekeeper import Timekeeper
from pswsoap.service.workers import Crew
from pswsoap.settings import Settings
from pswsoap.store.database import Database
from pswsoap.store.upkeep import counting, erasure
from pswsoap.store.views.metering import Meter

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
    """Runs in background threads from when it is made until `close`, or the end of `with`.

    It is a whole node, unless it is given its `team`: then it has only its own roles.
    """

    def __init__(
        self,
        settings: Settings,
        console: PagesFactory | None = None,
        team: Team | None = None,
        ports: Ports | None = None,
    ) -> None:
        settings.require_guards()
        self.settings = settings
        self.metrics = metrics.Metrics()
        self.client: Client | None = None
        self.dispatcher: Dispatcher | None = None
        self.forwarder: Forwarder | None = None
        self.fetcher: Fetcher | None = None
        self.url = ""
        self.tcp_url: str | None = None
        self.submit_tcp_url: str | None = None
        self._team = team or Team()
        self.throttles = self._team.throttles
        self._limits = self._team.share_of(settings.limits)
        self._host: Host | None = None
        with ExitStack() as stack:
            self._open_store(stack)
            last_to_close = stack.enter_context(ExitStack())  # so that others see the final counts
            self._build_workers(stack)
            if Role.LISTENER in self._team.roles:
                self._listen(stack, console, ports or stack.enter_context(closing(Ports(settings))))
            self._start_workers()
            last_to_close.enter_context(self._team.attending(self._status, self._wake_worker))
            self._start_chores()
            if self._host:
                self._host.start()
            self._stack = stack.pop_all()
        if team is None:
            log.info("Listening", extra=self.whereabouts)

    @property
    def whereabouts(self) -> dict[str, str | None]:
        tcp = {"tcp": self.tcp_url, "submit_tcp": self.submit_tcp_url}
        return {"url": self.url, **tcp, "store": self.database.name}

    def route_health(self) -> list[RouteHealth]:
        return [route for status in self._team.statuses() for route in status.routes]

    def push_errors(self) -> dict[str, str | None]:
        """For each partner with a destination, why the last push failed, or None if it did not."""
        statuses = self._team.statuses()
        return {name: error for each in statuses for name, error in each.push_errors.items()}

    def poll_error(self) -> str | None:
        """Why the last poll of the gateway failed, if it did."""
        return next((each.poll_error for each in self._team.statuses() if each.poll_error), None)

    def wake(self, partner: str) -> None:
        """Look for this partner's work now, and not at the next poll."""
        self._team.wake(Role.DISPATCHER, partner)
        self._team.wake(Role.FORWARDER, partner)

    def close(self) -> None:
        """Answer the requests in progress, and finish and record the attempts in flight."""
        for worker in (self.dispatcher, self.forwarder, self.fetcher):
            if worker:
                worker.wind_down()
        self._stack.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _open_store(self, stack: ExitStack) -> None:
        url = self.settings.store.url.get_secret_value()
        self.database = stack.enter_context(Database(url))
        self.database.require_writable()
        older_stops.catch_up(self.database, self.settings)
        self._health = Health(self.database, self.settings, self._team.others)
        stack.callback(self._health.close)

    def _build_workers(self, stack: ExitStack) -> None:
        settings, roles, gateway = self.settings, self._team.roles, self.settings.gateway
        if Role.FORWARDER in roles:
            self.forwarder = Forwarder(self.database, settings, self.metrics)
            stack.callback(self.forwarder.stop)
        if Role.DISPATCHER in roles and (gateway.username or gateway.password):
            self.client = stack.enter_context(Client.from_settings(gateway, settings.limits))
            self.dispatcher = Dispatcher(self.database, self.client, settings, self.metrics)
            stack.callback(self.dispatcher.stop)
        if Role.FORWARDER in roles and gateway.poll:
            self.fetcher = Fetcher(self.database, settings, self.metrics, self._callbacks)
            stack.callback(self.fetcher.stop)
        self._janitor = Crew("janitor")
        stack.callback(self._janitor.join)

    def _listen(self, stack: ExitStack, console: PagesFactory | None, ports: Ports) -> None:
        settings = self.settings
        self._state = StateCollector(self.database, settings, self._health.store_is_up)
        stack.callback(self._state.close)
        committer = Committer(self.database)
        stack.callback(committer.close)
        self._note_refusals(stack)
        receive = self._receiving(committer)
        logons = Logons(settings, self.throttles.partners, StoredNonces(committer))
        stack.callback(logons.close)
        submit, status = self._submitting(committer, logons), self._asking(stack, committer, logons)
        polling = self._polling(stack, logons)
        endpoints = self._application(submit.paths | status.paths | polling.paths, receive.paths)
        app: AsgiApp = endpoints
        if console and settings.console.everyone:
            app = stack.enter_context(closing(console(self, endpoints)))
        self._host = Host(self._limits)
        stack.callback(self._host.close, _GRACE_SECONDS)
        self.url = self._host.http(ports.http, app, settings.tls_context()).url
        if ports.callback_tcp:
            self.tcp_url = self._host.tcp(ports.callback_tcp, receive.tcp, root="MSGLST").url
        if ports.submit_tcp:
            guarded = self.refusals.watch(
                partial(submit.tcp, Guard(allow=settings.server.tcp_allow))
            )
            self.submit_tcp_url = self._host.tcp(ports.submit_tcp, guarded, root="SESSION").url

    def _note_refusals(self, stack: ExitStack) -> None:
        self.refusals = Refusals(self.database, self.settings, self.metrics)
        self._janitor.every(Refusals.EVERY_SECONDS, self.refusals.write)
        stack.callback(self._janitor.guarded, self.refusals.write)

    def _submitting(self, committer: Committer, logons: Logons) -> SubmitEndpoints:
        settings, wake = self.settings, partial(self._team.wake, Role.DISPATCHER)
        submissions = Submissions(settings, committer, self.metrics, wake, logons, self.refusals)
        return SubmitEndpoints(submissions, self._limits, settings.server.public_url)

    def _asking(self, stack: ExitStack, committer: Committer, logons: Logons) -> StatusEndpoints:
        questions = Questions(self.database, committer, logons, self.settings.policy, self.wake)
        stack.callback(questions.close)
        return StatusEndpoints(questions, self._limits, self.settings.server.public_url)

    def _receiving(self, committer: Committer) -> ReceiveEndpoints:
        settings, callbacks = self.settings, self.settings.callbacks
        return ReceiveEndpoints(
            self._callbacks(committer),
            Guard(
                callbacks.username,
                callbacks.secret_text,
                callbacks.allow,
                self.throttles.callbacks,
                StoredNonces(committer),
            ),
            self._limits,
            settings.server.public_url,
        )

    def _callbacks(self, committer: Committer) -> Callbacks:
        wake = partial(self._team.wake, Role.FORWARDER)
        return Callbacks(self.settings, committer, self.metrics, wake)

    def _polling(self, stack: ExitStack, logons: Logons) -> PollEndpoints:
        committer = stack.enter_context(closing(Committer(self.database)))
        handouts = Handouts(self.settings.pollers, logons.identify, committer, self.metrics)
        return PollEndpoints(handouts, self.settings.server.public_url)

    def _application(self, paths: dict[str, Endpoint], callbacks: dict[str, Endpoint]) -> Mount:
        self._metrics_guard = Guard(allow=self.settings.server.metrics_allow)
        health = self._health
        operation = {"/healthz": health.alive, "/readyz": health.ready, "/metrics": self._scrape}
        route = self.refusals.watch(by_path({**paths, **callbacks, **operation}), callbacks)
        return Mount(route, self._limits, self.settings.server.trusted_proxies)

    def _start_workers(self) -> None:
        if self.dispatcher:
            self.dispatcher.start()
        elif Role.DISPATCHER in self._team.roles:
            log.warning("There is no gateway.username, so nothing is sent; callbacks are taken")
        if self.forwarder:
            self.forwarder.start()
        if self.fetcher:
            self.fetcher.start()

    def _start_chores(self) -> None:
        # Only a write shows an idle process that there was a failover.
        self._janitor.every(_TEND_EVERY_SECONDS, self._health.probe.ask)
        self._janitor.every(
            Timekeeper.EVERY_SECONDS, Timekeeper(self.database, self.settings.policy)
        )
        if Role.DISPATCHER in self._team.roles:  # one process does these for the node
            self._janitor.every(_PURGE_EVERY_SECONDS, self._purge)
            self._janitor.every(_PURGE_EVERY_SECONDS, self._count_usage)
            self._janitor.every(_PURGE_EVERY_SECONDS, StrayWatch(self.database, self.settings))
            tidy = partial(self.database.tidy, always=self.settings.has_secret_texts)
            self._janitor.every(_TEND_EVERY_SECONDS, tidy)
        if Role.FORWARDER in self._team.roles and (pollers := self.settings.pollers):
            unclaimed = Unclaimed(self.database, pollers, self.metrics)
            self._janitor.every(Unclaimed.EVERY_SECONDS, unclaimed)

    def _wake_worker(self, role: Role, partner: str) -> None:
        if worker := self.dispatcher if role is Role.DISPATCHER else self.forwarder:
            worker.wake(partner)

    def _status(self) -> Status:
        return Status(
            at=time.monotonic(),
            figures=self.metrics.figures(),
            routes=self.client.health() if self.client else [],
            push_errors=self.forwarder.trouble() if self.forwarder else {},
            poll_error=self.fetcher.trouble() if self.fetcher else None,
            troubles=self._health.own_troubles(),
            refused_at=self.database.refused_at,
        )

    def _purge(self) -> None:
        now = self.database.now()
        self.database.write(erasure.purge_keys, now)
        if days := self.settings.store.retention_days:
            before, meter = now - days * 86_400, Meter.of(self.settings)
            while self.database.write(erasure.purge, before, meter):
                if self._janitor.stopping.wait(0.01):  # the pause lets other writers in
                    return

    def _count_usage(self) -> None:
        for _ in counting.steps(self.database, Meter.of(self.settings)):
            if self._janitor.stopping.wait(0.02):
                return

    async def _scrape(self, request: Request) -> Response:
        await self._metrics_guard.check(request)  # the figures show every partner's traffic
        return Response(200, await asyncio.to_thread(self._render), metrics.CONTENT_TYPE)

    def _render(self) -> bytes:
        statuses = self._team.statuses()
        sums = metrics.add_up(status.figures for status in statuses)
        routes = (route for status in statuses for route in status.routes)
        return metrics.render([*sums, *self._state.collect(routes)])
