"""Sending a list with no service: this process runs the feeder and a dispatcher."""

import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress

from pswsoap.bulk.sending.report import Progress
from pswsoap.client import Client
from pswsoap.rules import Rulebook
from pswsoap.service.jobs import periodic_jobs
from pswsoap.service.outbound import list_feeder
from pswsoap.service.outbound.accounts import open_clients
from pswsoap.service.outbound.dispatcher import Dispatcher
from pswsoap.service.outbound.list_feeder import ListFeeder
from pswsoap.service.threads import Scheduler
from pswsoap.settings import Settings
from pswsoap.settings.policy import DEFAULT_ACCOUNT, section_of
from pswsoap.store import pauses
from pswsoap.store.database import STORE_ERRORS, Database, simulation
from pswsoap.store.outbox import lists, staging
from pswsoap.store.outbox.lists import ListMessage

_POLL_SECONDS = 0.1
_PENDING_PER_POLL = 100
_CANCELLED = "the list was cancelled, or replaced by a newer version of the file"


@contextmanager
def connected(
    database: Database, settings: Settings, partner: str, awaited: Collection[ListMessage]
) -> Iterator[dict[str, Client]]:
    """Open a client for each account that a list needs, or none if `serve --simulate` sends."""
    theirs = {name for each in _partners(partner, awaited) for name in settings.accounts_of(each)}
    names = [name for name in settings.sending_accounts if name in theirs or not theirs]
    if not names and not database.read(simulation.is_simulated):
        names = [DEFAULT_ACCOUNT]  # whose client says what is missing
    with ExitStack() as stack:
        yield open_clients(settings, names, stack)


def _partners(own: str, awaited: Collection[ListMessage]) -> set[str]:
    """Return the partners whose messages must be sent before a list is done."""
    return {own, *(each.partner for each in awaited)}


