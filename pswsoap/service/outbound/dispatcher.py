"""Sending the outbox: reserve, claim, send, settle.

The claim is on disk before a byte goes to the gateway. So whenever this process dies, a message
is either still `queued` and surely unsent, or `sending`, which becomes `unknown`.
"""

import logging
import math
import secrets
import threading
import time
from collections import Counter
from collections.abc import Collection, Sequence
from functools import partial

from pswsoap.client import Client
from pswsoap.client.client import carry_over
from pswsoap.model import Message, Outcome, Result
from pswsoap.model.messages import with_options
from pswsoap.rules import Rulebooks
from pswsoap.service.metrics import Metrics
from pswsoap.service.outbound.sweeper import INFER_EVERY_SECONDS, Sweeper
from pswsoap.service.workers import POLL_SECONDS, Crew, Turns
from pswsoap.settings import Settings
from pswsoap.store import pauses
from pswsoap.store.database import STORE_ERRORS, CommitUncertain, Database, simulation
from pswsoap.store.outbox import claims
from pswsoap.store.outbox.claims import Batch, Item
from pswsoap.store.outbox.pacing import Pace
from pswsoap.store.outbox.results import settle
from pswsoap.store.pauses import Flow, Pause

log = logging.getLogger(__name__)

# A batch that goes one form a second would hold its worker for minutes, so it is cut short.
_TURN_SECONDS = 5
_LONGEST_PAUSE = 5
_GATHER_SECONDS = 0.1
_BUSY = 10  # messages in a batch
_ALL = "*"
_URGENT = "!"  # which no partner's name may hold
_EXPRESS_WORKERS = 2


def urgently(partner: str) -> str:
    """For `wake`: the partner has urgent messages."""
    return _URGENT + partner


def _first_expiry(items: Sequence[Item]) -> float:
    return min((item.expires_at for item in items if item.expires_at), default=math.inf)


