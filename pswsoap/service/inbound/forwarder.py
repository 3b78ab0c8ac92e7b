"""Pushing events to partners, at least once. Each partner has its own threads."""

import dataclasses
import logging
import threading
from datetime import UTC, datetime

from pswsoap.errors import UnsupportedField
from pswsoap.model import DeliveryReport
from pswsoap.push import Parcel, Pusher
from pswsoap.service.metrics import Metrics
from pswsoap.service.workers import POLL_SECONDS, Crew, Turns
from pswsoap.settings import Delivery, Settings
from pswsoap.store.database import Database
from pswsoap.store.inbox import forwarding
from pswsoap.store.inbox.forwarding import Push
from pswsoap.store.rows import StoredEvent

log = logging.getLogger(__name__)

_BATCH = 25
_TURN_SECONDS = 2


@dataclasses.dataclass
class _Outlet:
    delivery: Delivery
    pusher: Pusher
    turns: Turns = dataclasses.field(default_factory=Turns)
    failures: int = 0
    """In a row."""
    last_error: str | None = None


class Forwarder:
    def __init__(self, database: Database, settings: Settings, metrics: Metrics) -> None:
        self._database = database
        self._policy = settings.policy
        self._metrics = metrics
        self._workers = Crew("forwarder")
        self._keepers = Crew("forwarder")
        self._leased: set[int] = set()
        self._leasing = threading.Lock()
        self._outlets = {
            name: _Outlet(partner.deliver, Pusher(partner.deliver, settings.limits))
            for name, partner in settings.partners.items()
            if partner.deliver
        }

    def start(self) -> None:
        for outlet in self._outlets.values():
            for _ in range(outlet.delivery.workers):
                self._workers.serve(outlet.turns, self._take_turn)
        if self._outlets:
            self._keepers.every(POLL_SECONDS, self._poll)
            self._keepers.every(self._policy.lease_seconds / 4, self._renew)

    def wake(self, partner: str) -> None:
        if outlet := self._outlets.get(partner):
            outlet.turns.offer(partner)

    def trouble(self) -> dict[str, str | None]:
        """For each partner with a destination, why the last push failed, or None if it did not."""
        return {name: outlet.last_error for name, outlet in self._outlets.items()}

    def wind_down(self) -> None:
        self._workers.stopping.set()
        for outlet in self._outlets.values():
            outlet.turns.close()

    def stop(self) -> None:
        self.wind_down()
        self._workers.join()
        self._keepers.join()
        for outlet in self._outlets.values():
            outlet.pusher.close()

    def _take_turn(self, partner: str) -> None:
        now = self._database.now()
        events = self._database.write(
            forwarding.claim, partner, _BATCH, now, now + self._policy.lease_seconds
        )
        if not events:
            return
        ids = [stored.id for stored in events]
        self._leased.update(ids)
        try:
            if len(events) == _BATCH:
                self.wake(partner)
            pushes = self._push_some(partner, events, until=now + _TURN_SECONDS)
        finally:
            with self._leasing:  # a renewal under way must not overwrite the time of a retry
                self._leased.difference_update(ids)
        untried = ids[len(pushes) :]
        self._workers.insist(
            lambda: self._database.write(forwarding.settle, pushes, untried, self._database.now())
        )
        if untried:
            self.wake(partner)

    def _push_some(self, partner: str, events: list[StoredEvent], until: float) -> list[Push]:
        outlet = self._outlets[partner]
        pushes = []
        for stored in events:
            pushes.append(self._push(partner, outlet, stored))
            if self._workers.stopping.is_set() or self._database.now() > until:
                break
        if all(push.retry_at for push in pushes):
            outlet.turns.pause(partner, min(self._policy.backoff(outlet.failures), _TURN_SECONDS))
            outlet.failures += 1
            log.warning(
                "Could not push to a partner", extra={"partner": partner, "events": len(pushes)}
            )
        else:
            outlet.failures = 0
        return pushes

    def _push(self, partner: str, outlet: _Outlet, stored: StoredEvent) -> Push:
        give_up_at = (stored.pending_since or 0) + outlet.delivery.retry_hours * 3600
        try:
            error = outlet.pusher.push(_parcel(stored))
        except UnsupportedField as hopeless:
            error, give_up_at = str(hopeless), 0
        except Exception as flaw:  # one event must not block those behind it
            log.exception(
                "A push failed unexpectedly", extra={"partner": partner, "event": stored.id}
            )
            error = f"unexpected {type(flaw).__name__}"
        outlet.last_error = error
        now = self._database.now()
        if error is None:
            outcome, retry_at = "forwarded", None
        elif now < give_up_at:
            outcome, retry_at = "failed", now + self._policy.backoff(stored.pushes)
        else:
            outcome, retry_at = "dead", None
            log.error(
                "An event became a dead letter", extra={"partner": partner, "event": stored.id}
            )
        self._metrics.pushes.labels(partner, outcome).inc()
        return Push(stored.id, error, retry_at)

    def _renew(self) -> None:
        with self._leasing:
            if ids := list(self._leased):
                until = self._database.now() + self._policy.lease_seconds
                self._database.write(forwarding.reschedule, ids, until)

    def _poll(self) -> None:
        now = self._database.now()
        for partner, due in self._database.read(forwarding.waiting).items():
            if due <= now:
                self.wake(partner)


def _parcel(stored: StoredEvent) -> Parcel:
    event, at = stored.event, datetime.fromtimestamp(stored.received_at, UTC)
    if isinstance(event, DeliveryReport):
        # The partner has never seen the gateway's reference, only ours.
        return Parcel(
            dataclasses.replace(event, reference=stored.message_reference or ""), stored.uid, at
        )
    return Parcel(event, stored.uid, at, stored.message_reference)
