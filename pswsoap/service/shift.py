"""All that works in the background under one reading of the settings."""

import logging
from contextlib import ExitStack
from functools import partial

from pswsoap.client import Client
from pswsoap.model.priority import Priority
from pswsoap.service.committer import Committer
from pswsoap.service.core import Core
from pswsoap.service.inbound.callbacks import Callbacks, decide_events
from pswsoap.service.inbound.fetcher import Fetcher
from pswsoap.service.inbound.forwarder import Forwarder
from pswsoap.service.inbound.handouts import Unclaimed
from pswsoap.service.inspection import StrayWatch
from pswsoap.service.outbound.dispatcher import Dispatcher
from pswsoap.service.outbound.list_feeder import ListFeeder
from pswsoap.service.processes.roles import Role
from pswsoap.service.timekeeper import Timekeeper
from pswsoap.service.workers import Crew
from pswsoap.settings import Settings
from pswsoap.store.upkeep import counting, erasure
from pswsoap.store.views.metering import Meter

log = logging.getLogger(__name__)

_PURGE_EVERY_SECONDS = 60
_TEND_EVERY_SECONDS = 5


class Shift:
    """The workers for a process's roles, and its chores.

    Two shifts can overlap, as two nodes can: claims and leases in the store keep them apart.
    """

    def __init__(self, core: Core, settings: Settings) -> None:
        self._core = core
        self._database = core.database
        self._settings = settings
        self._janitor = Crew("janitor")
        self.client: Client | None = None
        self.dispatcher: Dispatcher | None = None
        self.forwarder: Forwarder | None = None
        self.fetcher: Fetcher | None = None
        with ExitStack() as stack:
            self._build_workers(stack)
            stack.callback(self._janitor.join)
            self._stack = stack.pop_all()

    def start(self, earlier: "Shift | None" = None) -> None:
        if self.dispatcher:
            if earlier and earlier.dispatcher:
                self.dispatcher.learn_from(earlier.dispatcher)
            self.dispatcher.start()
        elif Role.DISPATCHER in self._core.team.roles:
            log.warning("There is no gateway.username, so nothing is sent; callbacks are taken")
        if self.forwarder:
            self.forwarder.start()
        if self.fetcher:
            self.fetcher.start()

    def start_chores(self) -> None:
        every, database, settings = self._janitor.every, self._database, self._settings
        # Only a write shows an idle process that there was a failover.
        every(_TEND_EVERY_SECONDS, self._core.health.probe.ask)
        every(Timekeeper.EVERY_SECONDS, Timekeeper(database, settings.policy))
        if Role.DISPATCHER in self._core.team.roles:  # one process does these for the node
            every(_PURGE_EVERY_SECONDS, self._purge)
            every(_PURGE_EVERY_SECONDS, self._count_usage)
            every(_PURGE_EVERY_SECONDS, StrayWatch(database, settings))
            feeder = ListFeeder(database, settings, self._core.wake)
            every(ListFeeder.EVERY_SECONDS, feeder)
            every(_PURGE_EVERY_SECONDS, feeder.sweep)
            every(_TEND_EVERY_SECONDS, partial(database.tidy, always=settings.has_secret_texts))
            every(_TEND_EVERY_SECONDS, partial(decide_events, database, settings.policy))
        if Role.FORWARDER in self._core.team.roles and (pollers := settings.pollers):
            every(Unclaimed.EVERY_SECONDS, Unclaimed(database, pollers, self._core.metrics))

    def wake(self, role: Role, partner: str, priority: Priority) -> None:
        if role is Role.DISPATCHER and self.dispatcher:
            self.dispatcher.wake(partner, priority)
        elif role is Role.FORWARDER and self.forwarder:
            self.forwarder.wake(partner)

    def step_back(self) -> None:
        """Begin nothing more, since another shift has taken over."""
        self._janitor.stopping.set()
        if self.dispatcher:
            self.dispatcher.step_back()
        for worker in (self.forwarder, self.fetcher):
            if worker:
                worker.wind_down()

    def wind_down(self) -> None:
        """Begin nothing more, and do not wait long for the store: the process is ending."""
        self.step_back()
        if self.dispatcher:
            self.dispatcher.wind_down()

    def close(self) -> None:
        """Return when what was begun is finished and recorded."""
        self.step_back()
        self._stack.close()

    def _build_workers(self, stack: ExitStack) -> None:
        """They stop in the opposite order, so no lease is kept while an attempt is awaited."""
        database, settings, metrics = self._database, self._settings, self._core.metrics
        roles, gateway = self._core.team.roles, settings.gateway
        if Role.DISPATCHER in roles and gateway.has_account:
            self.client = stack.enter_context(Client.from_settings(gateway, settings.limits))
            self.dispatcher = Dispatcher(database, self.client, settings, metrics)
            stack.callback(self.dispatcher.finish)
        if Role.FORWARDER in roles:
            self.forwarder = Forwarder(database, settings, metrics)
            stack.callback(self.forwarder.stop)
        if Role.FORWARDER in roles and gateway.poll:
            self.fetcher = Fetcher(database, settings, metrics, self._callbacks)
            stack.callback(metrics.poll_failing.clear)
            stack.callback(self.fetcher.stop)

    def _callbacks(self, committer: Committer) -> Callbacks:
        wake = partial(self._core.team.wake, Role.FORWARDER)
        return Callbacks(self._settings, committer, self._core.metrics, wake)

    def _purge(self) -> None:
        now = self._database.now()
        self._database.write(erasure.purge_keys, now)
        if days := self._settings.store.retention_days:
            before, meter = now - days * 86_400, Meter.of(self._settings)
            while self._database.write(erasure.purge, before, meter):
                if self._janitor.stopping.wait(0.01):  # the pause lets other writers in
                    return

    def _count_usage(self) -> None:
        for _ in counting.steps(self._database, Meter.of(self._settings)):
            if self._janitor.stopping.wait(0.02):
                return