class Dispatcher:
    """`only` limits it to some partners' messages.

    Urgent messages have express workers of their own, so they never wait for a free one.
    """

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
        self._rules = Rulebooks(settings)
        is_paced = settings.dispatch.rate is not None
        self._turns, self._express = Turns(single_file=is_paced), Turns(single_file=is_paced)
        self._workers = Crew("dispatcher")
        self._keepers = Crew("dispatcher")
        self._stepping_back = threading.Event()
        self._in_flight: dict[str, Batch] = {}
        self._failures: Counter[str] = Counter()
        self._wary: set[str] = set()
        self._pauses: list[Pause] = []
        self._sweeper = Sweeper(
            database, self._policy, lambda: [*self._in_flight], self._keepers.stopping
        )

    def start(self) -> None:
        if not self._client.settings.is_local:
            self._database.write(simulation.mark_live)
        for _ in range(self._settings.dispatch.workers):
            self._workers.serve(self._turns, partial(self._take_turn, self._turns))
        for _ in range(_EXPRESS_WORKERS):
            self._workers.serve(self._express, partial(self._take_turn, self._express))
        self._keepers.every(POLL_SECONDS, self._poll)
        self._keepers.every(self._policy.lease_seconds / 4, self._renew)
        if self._settings.dispatch.settle_unknown:
            self._keepers.every(INFER_EVERY_SECONDS, self._sweeper.infer)

    def wake(self, name: str) -> None:
        partner = name.removeprefix(_URGENT)
        if self._pauses and pauses.covering(self._pauses, Flow.SENDING, partner):
            return  # it only saves a transaction: the store has the last word
        if self._only is None or partner in self._only:
            (self._turns if partner == name else self._express).offer(partner)

    def learn_from(self, earlier: "Dispatcher") -> None:
        """Forgetting which routes swallow messages would make more of them unknown."""
        carry_over(earlier._client, self._client)
        self._wary |= earlier._wary

    def reconsider_rules(self) -> None:
        self._sweeper.doubt_rules()

    def step_back(self) -> None:
        """Claim nothing more."""
        self._stepping_back.set()
        self._turns.close()
        self._express.close()

    def wind_down(self) -> None:
        """Also give up, before long, on a store that will not record an attempt."""
        self._workers.stopping.set()
        self.step_back()

    def finish(self) -> None:
        """After `step_back`, return when the attempts in flight are finished and recorded."""
        self._workers.wait()
        self._keepers.join()

    def stop(self) -> None:
        self.wind_down()
        self.finish()

    def _take_turn(self, turns: Turns, partner: str) -> None:
        batch = Batch(partner, secrets.token_hex(8), self._rules[partner], turns is self._express)
        try:
            self._reserve(batch)
            self._queue_again(turns, batch)
        except CommitUncertain:
            self._settle(batch, [Result(item.receiver, Outcome.NOT_SENT) for item in batch.items])
            raise
        finally:
            turns.pass_on()
        if batch.items:
            self._in_flight[batch.token] = batch
            try:
                results = self._send(batch)
                self._note(partner, results)
                self._settle(batch, results)
            finally:
                del self._in_flight[batch.token]

    def _reserve(self, batch: Batch) -> None:
        partner = self._settings.partners.get(batch.partner)
        rates = ((_ALL, self._settings.dispatch.rate), (batch.partner, partner and partner.rate))
        paces = [Pace(name, rate) for name, rate in rates if rate]
        most = self._batch_size(batch.partner)
        self._database.write(
            lambda connection: claims.reserve(
                connection, batch, most, paces, self._database.now(), self._policy
            )
        )
        for rule, count in batch.held_by_rules.items():
            self._metrics.rules.labels(batch.partner, rule, "held").inc(count)

    def _batch_size(self, partner: str) -> int:
        """One at a time when a batch would crawl, or when it might all end up unknown."""
        awake = next((route for route in self._client.health() if not route.resting), None)
        if partner in self._wary or (awake and awake.transport == "form"):
            return 1
        return self._client.settings.batch_size

    def _queue_again(self, turns: Turns, batch: Batch) -> None:
        if pace := batch.paced_by:
            turns.pause(None if pace.name == _ALL else batch.partner, pace.refill_seconds)
            turns.offer(batch.partner, first=True)  # it has not had its turn
        elif batch.more:
            turns.offer(batch.partner)
        elif _BUSY <= len(batch.items) < self._client.settings.batch_size and not batch.only_urgent:
            # A request costs as much as 30 messages, so the next is given time to fill.
            turns.pause(batch.partner, _GATHER_SECONDS)

    def _send(self, batch: Batch) -> list[Result]:
        now = self._database.now()
        until = time.monotonic() + min(_TURN_SECONDS, _first_expiry(batch.items) - now)
        return self._client.send_many(
            [self._outgoing(item, now) for item in batch.items],
            stop=lambda: self._stepping_back.is_set() or time.monotonic() >= until,
            before_sending=partial(self._claim, batch),
        )

    def _claim(self, batch: Batch, indexes: Sequence[int]) -> bool:
        """Whatever is not sent for lack of a claim is handed back when the batch is settled."""
        items, now = [batch.items[index] for index in indexes], self._database.now()
        if _first_expiry(items) <= now or batch.holds_on(items, now):
            return False
        try:
            ids = [item.id for item in items]
            return self._database.write(claims.claim_unless_paused, batch, ids, now, self._policy)
        except STORE_ERRORS:
            return False

    def _outgoing(self, item: Item, now: float) -> Message:
        message = item.message
        receipt = self._policy.asks_for_report(item.partner, message.receipt)
        if item.expires_at is None and message.deliver_at is None and receipt == message.receipt:
            return message
        minutes_left = max(1, math.ceil((item.expires_at - now) / 60)) if item.expires_at else 0
        return with_options(
            message, receipt=receipt, deliver_at=None, ttl=min(message.ttl, minutes_left)
        )

    def _note(self, partner: str, results: list[Result]) -> None:
        self._metrics.count_attempts(attempt for result in results for attempt in result.attempts)
        outcomes = Counter(result.outcome for result in results if result.attempts)
        if outcomes[Outcome.ACCEPTED] or outcomes[Outcome.REJECTED]:
            del self._failures[partner]
            self._wary.discard(partner)
        elif outcomes:
            pause = self._policy.backoff(self._failures[partner])
            for turns in (self._turns, self._express):
                turns.pause(partner, min(pause, _LONGEST_PAUSE))
            self._failures[partner] += 1
            if outcomes[Outcome.UNKNOWN]:
                self._wary.add(partner)
        level = logging.INFO if outcomes.keys() <= {Outcome.ACCEPTED} else logging.WARNING
        counts = {outcome.value: count for outcome, count in outcomes.items()}
        log.log(level, "Dispatched a batch", extra={"partner": partner, **counts})

    def _settle(self, batch: Batch, results: list[Result]) -> None:
        def write() -> None:
            if self._database.write(settle, batch, results, self._database.now(), self._policy):
                self.wake(urgently(batch.partner) if batch.only_urgent else batch.partner)

        self._workers.insist(write)

    def _renew(self) -> None:
        if batches := list(self._in_flight.values()):
            self._database.write(claims.renew, batches, self._database.now(), self._policy)

    def _heed_pauses(self) -> None:
        before, self._pauses = self._pauses, self._database.read(pauses.in_force)
        for pause in set(self._pauses) - set(before):
            log.warning("Paused %s", pause.scope, extra={"by": pause.actor})
        for pause in set(before) - set(self._pauses):
            log.warning("Resumed %s", pause.scope)

    def _poll(self) -> None:
        if self._stepping_back.is_set():
            return
        self._heed_pauses()
        self._sweeper.sweep()
        self._sweeper.review_holds()
        if self._only is None:
            self._sweeper.reconsider_rules()
        for only_urgent in (True, False):
            for partner, due in self._database.read(
                claims.waiting, only_urgent=only_urgent
            ).items():
                if due <= self._database.now():
                    self.wake(urgently(partner) if only_urgent else partner)
