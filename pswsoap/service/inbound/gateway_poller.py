"""Polling the gateway. An item is stored like a callback, and only then acknowledged."""

import logging
import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from pswsoap.adapters.polling import Queue, UnreadableItem
from pswsoap.client.polling import Throttled, poll_client
from pswsoap.errors import LogonRefused, NotSent, OutcomeUnknown, Unavailable
from pswsoap.model import Event
from pswsoap.service.inbound.callbacks import count_events
from pswsoap.service.inbound.routing import Router
from pswsoap.service.metrics import Metrics
from pswsoap.service.threads import POLL_SECONDS
from pswsoap.settings import GatewaySettings, Settings
from pswsoap.store import inbox
from pswsoap.store.database import STORE_ERRORS, Database, simulation
from pswsoap.store.inbox import channels

log = logging.getLogger(__name__)

_SOURCE = "poll"
_WAITS_AFTER_A_BAD_LOGON = 6
_LONGEST_WAIT = 3600
_REMIND_EVERY_SECONDS = 60


@dataclass
class _QueueState:
    """How the polling of one queue is going. Its times are by the monotonic clock."""

    due: float = 0
    unstored: tuple[str, Event] | None = None
    """An item that the store would not take. It is kept, or the next item would pass it."""
    last_taken: object = None
    trouble: str | None = None
    remind_at: float = 0

    def is_new(self, taken: object) -> bool:
        """Note an item, and say whether it differs from the last.

        A gateway that forgets acknowledgements must not be polled without pause.
        """
        earlier, self.last_taken = self.last_taken, taken
        return taken != earlier


class GatewayPoller:
    """Fetches from one account's two queues in turn. `poll` is a periodic job.

    Of the nodes on a store, only the one with the lease polls. That keeps the gateway's pace, and
    the order of a person's messages.
    """

    def __init__(
        self,
        database: Database,
        settings: Settings,
        account: str,
        metrics: Metrics,
        wake: Callable[[str], None],
    ) -> None:
        gateway = settings.all_accounts[account]
        assert isinstance(gateway, GatewaySettings)
        assert gateway.poll
        self.account = account
        self._lease = f"the {account}"  # among the channels', under a name that no partner can have
        self._database = database
        self._metrics = metrics
        self._wake = wake
        self._router = Router(settings, account)
        self._policy = settings.policy
        self._is_live = not gateway.is_local
        self._idle = gateway.poll.idle_seconds
        self._lease_seconds = settings.dispatch.lease_seconds + self._idle
        self._client = poll_client(gateway, settings.limits)
        self._holder = uuid.uuid4().hex
        self._renew_at = 0.0
        self._polling = threading.Lock()
        self._queues = {queue: _QueueState() for queue in Queue}
        self.interval = min(self._idle, POLL_SECONDS)
        """How often `poll` should be called, in seconds."""

    def start(self) -> None:
        """Mark the store as one that is used with the real gateway, if it is."""
        if self._is_live:
            self._database.write(simulation.mark_live)

    def poll(self, stopping: threading.Event) -> None:
        """Fetch items until neither queue is due, or `stopping` is set."""
        with self._polling:
            while not stopping.is_set():
                queue, state = min(self._queues.items(), key=lambda pair: pair[1].due)
                if time.monotonic() < state.due:
                    return
                self._poll_once(queue)

    def trouble(self) -> str | None:
        """Why the last poll failed, if it did."""
        return next((each.trouble for each in self._queues.values() if each.trouble), None)

    def close(self) -> None:
        """Finish the item in hand, and leave the polling to another node. Set `stopping` first."""
        with self._polling:
            for queue in Queue:  # after a reload, there may be no more polls
                with suppress(KeyError):
                    self._metrics.poll_failing.remove(queue.words, self.account)
            self._client.close()
        with suppress(*STORE_ERRORS):
            self._database.write(channels.release, [self._lease], self._holder)

    def _poll_once(self, queue: Queue) -> None:
        wait, trouble = self._idle, None
        try:
            if self._has_lease() and self._take_item(queue):
                wait = 0
        except (NotSent, OutcomeUnknown) as error:
            self._count(queue, "failed")
            wait, trouble = self._wait_after(error), self._client.describe(error)
        except Exception:
            trouble = "nothing can be stored; the log says why"
            raise
        finally:
            self._set_trouble(queue, trouble)
            self._queues[queue].due = time.monotonic() + wait

    def _has_lease(self) -> bool:
        began = time.monotonic()
        if began < self._renew_at:
            return True
        terms = (self._holder, self._database.now(), self._lease_seconds)
        if not self._database.write(channels.lease, [self._lease], *terms):
            return False
        self._renew_at = began + (self._lease_seconds - self._idle) / 4
        return True

    def _take_item(self, queue: Queue) -> bool:
        """Fetch, store and acknowledge one item. Return whether to poll again at once."""
        state = self._queues[queue]
        try:
            item = state.unstored or self._client.fetch(queue)
        except UnreadableItem as unreadable:
            self._keep_unreadable(queue, unreadable)
            return state.is_new(unreadable.body)
        if item is None:
            self._count(queue, "empty")
            return False
        key, event = state.unstored = item
        self._store(event)
        state.unstored = None
        self._client.acknowledge(queue, key)
        self._count(queue, "stored")
        return state.is_new(item)

    def _store(self, event: Event) -> None:
        routed = [self._router.route(event, _SOURCE)]
        try:
            partners = self._database.write(
                lambda c: inbox.store(c, routed, self._database.now(), self._policy)
            )
        except STORE_ERRORS as error:
            count_events(self._metrics, Counter([(_SOURCE, event.kind, "refused")]))
            log.error("Could not store an event from the gateway: %s", error)
            raise Unavailable("an event could not be stored, and is not acknowledged") from None
        for partner in partners:
            self._wake(partner)
        count_events(self._metrics, Counter([(_SOURCE, event.kind, "stored")]))

    def _keep_unreadable(self, queue: Queue, item: UnreadableItem) -> None:
        """Store an unreadable item. Acknowledge it only if it is kept whole, at no other's cost."""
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
        self._metrics.polls.labels(queue.words, outcome, self.account).inc()

    def _set_trouble(self, queue: Queue, trouble: str | None) -> None:
        state, now = self._queues[queue], time.monotonic()
        if trouble and (not state.trouble or now >= state.remind_at):
            state.remind_at = now + _REMIND_EVERY_SECONDS
            log.error(
                "Polling the gateway for %s fails: %s",
                queue.words,
                trouble,
                extra={"account": self.account},
            )
        elif state.trouble and not trouble:
            log.warning(
                "Polling the gateway for %s no longer fails",
                queue.words,
                extra={"account": self.account},
            )
        state.trouble = trouble
        self._metrics.poll_failing.labels(queue.words, self.account).set(bool(trouble))
