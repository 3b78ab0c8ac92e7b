"""The table of periodic jobs, and the jobs that belong to no other part."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial

from pswsoap.service.inbound.gateway_poller import GatewayPoller
from pswsoap.service.inbound.partner_polling import expire_events
from pswsoap.service.inbound.routing import assign_events
from pswsoap.service.outbound import list_feeder
from pswsoap.service.outbound.dispatcher import Dispatcher
from pswsoap.service.outbound.list_feeder import ListFeeder
from pswsoap.service.processes.peers import ProcessState, Role
from pswsoap.service.refusals import Refusals
from pswsoap.service.threads import POLL_SECONDS, Job
from pswsoap.settings import Policy, Settings
from pswsoap.store.database import Database
from pswsoap.store.maintenance import clock, counting, erasure
from pswsoap.store.views import orphans
from pswsoap.store.views.metering import Meter

log = logging.getLogger(__name__)

_CLOCK_SECONDS = 1
_STEP_SECONDS = 0.02  # at least, between the steps of a long job, to let other writers in
_PAUSE_FACTOR = 4  # times a step's length, so that a backlog has a fifth of the store's time


def periodic_jobs(
    database: Database,
    settings: Settings,
    stopping: threading.Event,
    dispatcher: Dispatcher | None,
    *,
    process: ProcessState | None = None,
    pollers: Iterable[GatewayPoller] = (),
    refusals: Refusals | None = None,
) -> Iterator[Job]:
    """List the periodic jobs of one process. `stopping` is that of the scheduler that runs them.

    A command that sends a list has no `process`, and gets only what its dispatcher needs.
    """
    policy = settings.policy
    roles = process.peers.roles if process else Role.DISPATCHER

    yield Job("clock", _CLOCK_SECONDS, Timekeeper(database, policy))
    if dispatcher:
        yield Job("lease renewal", policy.lease_seconds / 4, dispatcher.renew, until_closed=True)
        yield Job("outbox poll", POLL_SECONDS, dispatcher.poll)
        for name, account in dispatcher.accounts.items() if policy.has_several_accounts else ():
            yield Job(f"{name} probe", POLL_SECONDS, partial(account.probe, database))
        if settings.dispatch.settle_unknown:
            yield Job("reconciliation", 2, dispatcher.reconcile)
    if Role.DISPATCHER in roles:
        yield Job("tidying", 5, partial(database.tidy, always=settings.has_secret_texts))
    if process is None:
        return

    # Only a write shows an idle process that there was a failover.
    yield Job("store probe", 5, process.health.probe.ask)
    if refusals:
        yield Job("refusal log", 0.25, refusals.write)
    if Role.DISPATCHER in roles:  # exactly one process of a node has this role
        feeder, meter = ListFeeder(database, settings, process.wake), Meter.of(settings)
        yield Job("list feeding", ListFeeder.EVERY_SECONDS, feeder)
        yield Job("upload cleanup", 60, partial(list_feeder.sweep, database))
        yield Job("event routing", 5, partial(assign_events, database, policy))
        yield Job("purge", 60, _in_steps(stopping, partial(_purge, database, settings, meter)))
        yield Job("usage", 60, _in_steps(stopping, partial(counting.steps, database, meter)))
        yield Job("orphan check", 60, OrphanCheck(database, settings))
    for poller in pollers:
        yield Job(f"{poller.account} poll", poller.interval, partial(poller.poll, stopping))
    if Role.FORWARDER in roles and settings.pollers:
        expire = partial(expire_events, database, settings.pollers, process.metrics)
        yield Job("event expiry", 2, expire)


class Timekeeper:
    """Follows the store's clock, and corrects the stored timers when it has been set back."""

    def __init__(self, database: Database, policy: Policy) -> None:
        self._database = database
        self._policy = policy
        self._looked_at = -math.inf

    def __call__(self) -> None:
        database, began = self._database, time.monotonic()
        database.read_clock()
        if database.read(clock.needs_beat, database.now()):
            within = min(began - self._looked_at + _CLOCK_SECONDS, database.now())
            if step := database.write(clock.beat, database.now, within, self._policy):
                log.warning("The clock was set back", extra={"seconds": round(step)})
        self._looked_at = began


class OrphanCheck:
    """Logs, once each, the partners that are gone from the settings but have work in the store."""

    def __init__(self, database: Database, settings: Settings) -> None:
        self._database = database
        self._settings = settings
        self._logged: set[str] = set()

    def __call__(self) -> None:
        settings = self._settings
        found = self._database.read(orphans.find, settings.partners, settings.policy.forwarded)
        for orphan in found:
            if orphan.partner not in self._logged:
                log.warning("%s", orphan.advice, extra={"partner": orphan.partner})
        self._logged = {orphan.partner for orphan in found}


def _purge(database: Database, settings: Settings, meter: Meter) -> Iterator[None]:
    """Erase expired idempotency keys, and all that is older than `retention_days`."""
    now = database.now()
    database.write(erasure.purge_keys, now)
    if days := settings.store.retention_days:
        while database.write(erasure.purge, now - days * 86_400, meter):
            yield


def _in_steps(
    stopping: threading.Event, steps: Callable[[], Iterable[object]]
) -> Callable[[], None]:
    """Make a job of a generator. It pauses after each step, and ends early when told to stop."""

    def run() -> None:
        began = time.monotonic()
        for _ in steps():
            if stopping.wait(max(_STEP_SECONDS, _PAUSE_FACTOR * (time.monotonic() - began))):
                return
            began = time.monotonic()

    return run
