"""Partners that poll: handing them their events, and giving up on those that they never take."""

import dataclasses
import logging
from collections.abc import Awaitable, Callable, Mapping
from datetime import UTC, datetime
from functools import partial
from typing import Any, TypeVar

from sqlalchemy import Connection

from pswsoap.adapters.polling import Item, Queue
from pswsoap.adapters.polling.items import NO_MMS
from pswsoap.endpoints.handlers import NotPolling
from pswsoap.endpoints.http import Request
from pswsoap.errors import Unavailable
from pswsoap.model import DeliveryReport
from pswsoap.service.committer import Committer
from pswsoap.service.metrics import Metrics
from pswsoap.settings import Delivery
from pswsoap.store.database import STORE_ERRORS, Database
from pswsoap.store.database.sql import storable
from pswsoap.store.inbox import forwarding, polling
from pswsoap.store.inbox.forwarding import Push
from pswsoap.store.rows import StoredEvent

log = logging.getLogger(__name__)

T = TypeVar("T")
Identify = Callable[[Request, str, str], Awaitable[tuple[str, object]]]
"""Checks a partner's logon, and gives its name first."""


class Handouts:
    """Its committer should be its own: a poll takes locks that no other request should wait for."""

    def __init__(
        self,
        pollers: Mapping[str, Delivery],
        identify: Identify,
        committer: Committer,
        metrics: Metrics,
    ) -> None:
        self._pollers = pollers
        self._identify = identify
        self._committer = committer
        self._pushes = metrics.pushes

    async def identify(self, request: Request, username: str = "", password: str = "") -> str:
        name, _ = await self._identify(request, username, password)
        if name not in self._pollers:
            raise NotPolling(f'To poll, {name} needs partners.{name}.deliver.protocol = "poll".')
        return name

    async def fetch(self, poller: str, queue: Queue, *, will_acknowledge: bool) -> Item | None:
        seconds = self._pollers[poller].timeout if will_acknowledge else None

        def hand_out(connection: Connection) -> StoredEvent | None:
            now = self._committer.now()
            return polling.hand_out(connection, poller, queue.holds.kind, now, seconds)

        stored = await self._commit(poller, hand_out)
        if stored is None:
            return None
        if stored.pushes > 1:
            self._pushes.labels(poller, "failed").inc()
        if not will_acknowledge:
            self._pushes.labels(poller, "forwarded").inc()
        return _item(stored)

    async def acknowledge(self, poller: str, key: str) -> bool:
        work = partial(polling.acknowledge, partner=poller, key=storable(key).lower())
        is_news = await self._commit(poller, work)
        if is_news:
            self._pushes.labels(poller, "forwarded").inc()
        return is_news is not None

    async def _commit(self, poller: str, work: Callable[[Connection], T]) -> T:
        try:
            result: T = await self._committer.commit(_in_turn, (poller, work))
        except STORE_ERRORS as error:
            log.error("Refused a poll: %s", error, extra={"partner": poller})
            raise Unavailable("The store is unavailable; poll again later.") from None
        return result


def _in_turn(
    connection: Connection, polls: list[tuple[str, Callable[[Connection], Any]]]
) -> list[Any]:
    polling.take_turns(connection, (poller for poller, _ in polls))
    return [work(connection) for _, work in polls]


def _item(stored: StoredEvent) -> Item:
    event, at = stored.event, datetime.fromtimestamp(stored.received_at, UTC)
    if isinstance(event, DeliveryReport):  # the partner knows its message by our reference
        return Item(
            dataclasses.replace(event, reference=stored.message_reference or ""), stored.uid, at
        )
    return Item(event, stored.uid, at, stored.message_reference)


class Unclaimed:
    """A chore that makes dead letters of the events that no poll can take, or none has taken."""

    EVERY_SECONDS = 2

    def __init__(
        self, database: Database, pollers: Mapping[str, Delivery], metrics: Metrics
    ) -> None:
        self._database = database
        self._pollers = pollers
        self._pushes = metrics.pushes

    def __call__(self) -> None:
        for partner in self._pollers:
            if self._database.read(self._find, partner):
                count = self._database.write(self._give_up, partner)
                self._pushes.labels(partner, "dead").inc(count)
                details = {"partner": partner, "events": count}
                log.error("Events became dead letters; see `pswsoap inbox --dead`", extra=details)

    def _find(self, connection: Connection, partner: str) -> dict[int, str]:
        """Some of them, each with its reason."""
        hours = self._pollers[partner].retry_hours
        overdue = polling.overdue(connection, partner, self._database.now() - hours * 3600)
        return {
            **dict.fromkeys(
                overdue, f"no poll fetched and acknowledged it within retry_hours ({hours:g})"
            ),
            **dict.fromkeys(polling.waiting_mms(connection, partner), NO_MMS),
        }

    def _give_up(self, connection: Connection, partner: str) -> int:
        polling.take_turns(connection, [partner])
        found = self._find(connection, partner).items()
        dead = [Push(event_id, reason, was_made=False) for event_id, reason in found]
        forwarding.settle(connection, dead, self._database.now())
        return len(dead)
