"""Sending the outbox: claim, send, settle.

The claim is on disk before a byte goes to the gateway. So whenever this process dies, a message
is either still `queued` and surely unsent, or `sending`, which becomes `unknown`.
"""

import dataclasses
import logging
import math
import secrets
from collections import Counter
from collections.abc import Collection
from urllib.parse import urlsplit

from sqlalchemy import Connection

from pswsoap.addresses import is_loopback
from pswsoap.client import Client
from pswsoap.model import Message, Outcome, Result
from pswsoap.model.messages import with_options
from pswsoap.service.metrics import Metrics
from pswsoap.service.workers import POLL_SECONDS, Crew, Turns
from pswsoap.settings import Settings
from pswsoap.store.database import STORE_ERRORS, CommitUncertain, Database, simulation
from pswsoap.store.outbox import dispatch
from pswsoap.store.outbox.dispatch import Claim, Claimed
from pswsoap.store.outbox.pacing import Pace

log = logging.getLogger(__name__)

# A batch that goes one form a second would hold its worker for minutes, so it is cut short.
_TURN_SECONDS = 5
_LONGEST_PAUSE = 5
_ALL = "*"


class Dispatcher:
    """`only` limits it to some partners' messages."""

    def __init__(
        self,
        database: Database,
        client: Client,
        settings: Settings,
        metrics: Metrics | None = None,
        only: Collection[str] | None = None,
    ) -> None:
        self._database = database
        self._client = client
        self._settings = settings
        self._policy = settings.policy
        self._metrics = metrics or Metrics()
        self._only = only
        self._turns = Turns(single_file=settings.dispatch.rate is not None)
        self._workers = Crew("dispatcher")
        self._keepers = Crew("dispatcher")
        self._in_flight: dict[str, Claim] = {}
        self._failures: Counter[str] = Counter()
        self._wary: set[str] = set()
        self._trust_leases_at = 0.0

    def start(self) -> None:
        hosts = (urlsplit(route.url).hostname or "" for route in self._client.settings.routes)
        if not all(map(is_loopback, hosts)):
            self._database.write(simulation.mark_live)
        for _ in range(self._settings.dispatch.workers):
            self._workers.serve(self._turns, self._take_turn)
        self._keepers.every(POLL_SECONDS, self._poll)
        self._keepers.every(self._policy.lease_seconds / 4, self._renew)

    def wake(self, partner: str) -> None:
        if self._only is None or partner in self._only:
            self._turns.offer(partner)

    def wind_down(self) -> None:
        """Claim nothing more."""
        self._workers.stopping.set()
        self._turns.close()

    def stop(self) -> None:
        """Return when the attempts in flight are finished and recorded."""
        self.wind_down()
        self._workers.join()
        self._keepers.join()

    def _take_turn(self, partner: str) -> None:
        batch = Claim(partner, secrets.token_hex(8))
        try:
            self._claim(batch)
            self._queue_again(batch)
        except CommitUncertain:
            self._settle(batch, [Result(item.receiver, Outcome.NOT_SENT) for item in batch.items])
            raise
        finally:
            self._turns.pass_on()
        if batch.items:
            self._in_flight[batch.token] = batch
            try:
                results = self._send(batch)
                self._note(partner, results)
                self._settle(batch, results)
            finally:
                del self._in_flight[batch.token]

    def _claim(self, batch: Claim) -> None:
        partner = self._settings.partners.get(batch.partner)
        rates = ((_ALL, self._settings.dispatch.rate), (batch.partner, partner and partner.rate))
        paces = [Pace(name, rate) for name, rate in rates if rate]
        most = self._batch_size(batch.partner)
        self._database.write(
            lambda connection: dispatch.claim(
                connection, batch, most, paces, self._database.now(), self._policy
            )
        )

    def _batch_size(self, partner: str) -> int:
        """One at a time when a batch would crawl, or when it might all end up unknown."""
        awake = next((route for route in self._client.health() if not route.resting), None)
        if partner in self._wary or (awake and awake.transport == "form"):
            return 1
        return self._client.settings.batch_size

    def _queue_again(self, batch: Claim) -> None:
        if pace := batch.held_by:
            self._turns.pause(None if pace.name == _ALL else batch.partner, pace.refill_seconds)
            self._turns.offer(batch.partner, first=True)  # it has not had its turn
        elif batch.more:
            self._turns.offer(batch.partner)

    def _send(self, batch: Claim) -> list[Result]:
        now = self._database.now()
        until = min(now + _TURN_SECONDS, *(item.expires_at or math.inf for item in batch.items))
        results = self._client.send_many(
            [self._outgoing(item, now) for item in batch.items],
            stop=lambda: self._workers.stopping.is_set() or self._database.now() >= until,
        )
        return self._unless_logon_failed(results)

    def _outgoing(self, item: Claimed, now: float) -> Message:
        message = item.message
        receipt = message.receipt or self._policy.request_reports
        if item.expires_at is None and message.deliver_at is None and receipt == message.receipt:
            return message
        minutes_left = max(1, math.ceil((item.expires_at - now) / 60)) if item.expires_at else 0
        return with_options(
            message, receipt=receipt, deliver_at=None, ttl=min(message.ttl, minutes_left)
        )

    def _unless_logon_failed(self, results: list[Result]) -> list[Result]:
        """SOAP and forms may answer a wrong password as they do a bad message. XML can tell."""
        doubtful = [
            result.outcome is Outcome.REJECTED and result.transport in ("soap", "form")
            for result in results
        ]
        if not any(doubtful) or any(result.accepted for result in results):
            return results
        if self._client.logon_works() is not False:
            return results
        detail = "the gateway refused the logon"
        log.error("Messages stay queued: %s", detail)
        return [
            dataclasses.replace(result, outcome=Outcome.NOT_SENT, detail=detail)
            if doubt
            else result
            for result, doubt in zip(results, doubtful, strict=True)
        ]

    def _note(self, partner: str, results: list[Result]) -> None:
        self._metrics.count_attempts(attempt for result in results for attempt in result.attempts)
        outcomes = Counter(result.outcome for result in results if result.attempts)
        if outcomes[Outcome.ACCEPTED] or outcomes[Outcome.REJECTED]:
            del self._failures[partner]
            self._wary.discard(partner)
        elif outcomes:
            pause = self._policy.backoff(self._failures[partner])
            self._turns.pause(partner, min(pause, _LONGEST_PAUSE))
            self._failures[partner] += 1
            if outcomes[Outcome.UNKNOWN]:
                self._wary.add(partner)
        level = logging.INFO if outcomes.keys() <= {Outcome.ACCEPTED} else logging.WARNING
        counts = {outcome.value: count for outcome, count in outcomes.items()}
        log.log(level, "Dispatched a batch", extra={"partner": partner, **counts})

    def _settle(self, batch: Claim, results: list[Result]) -> None:
        self._workers.insist(
            lambda: self._database.write(
                dispatch.settle, batch, results, self._database.now(), self._policy
            )
        )

    def _renew(self) -> None:
        if batches := list(self._in_flight.values()):
            self._database.write(
                dispatch.renew, batches, self._database.now() + self._policy.lease_seconds
            )

    def _poll(self) -> None:
        try:
            now = self._database.now()
            for partner, due in self._database.read(dispatch.waiting).items():
                if due <= now:
                    self.wake(partner)
            more = self._database.read(dispatch.anything_to_sweep, now)
            while more and not self._keepers.stopping.is_set():
                more = self._database.write(self._sweep, now)
        except STORE_ERRORS:
            # Nobody could renew a lease during the outage, so all get time to do it afterwards.
            self._trust_leases_at = self._database.now() + self._policy.lease_seconds
            raise

    def _sweep(self, connection: Connection, now: float) -> bool:
        leases = now >= self._trust_leases_at
        return dispatch.sweep(
            connection, now, self._policy, leases=leases, alive=list(self._in_flight)
        )
