"""Taking the gateway's callbacks: routed, committed, and only then acknowledged."""

import logging
from collections import Counter
from collections.abc import Callable, Sequence

from sqlalchemy import Connection

from pswsoap.model import Event
from pswsoap.service.committer import Committer
from pswsoap.service.inbound.routing import Router
from pswsoap.service.metrics import Metrics
from pswsoap.service.tally import Tally
from pswsoap.settings import Policy, Settings
from pswsoap.store import inbox
from pswsoap.store.database import STORE_ERRORS, Database
from pswsoap.store.inbox import Arrival, undecided

log = logging.getLogger(__name__)


class Callbacks:
    def __init__(
        self,
        settings: Settings,
        committer: Committer,
        metrics: Metrics,
        wake: Callable[[str], None],
    ) -> None:
        self._router = Router(settings)
        self._policy = settings.policy
        self._committer = committer
        self._metrics = metrics
        self._wake = wake
        self._tally = Tally(self._announce)

    async def take(self, events: Sequence[Event], interface: str) -> list[bool]:
        arrivals = [self._router.route(event, interface) for event in events]
        try:
            partners = await self._committer.commit(self._store, arrivals)
        except STORE_ERRORS as error:
            log.error("Refused a callback, which the gateway will send again: %s", error)
            partners = None
        for partner in partners or ():
            self._wake(partner)
        outcome = "refused" if partners is None else "stored"
        self._tally.add([(interface, event.kind, outcome) for event in events])
        return [partners is not None] * len(events)

    async def keep_unreadable(self, original: bytes, content_type: str, reason: str) -> None:
        # The reason may quote the body, so it goes to the store and not to the log.
        log.warning("A callback could not be read; see `pswsoap inbox unreadable`")
        self._metrics.callbacks.labels("any", "any", "unreadable").inc()
        try:
            await self._committer.commit(self._keep, (original, content_type, reason))
        except STORE_ERRORS as error:
            log.error("An unreadable callback could not be kept: %s", error)

    def _announce(self, counts: Counter[tuple[str, str, str]]) -> None:
        for labels, count in counts.items():
            self._metrics.callbacks.labels(*labels).inc(count)
        if stored := sum(count for (*_, outcome), count in counts.items() if outcome == "stored"):
            log.info("Stored callbacks", extra={"events": stored})

    def _store(self, connection: Connection, requests: list[list[Arrival]]) -> list[set[str]]:
        arrivals = [arrival for request in requests for arrival in request]
        partners = inbox.store(connection, arrivals, self._committer.now(), self._policy)
        return [partners] + [set()] * (len(requests) - 1)  # one caller can wake them for all

    def _keep(self, connection: Connection, callbacks: list[tuple[bytes, str, str]]) -> list[None]:
        for callback in callbacks:
            inbox.keep_unreadable(connection, *callback, self._committer.now())
        return [None] * len(callbacks)


def decide_events(database: Database, policy: Policy) -> None:
    """Forward the events that a node has stored before it knew of their partner."""
    for partner in database.read(undecided.partners) & policy.known:
        while (
            database.write(undecided.decide, partner, partner, database.now(), policy) is not None
        ):
            pass
