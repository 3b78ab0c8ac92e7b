"""Answering the partners that poll for their events, and giving up on events that none takes."""

import logging
from collections.abc import Awaitable, Callable, Mapping
from typing import Any, TypeVar

from sqlalchemy import Connection

from pswsoap.adapters.polling import NO_MMS, Queue
from pswsoap.endpoints.handlers import NotPolling
from pswsoap.endpoints.http import Request
from pswsoap.errors import Unavailable
from pswsoap.model.events import OutgoingEvent
from pswsoap.service.executor import StoreExecutor
from pswsoap.service.inbound.forwarding.store_sync import report_results
from pswsoap.service.metrics import Metrics
from pswsoap.settings import Delivery
from pswsoap.store.database import STORE_ERRORS, Database
from pswsoap.store.database.sql import storable
from pswsoap.store.inbox import forwarding, polling
from pswsoap.store.inbox.forwarding import PushResult
from pswsoap.store.inbox.queue import EventQuery, Kinds, overdue, pending_mms

log = logging.getLogger(__name__)

T = TypeVar("T")
Identify = Callable[[Request, str, str], Awaitable[tuple[str, object]]]
"""Checks a partner's logon, and gives its name first."""

_KINDS = {Queue.MESSAGES: Kinds.SMS, Queue.REPORTS: Kinds.REPORTS}


class PartnerPolling:
    """Hands out events, and takes their acknowledgements. It is the service's `PollHandler`.

    Give it a `StoreExecutor` of its own: a poll takes locks that no other request should wait for.
    """

    def __init__(
        self,
        pollers: Mapping[str, Delivery],
        identify: Identify,
        store: StoreExecutor,
        metrics: Metrics,
    ) -> None:
        self._pollers = pollers
        self._identify = identify
        self._store = store
        self._pushes = metrics.pushes

    async def identify(self, request: Request, username: str = "", password: str = "") -> str:
        name, _ = await self._identify(request, username, password)
        if name not in self._pollers:
            raise NotPolling(f'To poll, {name} needs partners.{name}.deliver.protocol = "poll".')
        return name

    async def fetch(
        self, poller: str, queue: Queue, *, will_acknowledge: bool
    ) -> OutgoingEvent | None:
        seconds = self._pollers[poller].timeout if will_acknowledge else None
        event = await self._commit(
            poller, lambda c: polling.hand_out(c, poller, _KINDS[queue], self._store.now(), seconds)
        )
        if event is None:
            return None
        if event.pushes:  # only now is the last hand-out known to have failed
            self._pushes.labels(poller, "failed").inc()
        if not will_acknowledge:
            self._pushes.labels(poller, "forwarded").inc()
        return event.outgoing()

    async def acknowledge(self, poller: str, key: str) -> bool:
        key = storable(key).lower()
        has_changed = await self._commit(
            poller, lambda c: polling.acknowledge(c, poller, key, self._store.now())
        )
        if has_changed:
            self._pushes.labels(poller, "forwarded").inc()
        return has_changed is not None

    async def _commit(self, poller: str, work: Callable[[Connection], T]) -> T:
        try:
            result: T = await self._store.commit(_run_locked, (poller, work))
        except STORE_ERRORS as error:
            log.error("Refused a poll: %s", error, extra={"partner": poller})
            raise Unavailable("The store is unavailable; poll again later.") from None
        return result


def _run_locked(
    connection: Connection, polls: list[tuple[str, Callable[[Connection], Any]]]
) -> list[Any]:
    polling.lock_partners(connection, (poller for poller, _ in polls))
    return [work(connection) for _, work in polls]


def expire_events(database: Database, pollers: Mapping[str, Delivery], metrics: Metrics) -> None:
    """Make dead letters of the events that no poll can carry, or that none has taken in time."""
    for partner, delivery in pollers.items():
        terms = (partner, delivery.retry_hours, database.now())
        if database.read(_find_expired, *terms):
            dead = database.write(_give_up, *terms)
            report_results(metrics, [(partner, result) for result in dead])
            details = {"partner": partner, "events": len(dead)}
            log.error("Events became dead letters; see `pswsoap inbox --dead`", extra=details)


def _find_expired(
    connection: Connection, partner: str, hours: float, now: float
) -> list[PushResult]:
    late = f"no poll fetched and acknowledged it within retry_hours ({hours:g})"
    reasons = dict.fromkeys(overdue(connection, EventQuery(partner), now - hours * 3600), late)
    reasons |= dict.fromkeys(pending_mms(connection, partner), NO_MMS)
    return [PushResult.given_up(event_id, reason) for event_id, reason in reasons.items()]


def _give_up(connection: Connection, partner: str, hours: float, now: float) -> list[PushResult]:
    polling.lock_partners(connection, [partner])
    dead = _find_expired(connection, partner, hours, now)
    forwarding.settle(connection, dead, now)
    return dead
