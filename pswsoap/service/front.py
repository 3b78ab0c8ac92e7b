"""All that answers requests under one reading of the settings."""

import asyncio
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from typing import Any, Protocol

from pswsoap.endpoints.access import Guard
from pswsoap.endpoints.hosting import by_path
from pswsoap.endpoints.http import Endpoint, Request, Response
from pswsoap.endpoints.mounting import AsgiApp, Mount
from pswsoap.endpoints.poll import PollEndpoints
from pswsoap.endpoints.receive import ReceiveEndpoints
from pswsoap.endpoints.status import StatusEndpoints
from pswsoap.endpoints.submit import SubmitEndpoints
from pswsoap.service import metrics
from pswsoap.service.committer import Committer
from pswsoap.service.core import Core
from pswsoap.service.gauges import StateCollector
from pswsoap.service.inbound.callbacks import Callbacks
from pswsoap.service.inbound.handouts import Handouts
from pswsoap.service.nonces import StoredNonces
from pswsoap.service.outbound.logons import Logons
from pswsoap.service.outbound.submissions import Submissions
from pswsoap.service.processes.roles import Role
from pswsoap.service.questions import Questions
from pswsoap.service.refusals import Refusals
from pswsoap.service.threads import ThreadGroup
from pswsoap.settings import Settings


class Pages(Protocol):
    """An ASGI application that serves some paths itself, and leaves the rest to the endpoints."""

    async def __call__(self, scope: Any, receive: Any, send: Any, /) -> None: ...

    def close(self) -> None: ...


PagesFactory = Callable[["Front", Mount], Pages]


class Front:
    """Listeners serve its `app`, `callback_tcp` and `submit_tcp`."""

    def __init__(self, core: Core, settings: Settings, console: PagesFactory | None) -> None:
        self.core = core
        self.settings = settings
        self._limits = core.team.share_of(settings.limits)
        self._public_url = settings.server.public_url
        with ExitStack() as stack:
            self._note_refusals(stack)
            endpoints = self._endpoints(stack)
            self.app: AsgiApp = endpoints
            if console and settings.console.everyone:
                self.app = stack.enter_context(closing(console(self, endpoints)))
            self._stack = stack.pop_all()

    def close(self) -> None:
        """Call it when its last request has been answered."""
        self._stack.close()

    def _note_refusals(self, stack: ExitStack) -> None:
        self.refusals = Refusals(self.core.database, self.settings, self.core.metrics)
        stack.callback(ThreadGroup("refusal log").guarded, self.refusals.write)

    def _endpoints(self, stack: ExitStack) -> Mount:
        core, settings = self.core, self.settings
        self._state = StateCollector(core.database, settings, core.health.store_is_up)
        stack.callback(self._state.close)
        committer = stack.enter_context(closing(Committer(core.database, "intake", readers=2)))
        receive = self._receiving(committer)
        logons = Logons(settings, core.team.throttles.partners, StoredNonces(committer))
        stack.callback(logons.close)
        submit, status = self._submitting(committer, logons), self._asking(committer, logons)
        polling = self._polling(stack, logons)
        self.callback_tcp: Endpoint = receive.tcp
        guarded = partial(submit.tcp, Guard(allow=settings.server.tcp_allow))
        self.submit_tcp = self.refusals.watch(guarded)
        return self._application(submit.paths | status.paths | polling.paths, receive.paths)

    def _submitting(self, committer: Committer, logons: Logons) -> SubmitEndpoints:
        wake = partial(self.core.team.wake, Role.DISPATCHER)
        submissions = Submissions(
            self.settings, committer, self.core.metrics, wake, logons, self.refusals
        )
        return SubmitEndpoints(submissions, self._limits, self._public_url)

    def _asking(self, committer: Committer, logons: Logons) -> StatusEndpoints:
        core = self.core
        questions = Questions(committer, logons, self.settings.policy, core.wake)
        return StatusEndpoints(questions, self._limits, self._public_url)

    def _receiving(self, committer: Committer) -> ReceiveEndpoints:
        team, section = self.core.team, self.settings.callbacks
        wake = partial(team.wake, Role.FORWARDER)
        callbacks = Callbacks(self.settings, committer, self.core.metrics, wake)
        logon = section.username, section.secret_text
        guard = Guard(*logon, section.allow, team.throttles.callbacks, StoredNonces(committer))
        return ReceiveEndpoints(callbacks, guard, self._limits, self._public_url)

    def _polling(self, stack: ExitStack, logons: Logons) -> PollEndpoints:
        committer = stack.enter_context(closing(Committer(self.core.database, "polling")))
        handouts = Handouts(self.settings.pollers, logons.identify, committer, self.core.metrics)
        return PollEndpoints(handouts, self._public_url)

    def _application(self, paths: dict[str, Endpoint], callbacks: dict[str, Endpoint]) -> Mount:
        self._metrics_guard = Guard(allow=self.settings.server.metrics_allow)
        health = self.core.health
        operation = {"/healthz": health.alive, "/readyz": health.ready, "/metrics": self._scrape}
        route = self.refusals.watch(by_path({**paths, **callbacks, **operation}), callbacks)
        return Mount(route, self._limits, self.settings.server.trusted_proxies)

    async def _scrape(self, request: Request) -> Response:
        await self._metrics_guard.check(request)  # the figures show every partner's traffic
        return Response(200, await asyncio.to_thread(self._render), metrics.CONTENT_TYPE)

    def _render(self) -> bytes:
        statuses = self.core.team.statuses()
        sums = metrics.add_up([metrics.zeros(self.settings), *(each.figures for each in statuses)])
        routes = (route for status in statuses for route in status.routes)
        return metrics.render([*sums, *self._state.collect(routes)])
