"""Feeding a list to the outbox, and seeing it through.

Only a few seconds' worth is queued at a time. So stopping the command stops the list, also beside
a running service, and a partner's other messages never wait behind the whole of it.
"""

import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import NamedTuple

from pswsoap.bulk.checking import Mailing
from pswsoap.client import Client
from pswsoap.service.jobs import periodic_jobs
from pswsoap.service.outbound import list_feeder
from pswsoap.service.outbound.dispatcher import Dispatcher
from pswsoap.service.threads import Scheduler
from pswsoap.settings import Settings
from pswsoap.store import pauses
from pswsoap.store.database import STORE_ERRORS, Database, simulation
from pswsoap.store.outbox import lists
from pswsoap.store.outbox.lists import Run

_POLL_SECONDS = 0.1
_PENDING_PER_POLL = 100
_LOGON = "the gateway refused the logon; check gateway.username and gateway.password"


@contextmanager
def connected(database: Database, settings: Settings) -> Iterator[Client | None]:
    """None where `serve --simulate` does the sending, which needs no account."""
    if not settings.gateway.username and database.read(simulation.is_simulated):
        yield None
    else:
        with Client.from_settings(settings.gateway, settings.limits) as client:
            yield client


class Terms(NamedTuple):
    spared: Collection[str]
    """The keys to leave out."""
    patience: float
    """How many seconds of trouble to bear."""
    ignores_opt_outs: bool


class Sending:
    def __init__(
        self,
        database: Database,
        client: Client | None,
        settings: Settings,
        mailing: Mailing,
        run: Run,
        terms: Terms,
    ) -> None:
        self._database = database
        self._client = client
        self._settings = settings
        self._mailing = mailing
        self._run = run
        self._terms = terms
        self._rate = list_feeder.rate(settings, mailing.partner)
        self._window = list_feeder.window(settings, mailing.partner)
        self._partners = {mailing.partner}
        self._pending: dict[int, str] = {}
        """The keys of the messages that are on their way, by id."""
        self._seen = 0
        self._started = self._database.now()
        self._moved = time.monotonic()
        self._trouble: str | None = None
        self._paused: str | None = None
        self._logon_tried = False

    def see_through(
        self, stop: threading.Event, progress: Callable[[int, str | None], None]
    ) -> str | None:
        """Return None when each message has an outcome, and otherwise why it was left off."""
        with self._dispatching() as wake:
            done, pause = 0, _POLL_SECONDS
            while True:
                self._step(wake)
                before, done = done, self._seen - len(set(self._pending.values()))
                progress(done, self._paused or self._trouble)
                if done == self._run.total:
                    self._database.write(lists.finish, self._run.id, self._database.now())
                    return None
                if obstacle := self._obstacle():
                    return obstacle
                if stop.wait(pause := self._next_pause(pause, done - before)):
                    return "interrupted"

    def _next_pause(self, last: float, settled: int) -> float:
        """A look reads all that is pending, so wait until a third of the queue has gone."""
        aim = last * min(2, self._window / 3 / max(settled, 1))
        longest = _POLL_SECONDS * min(10, len(self._pending) / _PENDING_PER_POLL)
        return max(_POLL_SECONDS, min(aim, longest))

    @contextmanager
    def _dispatching(self) -> Iterator[Callable[[str], None]]:
        """Claims are exclusive, so a dispatcher of our own is safe beside a service's."""
        database, settings, client = self._database, self._settings, self._client
        dispatcher = Dispatcher(database, client, settings, only=self._partners) if client else None
        with closing(Scheduler()) as scheduler, ExitStack() as stack:
            if dispatcher:
                dispatcher.start()
                stack.callback(dispatcher.stop)
            scheduler.start(periodic_jobs(database, settings, scheduler.stopping, dispatcher))
            yield dispatcher.wake if dispatcher else lambda partner: None

    def _step(self, wake: Callable[[str], None]) -> None:
        try:
            self._look()
            self._heed_pauses()
            if self._feed():
                wake(self._mailing.partner)
        except STORE_ERRORS as error:  # the position is in the store, so trying again is safe
            self._trouble = str(error)

    def _look(self) -> None:
        """A message is found by its key once, and then followed by its id, which is far cheaper."""
        read = self._database.read
        (self._run,) = read(lists.runs, id=self._run.id)
        new = self._mailing.keys[self._seen : self._run.enqueued]
        followed = self._pending | read(lists.keys_by_id, new, self._run.since_id)
        unsettled = read(lists.unsettled, list(followed), self._started)
        failures = [each for each in unsettled if each.has_failed]
        before = {*self._pending.values(), *new}
        self._seen = self._run.enqueued
        self._pending = {each.id: followed[each.id] for each in unsettled if each.is_pending}
        self._partners.update(each.partner for each in unsettled if each.is_pending)
        # An unknown outcome is no progress: a mute gateway must not use up the whole list.
        if before.difference(self._pending.values(), (followed[each.id] for each in failures)):
            self._moved, self._trouble = time.monotonic(), None
        elif failures:
            self._trouble = failures[-1].detail or "the gateway does not answer"

    def _heed_pauses(self) -> None:
        """A pause is no trouble, so it is waited out however long it lasts."""
        found = self._database.read(pauses.in_force)
        pause = pauses.covering(found, pauses.Flow.SENDING, self._mailing.partner, self._run.id)
        self._paused = pause.summary if pause else None
        if pause:
            self._moved = time.monotonic()

    def _feed(self) -> bool:
        room = self._window - len(self._pending)
        if self._seen == self._run.total or room < max(1, self._window // 4):
            return False
        self._database.write(
            lists.enqueue,
            self._run.id,
            self._mailing.rules,
            self._mailing.entries,
            most=room,
            spared=self._terms.spared,
            ignores_opt_outs=self._terms.ignores_opt_outs,
            now=self._database.now(),
            policy=self._settings.policy,
        )
        return True

    def _obstacle(self) -> str | None:
        if self._run.ended == lists.WITHDRAWN:
            return "the list was cancelled, or replaced by a newer version of the file"
        if self._trouble and self._client and not self._logon_tried:
            self._logon_tried = True
            if self._client.logon_works() is False:
                return _LOGON
        idle = time.monotonic() - self._moved
        if idle < self._terms.patience + (0 if self._trouble else self._longest_silence):
            return None
        cause = self._trouble or "is the service running, and is its queue moving?"
        return f"nothing has gone through for {idle:.0f} seconds: {cause}"

    @property
    def _longest_silence(self) -> float:
        """How long it may take before there is any word of a message, good or bad."""
        gateway = self._settings.gateway
        attempt = gateway.timeout * len(gateway.routes) if self._client else 0
        return attempt + self._settings.dispatch.lease_seconds + 1 / self._rate
