"""The objects that work in the background. They are built anew whenever the settings are read."""

import logging
from contextlib import ExitStack
from functools import partial

from pswsoap.client import Client
from pswsoap.model.priority import Priority
from pswsoap.service.inbound.forwarder import Forwarder
from pswsoap.service.inbound.gateway_poller import GatewayPoller
from pswsoap.service.jobs import periodic_jobs
from pswsoap.service.outbound.accounts import open_clients
from pswsoap.service.outbound.dispatcher import Dispatcher
from pswsoap.service.processes.peers import ProcessState, Role
from pswsoap.service.refusals import Refusals
from pswsoap.service.threads import Scheduler
from pswsoap.settings import Settings

log = logging.getLogger(__name__)


class Workers:
    """The dispatcher, forwarder and gateway pollers that a process's roles call for, and its jobs.

    After a reload the old and the new overlap, as two nodes do. Leases keep them apart.
    """

    def __init__(self, process: ProcessState, settings: Settings) -> None:
        self._process = process
        self._database = process.database
        self._settings = settings
        self._scheduler = Scheduler()
        self.clients: dict[str, Client] = {}
        self.dispatcher: Dispatcher | None = None
        self.forwarder: Forwarder | None = None
        self.pollers: list[GatewayPoller] = []
        with ExitStack() as stack:
            stack.callback(self._scheduler.close)  # last, since it renews the workers' leases
            self._build_workers(stack)
            self._stack = stack.pop_all()

    def start(self, earlier: "Workers | None" = None) -> None:
        """Start the workers, keeping what the `earlier` ones have learnt about the routes."""
        if self.dispatcher:
            if earlier and earlier.dispatcher:
                self.dispatcher.learn_from(earlier.dispatcher)
            self.dispatcher.start()
        elif Role.DISPATCHER in self._process.peers.roles:
            log.warning(
                "There is no gateway.username, so nothing is sent; callbacks are still stored"
            )
        if self.forwarder:
            self.forwarder.start()
        for poller in self.pollers:
            poller.start()

    def start_jobs(self, refusals: Refusals | None) -> None:
        """Start the periodic jobs. Some wake workers, so the process must have joined its peers."""
        jobs = periodic_jobs(
            self._database,
            self._settings,
            self._scheduler.stopping,
            self.dispatcher,
            process=self._process,
            pollers=self.pollers,
            refusals=refusals,
        )
        self._scheduler.start(jobs)

    @property
    def unrecorded(self) -> int:
        """How many times a worker has given up on recording its results."""
        workers = (self.dispatcher, self.forwarder)
        return sum(worker.unrecorded for worker in workers if worker)

    def wake(self, role: Role, partner: str, priority: Priority) -> None:
        if role is Role.DISPATCHER and self.dispatcher:
            self.dispatcher.wake(partner, priority)
        elif role is Role.FORWARDER and self.forwarder:
            self.forwarder.wake(partner)

    def step_back(self) -> None:
        """Begin nothing more, since newer workers have taken over."""
        self._scheduler.stop()
        if self.dispatcher:
            self.dispatcher.step_back()
        if self.forwarder:
            self.forwarder.wind_down()

    def wind_down(self) -> None:
        """Begin nothing more, and do not wait long for the store: the process is ending."""
        self.step_back()
        if self.dispatcher:
            self.dispatcher.wind_down()

    def close(self) -> None:
        """Wait until what was begun is finished and recorded."""
        self.step_back()
        self._stack.close()

    def _build_workers(self, stack: ExitStack) -> None:
        """Build the workers. They stop in the opposite order.

        So the forwarder has given back its leases before the dispatcher waits for the gateway.
        """
        database, settings, metrics = self._database, self._settings, self._process.metrics
        roles = self._process.peers.roles
        if Role.DISPATCHER in roles and settings.sending_accounts:
            self.clients = open_clients(settings, settings.sending_accounts, stack)
            self.dispatcher = Dispatcher(database, self.clients, settings, metrics)
            stack.callback(self.dispatcher.finish)
        if Role.FORWARDER in roles:
            self.forwarder = Forwarder(database, settings, metrics)
            stack.callback(self.forwarder.stop)
            wake = partial(self._process.peers.wake, Role.FORWARDER)
            for name in (name for name, each in settings.all_accounts.items() if each.poll):
                self.pollers.append(GatewayPoller(database, settings, name, metrics, wake))
                stack.callback(self.pollers[-1].close)
