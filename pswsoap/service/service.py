"""One process of the service: its store, its listeners, and what it rebuilds at a reload."""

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
from pswsoap.service.handlers import ConsoleFactory, RequestHandlers
from pswsoap.service.health import Health, ProcessStatus
from pswsoap.service.inbound.routing import apply_older_stops
from pswsoap.service.metrics import Metrics
from pswsoap.service.processes.peers import Peers, ProcessState, Role
from pswsoap.service.processes.shared import Ports
from pswsoap.service.workers import Workers
from pswsoap.settings import Settings
from pswsoap.store.database import Database

log = logging.getLogger(__name__)

_GRACE_SECONDS = 20

Requests = Collection[asyncio.Task[Any]]


class Service:
    """The relay, running on background threads from when it is made until it is closed.

    It is a whole node, unless it is given `peers`: then it has only the roles that they give it.
    """

    def __init__(
        self,
        settings: Settings,
        console: ConsoleFactory | None = None,
        peers: Peers | None = None,
        ports: Ports | None = None,
    ) -> None:
        settings.require_guards()
        self.settings = settings
        self.url = ""
        self._left_unrecorded = False
        self._console = console
        self.workers: Workers
        self.handlers: RequestHandlers | None = None
        self._callback_tcp: TcpListener | None = None
        self._submit_tcp: TcpListener | None = None
        self._retiring: dict[threading.Thread, Workers] = {}
        with ExitStack() as stack:
            self._process = self._open_store(stack, peers or Peers())
            self._start(stack, ports)
            self._stack = stack.pop_all()
        if peers is None:
            log.info("Listening", extra=self.log_fields)

    @property
    def tcp_url(self) -> str | None:
        return self._callback_tcp.url if self._callback_tcp else None

    @property
    def submit_tcp_url(self) -> str | None:
        return self._submit_tcp.url if self._submit_tcp else None

    @property
    def log_fields(self) -> dict[str, str | None]:
        """Where it listens, and its store."""
        tcp = {"tcp": self.tcp_url, "submit_tcp": self.submit_tcp_url}
        return {"url": self.url, **tcp, "store": self.database.name}

    def apply(self, settings: Settings) -> None:
        """Put other settings in force. If this raises, nothing has changed.

        New handlers and workers are built, and take every request and batch from now on. The old
        ones finish what they have begun, in the background.
        """
        with ExitStack() as undo:
            tls = settings.tls_context() if self.handlers else None
            handlers = self.handlers and RequestHandlers(self._process, settings, self._console)
            if handlers:
                undo.callback(handlers.close)
            workers = undo.enter_context(closing(Workers(self._process, settings)))
            workers.start(self.workers)
            undo.pop_all()
        old_workers, old_handlers = self.workers, self.handlers
        self.settings, self.workers, self.handlers = settings, workers, handlers
        old_workers.step_back()
        self._retire(old_workers, old_handlers, self._hand_over(handlers, tls) if handlers else ())
        workers.start_jobs(handlers.refusals if handlers else None)
        self._process.health.allow_for(settings)
        logs.set_level(settings.server.log_level)

    def close(self) -> None:
        """Answer the requests in progress, and finish and record the attempts in flight."""
        running = (self.workers, *self._retiring.values())
        before = sum(each.unrecorded for each in running)  # what a reload left has been retried
        for each in running:
            each.wind_down()
        self._stack.close()
        self._left_unrecorded |= sum(each.unrecorded for each in running) > before

    def require_clean_stop(self) -> None:
        """Raise if `close` had to give up on recording results."""
        if self._left_unrecorded:
            raise PswsoapError("stopped with results that the store would not record; see the log")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _open_store(self, stack: ExitStack, peers: Peers) -> ProcessState:
        self.database = stack.enter_context(Database(self.settings.store.url.get_secret_value()))
        self.database.require_writable()
        apply_older_stops(self.database, self.settings)
        health = stack.enter_context(closing(Health(self.database, self.settings, peers.others)))
        metrics = Metrics()
        self.database.observer = metrics.observe
        return ProcessState(self.database, metrics, peers, health)

    def _start(self, stack: ExitStack, ports: Ports | None) -> None:
        peers, host = self._process.peers, None
        last_to_close = stack.enter_context(ExitStack())  # so that others see the final counts
        self.workers = Workers(self._process, self.settings)
        stack.callback(self._close_parts)
        if Role.LISTENER in peers.roles:
            host = self._listen(stack, ports or stack.enter_context(closing(Ports(self.settings))))
        self.workers.start()
        last_to_close.enter_context(peers.joined(self._status, self._wake_worker))
        self.workers.start_jobs(self.handlers.refusals if self.handlers else None)
        if host:
            host.start()

    def _listen(self, stack: ExitStack, ports: Ports) -> Host:
        handlers = self.handlers = RequestHandlers(self._process, self.settings, self._console)
        overloads = self._process.metrics.overloads
        monitor = Monitor(self._note_refusal, lambda resource: overloads.labels(resource).inc())
        host = Host(self._process.peers.share_of(self.settings.limits), monitor)
        stack.callback(host.close, _GRACE_SECONDS)
        self._http = host.http(ports.http, handlers.app, ports.tls)
        self.url = self._http.url
        if ports.callback_tcp:
            self._callback_tcp = host.tcp(ports.callback_tcp, handlers.callback_tcp, root="MSGLST")
        if ports.submit_tcp:
            self._submit_tcp = host.tcp(ports.submit_tcp, handlers.submit_tcp, root="SESSION")
        return host

    def _note_refusal(self, interface: str, address: str, reason: str) -> None:
        assert self.handlers
        self.handlers.refusals.note_request(interface, address, reason)

    def _hand_over(self, handlers: RequestHandlers, tls: ssl.SSLContext | None) -> Requests:
        """Give later requests to these handlers, and return those that the old ones still have."""
        begun = self._http.hand_over(handlers.app, tls)
        if self._callback_tcp:
            begun |= self._callback_tcp.hand_over(handlers.callback_tcp)
        if self._submit_tcp:
            begun |= self._submit_tcp.hand_over(handlers.submit_tcp)
        return begun

    def _retire(self, workers: Workers, handlers: RequestHandlers | None, begun: Requests) -> None:
        """Close replaced workers and handlers on a thread, once they have finished their work."""

        def close_when_done() -> None:
            workers.close()
            if dispatcher := self.workers.dispatcher:
                dispatcher.reconsider_rules()  # the earlier one may have held more meanwhile
            while not all(request.done() for request in begun):
                time.sleep(0.05)
            if handlers:
                handlers.close()

        thread = threading.Thread(target=close_when_done, name="retiring", daemon=True)
        self._retiring = {each: its for each, its in self._retiring.items() if each.is_alive()}
        self._retiring[thread] = workers
        thread.start()

    def _close_parts(self) -> None:
        self.workers.wind_down()
        if self.handlers:
            self.handlers.close()
        self.workers.close()
        for thread in self._retiring:
            thread.join()

    def _wake_worker(self, role: Role, partner: str, priority: Priority) -> None:
        self.workers.wake(role, partner, priority)

    def _status(self) -> ProcessStatus:
        workers = self.workers
        return ProcessStatus(
            at=time.monotonic(),
            metrics=self._process.metrics.collect(),
            routes={name: client.health() for name, client in workers.clients.items()},
            push_errors=workers.forwarder.trouble() if workers.forwarder else {},
            poll_error=next(filter(None, (each.trouble() for each in workers.pollers)), None),
            troubles=self._process.health.own_troubles(),
            refused_at=self.database.refused_at,
        )