class ForegroundSender:
    """Sends one list, and watches that it moves.

    `awaited` are the pending messages of other lists, which some of its rows were left to.
    """

    def __init__(
        self,
        database: Database,
        clients: dict[str, Client],
        settings: Settings,
        list_id: int,
        partner: str,
        awaited: Collection[ListMessage],
    ) -> None:
        self._database = database
        self._clients = clients
        self._settings = settings
        self._list_id = list_id
        self._partner = partner
        self._partners = _partners(partner, awaited)
        self._awaited = [each.id for each in awaited if each.list_id != list_id]
        self._started = database.now()
        self._moved = time.monotonic()
        self._ended: str | None = None
        self._done = self._answered = self._pending = 0
        self._trouble: str | None = None
        self._pause: str | None = None
        self._logon_tried = False

    def run(self, patience: float, stop: threading.Event, progress: Progress) -> str | None:
        """Return None when each message has an outcome, and otherwise why it was left off.

        `patience` is how many seconds of trouble to bear.
        """
        try:
            with self._dispatching() as wake:
                feeder, wait = ListFeeder(self._database, self._settings, wake), _POLL_SECONDS
                while True:
                    before = self._done
                    try:
                        self._step(feeder)
                    except STORE_ERRORS as error:  # the position is stored, so a retry is safe
                        self._trouble = str(error)
                    progress(self._done, self._pause or self._trouble)
                    if self._ended == lists.FINISHED and not self._pending:
                        return None
                    if obstacle := self._obstacle(patience):
                        return obstacle
                    if stop.wait(wait := self._next_wait(wait, self._done - before)):
                        return "interrupted"
        finally:
            with suppress(*STORE_ERRORS):
                self._leave()
                list_feeder.sweep(self._database)

    @contextmanager
    def _dispatching(self) -> Iterator[Callable[[str], None]]:
        """Run a dispatcher of our own. Claims are exclusive, so that is safe beside a service."""
        database, settings, clients, only = (
            self._database,
            self._settings,
            self._clients,
            self._partners,
        )
        dispatcher = Dispatcher(database, clients, settings, only=only) if clients else None
        with closing(Scheduler()) as scheduler, ExitStack() as stack:
            if dispatcher:
                database.write(lists.recheck, self._list_id, database.now())
                dispatcher.start()
                stack.callback(dispatcher.stop)
            scheduler.start(periodic_jobs(database, settings, scheduler.stopping, dispatcher))
            yield dispatcher.wake if dispatcher else lambda partner: None

    def _step(self, feeder: ListFeeder) -> None:
        read, list_id = self._database.read, self._list_id
        stored, staged = read(lists.get, list_id), read(staging.find, list_id=list_id)
        assert stored
        self._partner = staged.partner if staged else self._partner
        self._partners.add(self._partner)
        own = read(lists.backlog, list_id, self._partner, self._started)
        self._ended, self._pending, failure = stored.ended, own.pending, own.failure
        self._done = max(0, stored.enqueued - own.pending)
        if self._awaited:
            others = read(lists.backlog_among, self._awaited, self._started)
            self._pending, failure = own.pending + others.pending, failure or others.failure
        # An unknown outcome is no progress: a mute gateway must not use up the whole list.
        answered = stored.enqueued + len(self._awaited) - self._pending - own.unknown
        if answered > self._answered:
            self._moved, self._trouble = time.monotonic(), None
        elif failure:
            self._trouble = failure
        self._answered = answered
        # A pause is no trouble, so it is waited out however long it lasts.
        pause = pauses.covering(read(pauses.in_force), pauses.Flow.SENDING, self._partner, list_id)
        self._pause = pause.summary if pause else None
        if pause:
            self._moved = time.monotonic()
        if staged and not stored.ended:
            self._ended = feeder.feed(stored, staged, own)

    def _leave(self) -> None:
        """Leave nothing behind that only this process would have dealt with."""
        database, settings = self._database, self._settings
        staged = database.read(staging.find, list_id=self._list_id, closed_at=None)
        if staged and self._ended == lists.CANCELLED:  # an attempt may have come back since
            database.write(lists.cancel, [self._list_id], None, database.now(), settings.policy)
        elif (
            staged and staged.by_command and Rulebook(settings, staged.partner).settings.hides_text
        ):
            database.write(staging.erase_secrets, staged.id)

    def _next_wait(self, last: float, settled: int) -> float:
        """Return how long a third of the window takes to leave. Looking sooner is wasted work."""
        third = list_feeder.window(self._settings, self._partner) / 3
        longest = _POLL_SECONDS * min(10, self._pending / _PENDING_PER_POLL)
        return max(_POLL_SECONDS, min(last * min(2, third / max(settled, 1)), longest))

    def _obstacle(self, patience: float) -> str | None:
        if self._ended == lists.CANCELLED:
            return _CANCELLED
        if self._trouble and not self._logon_tried and (clients := self._own_clients()):
            self._logon_tried = True
            if all(client.logon_works() is False for client in clients.values()):
                sections = " and ".join(map(section_of, clients))
                return f"the gateway refused the credentials; check them in {sections}"
        idle = time.monotonic() - self._moved
        if idle < patience + (0 if self._trouble else self._longest_silence()):
            return None
        cause = self._trouble or "is the service running, and is its queue moving?"
        return f"nothing has gone through for {idle:.0f} seconds: {cause}"

    def _own_clients(self) -> dict[str, Client]:
        """Return the clients of the accounts that the list's partner may use."""
        theirs = self._settings.accounts_of(self._partner)
        return {name: client for name, client in self._clients.items() if name in theirs}

    def _longest_silence(self) -> float:
        """Return how long it may take before there is any word of a message, good or bad."""
        settings, accounts = (
            self._settings,
            [each.settings for each in self._own_clients().values()],
        )
        attempt = sum(each.timeout * len(each.routes) for each in accounts)
        turn = 1 / list_feeder.rate(settings, self._partner)
        return attempt + settings.dispatch.lease_seconds + turn
