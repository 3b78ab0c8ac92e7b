"""Sending the outbox: reserve, claim, send, settle.

The claim is on disk before a byte goes to the gateway. So whenever this process dies, a message
is either still `queued` and surely unsent, or `sending`, which becomes `unknown`.
"""

import logging
import math
import secrets
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from functools import partial

from pswsoap.breaker import CircuitBreaker
from pswsoap.client import Client
from pswsoap.client.client import carry_over
from pswsoap.model import Message, Outcome, Result
from pswsoap.model.messages import with_options
from pswsoap.model.priority import Priority
from pswsoap.rules import Rulebooks
from pswsoap.service.metrics import Metrics
from pswsoap.service.outbound.sweeper import Sweeper
from pswsoap.service.threads import FairQueue, ThreadGroup
from pswsoap.settings import Settings
from pswsoap.store import pauses
from pswsoap.store.database import STORE_ERRORS, CommitUncertain, Database, simulation
from pswsoap.store.outbox import claims, settlement
from pswsoap.store.outbox.claims import Batch
from pswsoap.store.outbox.gate import OutgoingMessage
from pswsoap.store.outbox.rate_limit import RateLimit
from pswsoap.store.pauses import Flow, Pause

log = logging.getLogger(__name__)

# A batch that goes one form a second would hold its worker for minutes, so it is cut short.
_TURN_SECONDS = 5
_LONGEST_PAUSE = 5
_GATHER_SECONDS = 0.1
_BUSY_BATCH = 10  # messages in a batch
_ALL_PARTNERS = "*"
_PRIORITY_WORKERS = 2  # for each priority above the normal


def _first_expiry(items: Sequence[OutgoingMessage]) -> float:
    return min((item.expires_at for item in items if item.expires_at), default=math.inf)


