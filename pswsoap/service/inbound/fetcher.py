"""Polling the gateway. An item is stored like a callback, and only then acknowledged."""

import asyncio
import logging
import time
import uuid
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass

from pswsoap.adapters.polling import Queue, UnreadableItem
from pswsoap.client.polling import Throttled, poll_client
from pswsoap.errors import LogonRefused, NotSent, OutcomeUnknown, Unavailable
from pswsoap.model import Event
from pswsoap.service.committer import Committer
from pswsoap.service.inbound.callbacks import Callbacks
from pswsoap.service.metrics import Metrics
from pswsoap.service.workers import Crew
from pswsoap.settings import Settings
from pswsoap.store import inbox
from pswsoap.store.database import STORE_ERRORS, Database, simulation
from pswsoap.store.inbox import outlets

log = logging.getLogger(__name__)

_LEASE = "the gateway"  # among the outlets, under a name that no partner can have
_WAITS_AFTER_A_BAD_LOGON = 6
_LONGEST_WAIT = 3600
_REMIND_EVERY_SECONDS = 60


@dataclass
class _Progress:
    """Of one queue. Its times are by the monotonic clock."""

    due: float = 0
    unstored: tuple[str, Event] | None = None
    """Kept through an outage of the store, or the next item would pass it."""
    last_taken: object = None
    trouble: str | None = None
    remind_at: float = 0

    def moves_on_to(self, taken: object) -> bool:
        """False for the same item again: a gateway that forgets is not polled without pause."""
        earlier, self.last_taken = self.last_taken, taken
        return taken != earlier


class Fetcher:
    """One thread takes the two queues in turn.

    Of the nodes on a store, only the one with the lease polls. That keeps the gateway's pace, and
    the order of a person's messages.
    """

    def __init__(
        self,
        database: Database,
        settings: Settings,
        metrics: Metrics,
        callbacks: Callable[[Committer], Callbacks],
    ) -> None:
        assert settings.gateway.poll
        self._database = database
        self._metrics = metrics
        self._is_live = not settings.gateway.is_local
        self._idle = settings.gateway.poll.idle_seconds
        self._lease_seconds = settings.dispatch.lease_seconds + self._idle
        self._client = poll_client(settings.gateway, settings.limits)
        self._committer = Committer(database)
        self._callbacks = callbacks(self._committer)
        self._runner = asyncio.Runner()
        self._crew = Crew("fetcher")
        self._me = uuid.uuid4().hex
        self._renew_at = 0.0
        self._queues = {queue: _Progress() for queue in Queue}

    def start(self) -> None:
        if self._is_live:
            self._database.write(simulation.mark_live)
        self._crew.spawn(self._live)

    def trouble(self) -> str | None:
        """Why the last poll failed, if it did."""
        return next((each.trouble for each in self._queues.values() if each.trouble), None)

    def wind_down(self) -> None:
        self._crew.stopping.set()

    def stop(self) -> None:
        """Finish the item in hand, and leave the polling to another node."""
        self._crew.join()
        self._metrics.poll_failing.clear()  # after a reload, there may be no more polls
        self._committer.close()
        self._client.close()
        with suppress(*STORE_ERRORS):
            self._database.write(outlets.release, [_LEASE], self._me)

    def _live(self) -> None:
        with closing(self._runner):
            while True:
                queue, progress = min(self._queues.items(), key=lambda pair: pair[1].due)
                if self._crew.stopping.wait(max(0, progress.due - time.monotonic())):
                    return
                if not self._crew.guarded(self._take_turn, queue):
                    self._note(queue, "nothing can be stored; the log says why")
                    progress.due = time.monotonic() + self._idle

    def _take_turn(self, queue: Queue) -> None:
        wait, trouble = self._idle, None
        try:
            if self._holds_the_lease() and self._take_one(queue):
                wait = 0
        except (NotSent, OutcomeUnknown) as error:
            self._count(queue, "failed")
            wait, trouble = self._wait_after(error), self._client.describe(error)
        self._note(queue, trouble)
        self._queues[queue].due = time.monotonic() + wait

    def _holds_the_lease(self) -> bool:
        began = time.monotonic()
        if began < self._renew_at:
            return True
        terms = (self._me, self._database.now(), self._lease_seconds)
        if not self._database.write(outlets.hold, [_LEASE], *terms):
            return False
        self._renew_at = began + (self._lease_seconds - self._idle) / 4
        return True

    def _take_one(self, queue: Queue) -> bool:
        """Return whether to poll again at once."""
        progress = self._queues[queue]
        try:
            item = progress.unstored or self._client.fetch(queue)
        except UnreadableItem as unreadable:
            self._set_aside(queue, unreadable)
            return progress.moves_on_to(unreadable.body)
        if item is None:
            self._count(queue, "empty")
            return False
        key, event = progress.unstored = item
        if not all(self._runner.run(self._callbacks.take([event], "poll"))):
            raise Unavailable("an item could not be stored, and is not acknowledged")
        progress.unstored = None
        self._client.acknowledge(queue, key)
        self._count(queue, "stored")
        return progress.moves_on_to(item)

    def _set_aside(self, queue: Queue, item: UnreadableItem) -> None:
        """It is acknowledged only if it is kept whole, and pushes no other out of the store."""
        arguments = (item.body, item.content_type, str(item), self._database.now())
        is_kept = self._database.write(inbox.keep_unreadable_if_room, *arguments)
        # The reason may quote the body, so it goes to the store and not to the log.
        words = "an answer could not be read; see `pswsoap inbox unreadable`"
        if not (is_kept and item.key):
            raise NotSent(f"{words}. It is left with the gateway")
        log.warning("Polling for %s: %s", queue.words, words)
        self._client.acknowledge(queue, item.key)
        self._count(queue, "unreadable")

    def _wait_after(self, error: Exception) -> float:
        if isinstance(error, Throttled):
            return max(self._idle, min(error.seconds, _LONGEST_WAIT))
        return self._idle * (_WAITS_AFTER_A_BAD_LOGON if isinstance(error, LogonRefused) else 1)

    def _count(self, queue: Queue, outcome: str) -> None:
        self._metrics.polls.labels(queue.words, outcome).inc()

    def _note(self, queue: Queue, trouble: str | None) -> None:
        progress, now = self._queues[queue], time.monotonic()
        if trouble and (not progress.trouble or now >= progress.remind_at):
            progress.remind_at = now + _REMIND_EVERY_SECONDS
            log.error("Polling the gateway for %s fails: %s", queue.words, trouble)
        elif progress.trouble and not trouble:
            log.warning("Polling the gateway for %s no longer fails", queue.words)
        progress.trouble = trouble
        self._metrics.poll_failing.labels(queue.words).set(bool(trouble))
