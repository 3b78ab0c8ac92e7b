"""Taking the gateway's callbacks: routed, committed, and only then acknowledged."""

import logging
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial

from sqlalchemy import Connection

from pswsoap.model import Event
from pswsoap.service.executor import StoreExecutor
from pswsoap.service.inbound.routing import Router
from pswsoap.service.metrics import BatchedCounter, Metrics
from pswsoap.settings import Settings
from pswsoap.settings.policy import DEFAULT_ACCOUNT
from pswsoap.store import inbox
from pswsoap.store.database import STORE_ERRORS
from pswsoap.store.inbox import RoutedEvent

log = logging.getLogger(__name__)


class CallbackIntake:
    """Routes and stores one account's callbacks. It is the service's `EventHandler`."""

    def __init__(
        self,
        settings: Settings,
        store: StoreExecutor,
        metrics: Metrics,
        wake: Callable[[str], None],
        account: str = DEFAULT_ACCOUNT,
    ) -> None:
        self._router = Router(settings, account)
        self._policy = settings.policy
        self._store = store
        self._metrics = metrics
        self._wake = wake
        self._counter = BatchedCounter(partial(count_events, metrics))

    async def take(self, events: Sequence[Event], interface: str) -> list[bool]:
        """Store the events, and say of each whether it may be acknowledged."""
        routed = [self._router.route(event, interface) for event in events]
        try:
            partners = await self._store.commit(self._write_events, routed)
        except STORE_ERRORS as error:
            log.error("Refused a callback, which the gateway will send again: %s", error)
            partners = None
        for partner in partners or ():
            self._wake(partner)
        outcome = "refused" if partners is None else "stored"
        self._counter.add([(interface, event.kind, outcome) for event in events])
        return [partners is not None] * len(events)

    async def keep_unreadable(self, original: bytes, content_type: str, reason: str) -> None:
        # The reason may quote the body, so it goes to the store and not to the log.
        log.warning("A callback could not be read; see `pswsoap inbox unreadable`")
        self._metrics.callbacks.labels("any", "any", "unreadable").inc()
        try:
            await self._store.commit(self._write_unreadable, (original, content_type, reason))
        except STORE_ERRORS as error:
            log.error("An unreadable callback could not be kept: %s", error)

    def _write_events(
        self, connection: Connection, requests: list[list[RoutedEvent]]
    ) -> list[set[str]]:
        routed = [each for request in requests for each in request]
        partners = inbox.store(connection, routed, self._store.now(), self._policy)
        return [partners] + [set()] * (len(requests) - 1)  # one caller can wake them for all

    def _write_unreadable(
        self, connection: Connection, callbacks: list[tuple[bytes, str, str]]
    ) -> list[None]:
        for callback in callbacks:
            inbox.keep_unreadable(connection, *callback, self._store.now())
        return [None] * len(callbacks)


def count_events(metrics: Metrics, counts: Counter[tuple[str, str, str]]) -> None:
    """Count and log the events that have arrived, by their interface, kind and outcome."""
    for labels, count in counts.items():
        metrics.callbacks.labels(*labels).inc(count)
    if stored := sum(count for (*_, outcome), count in counts.items() if outcome == "stored"):
        log.info("Stored callbacks", extra={"events": stored})