class Dispatcher:
    """Sends the outbox on threads. `only` limits it to some partners' messages.

    Each priority has workers of its own, which take no lower one, so a message never waits for a
    lower one's request. `reserve`, `claim` and `settle` are a worker's steps. `renew`, `poll` and
    `reconcile` are periodic jobs, which its owner must run.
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
        has_rate_limit = settings.dispatch.rate is not None
        self._queues = {priority: FairQueue(single_file=has_rate_limit) for priority in Priority}
        self._workers = ThreadGroup("dispatcher")
        self._stopping = threading.Event()
        self._in_flight: dict[str, Batch] = {}
        longest = min(self._policy.longest_backoff, _LONGEST_PAUSE)
        self._breakers = defaultdict[str, CircuitBreaker](
            lambda: CircuitBreaker(self._policy.backoff(0), longest)
        )
        self._last_was_unknown: set[str] = set()
        self._pauses: list[Pause] = []
        self._sweeper = Sweeper(
            database, self._rules, self._policy, lambda: [*self._in_flight], self._stopping
        )

    @property
    def unrecorded(self) -> int:
        """How many batches' results were given up on, because the store failed while stopping."""
        return self._workers.unrecorded

    def start(self) -> None:
        if not self._client.settings.is_local:
            self._database.write(simulation.mark_live)
        for priority, queue in self._queues.items():
            for _ in range(_PRIORITY_WORKERS if priority else self._settings.dispatch.workers):
                self._workers.serve(queue, partial(self._send_batch, priority))

    def wake(self, partner: str, priority: Priority = Priority.NORMAL) -> None:
        """Have a worker look for this partner's messages of this priority."""
        is_paused = self._pauses and pauses.covering(self._pauses, Flow.SENDING, partner)
        if is_paused or not self._settings.knows(partner):
            return  # it only saves a transaction: the gate has the last word
        if self._only is None or partner in self._only:
            self._queues[priority].offer(partner)

    def learn_from(self, earlier: "Dispatcher") -> None:
        """Take over what the dispatcher before a reload had learnt of failing routes.

        Starting afresh would send whole batches into them again, and make more messages unknown.
        """
        carry_over(earlier._client, self._client)
        self._last_was_unknown |= earlier._last_was_unknown

    def reconsider_rules(self) -> None:
        """Have the next `poll` re-check the messages that a rule delays."""
        self._sweeper.note_new_rules()

    def step_back(self) -> None:
        """Stop claiming messages. The attempts in flight go on."""
        self._stopping.set()
        for queue in self._queues.values():
            queue.close()

    def wind_down(self) -> None:
        """Like `step_back`, and also limit how long it retries recording a result."""
        self._workers.stopping.set()
        self.step_back()

    def finish(self) -> None:
        """After `step_back`, return when the attempts in flight are finished and recorded."""
        self._workers.wait()

    def stop(self) -> None:
        self.wind_down()
        self.finish()

    def reserve(self, partner: str, lowest: Priority) -> Batch:
        """Reserve a partner's next messages. A batch that has any must be settled."""
        batch = Batch(partner, secrets.token_hex(8), self._rules, lowest)
        rates = (
            (_ALL_PARTNERS, self._settings.dispatch.rate),
            (partner, self._rules[partner].settings.rate),
        )
        rate_limits = [RateLimit(name, rate) for name, rate in rates if rate]
        most = self._batch_size(partner)
        try:
            self._database.write(
                lambda connection: claims.reserve(
                    connection, batch, most, rate_limits, self._database.now(), self._policy
                )
            )
        except CommitUncertain:
            self.settle(batch, [Result(item.receiver, Outcome.NOT_SENT) for item in batch.items])
            raise
        for rule, count in batch.delayed_by_rules.items():
            self._metrics.rules.labels(partner, rule, "held").inc(count)
        for rule, count in batch.refused_by_rules.items():
            self._metrics.rules.labels(partner, rule, "refused").inc(count)
        if batch.items:
            self._in_flight[batch.token] = batch
        return batch

    def claim(self, batch: Batch, indexes: Sequence[int]) -> bool:
        """Mark these of the batch `sending`, on disk. Return whether they may be sent now."""
        items = [batch.items[index] for index in indexes]
        try:
            return self._database.write(
                lambda connection: claims.claim(
                    connection, batch, items, self._database.now(), self._policy
                )
            )
        except STORE_ERRORS:
            return False

    def settle(self, batch: Batch, sent: list[Result]) -> None:
        """Record what came of a batch, and hand back what was not sent."""

        def write() -> None:
            now = self._database.now()
            if self._database.write(settlement.settle, batch, sent, now, self._policy):
                for priority in {item.priority for item in batch.items}:
                    self.wake(batch.partner, priority)

        try:
            self._note_results(batch.partner, sent)
            self._workers.insist(write)
        finally:
            self._in_flight.pop(batch.token, None)

    def renew(self) -> None:
        """Renew the leases on the batches in flight."""
        if batches := list(self._in_flight.values()):
            self._database.write(claims.renew, batches, self._database.now(), self._policy)

    def poll(self) -> None:
        """Act on the timers that have run out, and wake workers for what is due."""
        if self._stopping.is_set():
            return
        self._read_pauses()
        self._sweeper.sweep()
        self._sweeper.review_breakers()
        if self._only is None:
            self._sweeper.recheck_rules()
        for partner, first in self._database.read(claims.waiting).items():
            for priority, due in reversed(first.items()):
                if due <= self._database.now():
                    self.wake(partner, priority)

    def reconcile(self) -> None:
        """Settle the `unknown` messages that a report can be given to."""
        self._sweeper.reconcile()

    def _send_batch(self, priority: Priority, partner: str) -> None:
        queue = self._queues[priority]
        try:
            batch = self.reserve(partner, priority)
            self._offer_again(queue, batch)
        finally:
            queue.pass_on()
        if batch.items:
            try:
                self.settle(batch, self._send(batch))
            finally:  # if the sending failed, its lease must run out
                self._in_flight.pop(batch.token, None)

    def _batch_size(self, partner: str) -> int:
        """Return the next batch's size: one if it would go by form, or might all be unknown."""
        first_route = next((route for route in self._client.health() if not route.resting), None)
        if partner in self._last_was_unknown or (first_route and first_route.transport == "form"):
            return 1
        return self._client.settings.batch_size

    def _offer_again(self, queue: FairQueue, batch: Batch) -> None:
        """Put the partner back in the workers' queue, at once or after a pause, if it has more."""
        if limit := batch.limited_by:
            queue.pause(
                None if limit.name == _ALL_PARTNERS else batch.partner, limit.refill_seconds
            )
            queue.offer(batch.partner, first=True)  # it has not had its turn
        elif batch.more:
            queue.offer(batch.partner)
        elif (
            _BUSY_BATCH <= len(batch.items) < self._client.settings.batch_size and not batch.lowest
        ):
            # A request costs as much as 30 messages, so the next is given time to fill.
            queue.pause(batch.partner, _GATHER_SECONDS)

    def _send(self, batch: Batch) -> list[Result]:
        now = self._database.now()
        until = time.monotonic() + min(_TURN_SECONDS, _first_expiry(batch.items) - now)
        return self._client.send_many(
            [self._outgoing(item, now) for item in batch.items],
            stop=lambda: self._stopping.is_set() or time.monotonic() >= until,
            before_sending=partial(self.claim, batch),
        )

    def _outgoing(self, item: OutgoingMessage, now: float) -> Message:
        """Return the message as the gateway gets it: due now, with the time that it has left."""
        message = item.message
        receipt = self._policy.asks_for_report(item.partner, message.receipt)
        if item.expires_at is None and message.deliver_at is None and receipt == message.receipt:
            return message
        minutes_left = max(1, math.ceil((item.expires_at - now) / 60)) if item.expires_at else 0
        return with_options(
            message, receipt=receipt, deliver_at=None, ttl=min(message.ttl, minutes_left)
        )

    def _note_results(self, partner: str, sent: list[Result]) -> None:
        """Count and log a batch's results. If none reached the gateway, pause the partner."""
        self._metrics.count_attempts(attempt for result in sent for attempt in result.attempts)
        outcomes = Counter(result.outcome for result in sent if result.attempts)
        if outcomes[Outcome.ACCEPTED] or outcomes[Outcome.REJECTED]:
            self._breakers[partner].close()
            self._last_was_unknown.discard(partner)
        elif outcomes:
            breaker = self._breakers[partner]
            breaker.back_off(time.monotonic())
            for queue in self._queues.values():
                queue.pause(partner, breaker.pause)
            if outcomes[Outcome.UNKNOWN]:
                self._last_was_unknown.add(partner)
        level = logging.INFO if outcomes.keys() <= {Outcome.ACCEPTED} else logging.WARNING
        counts = {outcome.value: count for outcome, count in outcomes.items()}
        log.log(level, "Dispatched a batch", extra={"partner": partner, **counts})

    def _read_pauses(self) -> None:
        before, self._pauses = self._pauses, self._database.read(pauses.in_force)
        for pause in set(self._pauses) - set(before):
            log.warning("Paused %s", pause.scope, extra={"by": pause.actor})
        for pause in set(before) - set(self._pauses):
            log.warning("Resumed %s", pause.scope)
