"""One process of the service: its store and ports, and the front and the shift that use them."""

import asyncio
import logging
import ssl
import threading
import time
from collections.abc import Collection
from contextlib import ExitStack, closing
from typing import Any, Self

from pswsoap.endpoints.hosting import Host, TcpListener
from pswsoap.endpoints.server.monitor import Monitor
from pswsoap.errors import PswsoapError
from pswsoap.model.priority import Priority
from pswsoap.service import logs
from pswsoap.service.core import Core
from pswsoap.service.front import Front, PagesFactory
from pswsoap.service.health import Health
from pswsoap.service.inbound import older_stops
from pswsoap.service.metrics import Metrics
from pswsoap.service.processes.ports import Ports
from pswsoap.service.processes.roles import Role
from pswsoap.service.processes.team import Team
from pswsoap.service.shift import Shift
from pswsoap.service.status import Status
from pswsoap.settings import Settings
from pswsoap.store.database import Database

log = logging.getLogger(__name__)

_GRACE_SECONDS = 20

Requests = Collection[asyncio.Task[Any]]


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
        self.url = ""
        self._left_unrecorded = False
        self._console = console
        self.shift: Shift
        self.front: Front | None = None
        self._callback_tcp: TcpListener | None = None
        self._submit_tcp: TcpListener | None = None
        self._leaving: dict[threading.Thread, Shift] = {}
        with ExitStack() as stack:
            self._core = self._open_store(stack, team or Team())
            self._start(stack, ports)
            self._stack = stack.pop_all()
        if team is None:
            log.info("Listening", extra=self.whereabouts)

    @property
    def tcp_url(self) -> str | None:
        return self._callback_tcp.url if self._callback_tcp else None

    @property
    def submit_tcp_url(self) -> str | None:
        return self._submit_tcp.url if self._submit_tcp else None

    @property
    def whereabouts(self) -> dict[str, str | None]:
        tcp = {"tcp": self.tcp_url, "submit_tcp": self.submit_tcp_url}
        return {"url": self.url, **tcp, "store": self.database.name}

    def apply(self, settings: Settings) -> None:
        """Put other settings in force. If this raises, nothing has changed.

        All that depends on them is built anew, and takes every request and batch from now on.
        What the earlier front and shift have begun, they finish in the background.
        """
        with ExitStack() as undo:
            tls = settings.tls_context() if self.front else None
            front = self.front and Front(self._core, settings, self._console)
            if front:
                undo.callback(front.close)
            shift = undo.enter_context(closing(Shift(self._core, settings)))
            shift.start(self.shift)
            undo.pop_all()
        old_shift, old_front = self.shift, self.front
        self.settings, self.shift, self.front = settings, shift, front
        old_shift.step_back()
        self._see_off(old_shift, old_front, self._hand_over(front, tls) if front else ())
        shift.start_jobs(front.refusals if front else None)
        self._core.health.allow_for(settings)
        logs.set_level(settings.server.log_level)

    def close(self) -> None:
        """Answer the requests in progress, and finish and record the attempts in flight."""
        shifts = (self.shift, *self._leaving.values())
        before = sum(shift.unrecorded for shift in shifts)  # what a reload left has been retried
        for shift in shifts:
            shift.wind_down()
        self._stack.close()
        self._left_unrecorded |= sum(shift.unrecorded for shift in shifts) > before

    def require_clean_stop(self) -> None:
        """Raise if `close` had to give up on recording results."""
        if self._left_unrecorded:
            raise PswsoapError("stopped with results that the store would not record; see the log")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _open_store(self, stack: ExitStack, team: Team) -> Core:
        self.database = stack.enter_context(Database(self.settings.store.url.get_secret_value()))
        self.database.require_writable()
        older_stops.catch_up(self.database, self.settings)
        health = stack.enter_context(closing(Health(self.database, self.settings, team.others)))
        return Core(self.database, Metrics(), team, health)

    def _start(self, stack: ExitStack, ports: Ports | None) -> None:
        team, host = self._core.team, None
        last_to_close = stack.enter_context(ExitStack())  # so that others see the final counts
        self.shift = Shift(self._core, self.settings)
        stack.callback(self._close_parts)
        if Role.LISTENER in team.roles:
            host = self._listen(stack, ports or stack.enter_context(closing(Ports(self.settings))))
        self.shift.start()
        last_to_close.enter_context(team.attending(self._status, self._wake_worker))
        self.shift.start_jobs(self.front.refusals if self.front else None)
        if host:
            host.start()

    def _listen(self, stack: ExitStack, ports: Ports) -> Host:
        front = self.front = Front(self._core, self.settings, self._console)
        overloads = self._core.metrics.overloads
        monitor = Monitor(self._note_refusal, lambda resource: overloads.labels(resource).inc())
        host = Host(self._core.team.share_of(self.settings.limits), monitor)
        stack.callback(host.close, _GRACE_SECONDS)
        self._http = host.http(ports.http, front.app, ports.tls)
        self.url = self._http.url
        if ports.callback_tcp:
            self._callback_tcp = host.tcp(ports.callback_tcp, front.callback_tcp, root="MSGLST")
        if ports.submit_tcp:
            self._submit_tcp = host.tcp(ports.submit_tcp, front.submit_tcp, root="SESSION")
        return host

    def _note_refusal(self, interface: str, address: str, reason: str) -> None:
        assert self.front
        self.front.refusals.note_request(interface, address, reason)

    def _hand_over(self, front: Front, tls: ssl.SSLContext | None) -> Requests:
        """Return the requests that the earlier front is still answering."""
        begun = self._http.hand_over(front.app, tls)
        if self._callback_tcp:
            begun |= self._callback_tcp.hand_over(front.callback_tcp)
        if self._submit_tcp:
            begun |= self._submit_tcp.hand_over(front.submit_tcp)
        return begun

    def _see_off(self, shift: Shift, front: Front | None, begun: Requests) -> None:
        def close_when_done() -> None:
            shift.close()
            if dispatcher := self.shift.dispatcher:
                dispatcher.reconsider_rules()  # the earlier one may have held more meanwhile
            while not all(request.done() for request in begun):
                time.sleep(0.05)
            if front:
                front.close()

        thread = threading.Thread(target=close_when_done, name="leaving", daemon=True)
        self._leaving = {each: its for each, its in self._leaving.items() if each.is_alive()}
        self._leaving[thread] = shift
        thread.start()

    def _close_parts(self) -> None:
        self.shift.wind_down()
        if self.front:
            self.front.close()
        self.shift.close()
        for thread in self._leaving:
            thread.join()

    def _wake_worker(self, role: Role, partner: str, priority: Priority) -> None:
        self.shift.wake(role, partner, priority)

    def _status(self) -> Status:
        shift = self.shift
        return Status(
            at=time.monotonic(),
            figures=self._core.metrics.figures(),
            routes=shift.client.health() if shift.client else [],
            push_errors=shift.forwarder.trouble() if shift.forwarder else {},
            poll_error=shift.fetcher.trouble() if shift.fetcher else None,
            troubles=self._core.health.own_troubles(),
            refused_at=self.database.refused_at,
        )
