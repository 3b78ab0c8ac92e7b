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
from collections.abc import Collection, Mapping, Sequence
from functools import partial

from pswsoap.client import Client
from pswsoap.model import Message, Outcome, Result
from pswsoap.model.messages import with_options
from pswsoap.model.priority import Priority
from pswsoap.rules import Rulebooks
from pswsoap.service.metrics import Metrics
from pswsoap.service.outbound.accounts import AccountState
from pswsoap.service.outbound.sweeper import Sweeper
from pswsoap.service.threads import FairQueue, ThreadGroup
from pswsoap.settings import Settings
from pswsoap.settings.policy import DEFAULT_ACCOUNT
from pswsoap.store import pauses
from pswsoap.store.database import STORE_ERRORS, CommitUncertain, Database, simulation
from pswsoap.store.outbox import claims, outages, settlement
from pswsoap.store.outbox.claims import Batch
from pswsoap.store.outbox.gate import OutgoingMessage
from pswsoap.store.outbox.rate_limit import RateLimit
from pswsoap.store.pauses import Flow, Pause

log = logging.getLogger(__name__)

# A batch that goes one form a second would hold its worker for minutes, so it is cut short.
_TURN_SECONDS = 5
# A message fails over when its batch ends, so one of higher priority than the rest cuts it shorter.
_MIXED_TURN_SECONDS = 1
_GATHER_SECONDS = 0.1
_BUSY_BATCH = 10  # messages in a batch
_PRIORITY_WORKERS = 2  # for each priority above the normal


def _first_expiry(items: Sequence[OutgoingMessage]) -> float:
    return min((item.expires_at for item in items if item.expires_at), default=math.inf)


class Dispatcher:
    """Sends the outbox on threads. `only` limits it to some partners' messages.

    On each account, each priority has workers of its own, which take no lower one. So a message
    never waits for a lower one's request. `reserve`, `claim` and `settle` are a worker's steps.
    `renew`, `poll` and `reconcile` are periodic jobs, which its owner must run.
    """

    def __init__(
        self,
        database: Database,
        clients: Mapping[str, Client],
        settings: Settings,
        metrics: Metrics | None = None,
        only: Collection[str] | None = None,
    ) -> None:
        self._database = database
        self._settings = settings
        self._policy = settings.policy
        self._metrics = metrics or Metrics()
        self._only = only
        self._rules = Rulebooks(settings)
        self.accounts = {name: AccountState(name, each, settings) for name, each in clients.items()}
        self._workers = ThreadGroup("dispatcher")
        self._stopping = threading.Event()
        self._in_flight: dict[str, Batch] = {}
        self._pauses: list[Pause] = []
        self._known_accounts = set(settings.all_accounts)
        """Also those that a reload has removed."""
        self._last_old_id: int | None = None
        """A later message in an unknown account's queue was put there under newer settings."""
        self._sweeper = Sweeper(
            database, self._rules, self._policy, lambda: [*self._in_flight], self._stopping
        )

    @property
    def unrecorded(self) -> int:
        """How many batches' results were given up on, because the store failed while stopping."""
        return self._workers.unrecorded

    def start(self) -> None:
        if not all(each.client.settings.is_local for each in self.accounts.values()):
            self._database.write(simulation.mark_live)
        for name, account in self.accounts.items():
            for priority, queue in account.queues.items():
                for _ in range(_PRIORITY_WORKERS if priority else self._settings.dispatch.workers):
                    self._workers.serve(queue, partial(self._send_batch, name, priority))

    def wake(self, partner: str, priority: Priority = Priority.NORMAL) -> None:
        """Have workers look for this partner's messages of this priority."""
        if self._sends_for(partner):
            for name in self._rules[partner].accounts.keys() & self.accounts:
                self.accounts[name].queues[priority].offer(partner)

    def learn_from(self, earlier: "Dispatcher") -> None:
        """Take over what the dispatcher before a reload had learnt of the accounts."""
        for name in self.accounts.keys() & earlier.accounts:
            self.accounts[name].learn_from(earlier.accounts[name])
        self._known_accounts |= earlier._known_accounts
        for name in earlier.accounts.keys() - self.accounts:
            words = "An account was removed; `pswsoap check` shows the work that it leaves"
            log.warning(words, extra={"account": name})

    def reconsider_rules(self) -> None:
        """Have the next `poll` re-check the messages that a rule delays."""
        self._sweeper.note_new_rules()

    def step_back(self) -> None:
        """Stop claiming messages. The attempts in flight go on."""
        self._stopping.set()
        for account in self.accounts.values():
            for queue in account.queues.values():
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

    def reserve(self, partner: str, lowest: Priority, account: str = DEFAULT_ACCOUNT) -> Batch:
        """Reserve a partner's next messages for an account. A batch with any must be settled."""
        batch = Batch(partner, secrets.token_hex(8), self._rules, lowest, account)
        state, rate = self.accounts[account], self._rules[partner].settings.rate
        rate_limits = [state.rate_limit, RateLimit(partner, rate) if rate else None]
        try:
            self._fill(batch, state.batch_size(partner), [*filter(None, rate_limits)])
        except CommitUncertain:
            self.settle(batch, [Result(item.receiver, Outcome.NOT_SENT) for item in batch.items])
            raise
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
            self._note_moves(batch)

        try:
            self._note_results(batch, sent)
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
        waiting = self._database.read(claims.waiting)
        down = self._database.read(outages.in_force) if self._policy.has_several_accounts else {}
        if self._last_old_id is None:
            self._last_old_id = self._database.read(claims.last_id)
        now, stranded = self._database.now(), set()
        for (partner, priority, account), due in waiting.items():
            if due <= now and self._sends_for(partner):
                theirs = self._rules[partner].accounts
                if account in theirs and account in self.accounts:
                    self.accounts[account].queues[priority].offer(partner)
                if account not in theirs or (account in down and len(theirs) > 1):
                    stranded.add((partner, account))
        for partner, account in sorted(stranded):
            self._reroute(partner, account)

    def reconcile(self) -> None:
        """Settle the `unknown` messages that a report can be given to."""
        self._sweeper.reconcile()

    def _sends_for(self, partner: str) -> bool:
        """Whether to look for a partner's messages. It saves a transaction: the gate decides."""
        is_paused = self._pauses and pauses.covering(self._pauses, Flow.SENDING, partner)
        is_ours = self._only is None or partner in self._only
        return is_ours and not is_paused and self._settings.knows(partner)

    def _fill(self, batch: Batch, most: int, rate_limits: list[RateLimit]) -> None:
        """Reserve up to `most` messages, and count what the gate did with those before them."""
        partner = batch.partner
        self._database.write(
            lambda connection: claims.reserve(
                connection, batch, most, rate_limits, self._database.now(), self._policy
            )
        )
        for rule, count in batch.delayed_by_rules.items():
            self._metrics.rules.labels(partner, rule, "held").inc(count)
        for rule, count in batch.refused_by_rules.items():
            self._metrics.rules.labels(partner, rule, "refused").inc(count)
        self._note_moves(batch)

    def _note_moves(self, batch: Batch) -> None:
        """Count and log the messages that have changed account, and wake their new workers."""
        partner = batch.partner
        for account, count in batch.rerouted.items():
            self._metrics.rerouted.labels(batch.account, account).inc(count)
            way = {"from": batch.account, "to": account, "messages": count}
            log.warning("Moved messages to another account", extra={"partner": partner, **way})
        for priority in Priority if batch.rerouted else ():
            self.wake(partner, priority)

    def _send_batch(self, account: str, priority: Priority, partner: str) -> None:
        queue = self.accounts[account].queues[priority]
        try:
            batch = self.reserve(partner, priority, account)
            self._offer_again(queue, batch)
        finally:
            queue.pass_on()
        if batch.items:
            try:
                self.settle(batch, self._send(batch))
            finally:  # if the sending failed, its lease must run out
                self._in_flight.pop(batch.token, None)
        elif batch.rerouted and batch.more:  # a batch's worth at a time may be one or two
            self._reroute(partner, account)

    def _reroute(self, partner: str, account: str) -> None:
        """Move on what can leave by another account. This one's workers may all be waiting."""
        batch = Batch(partner, "", self._rules, account=account)
        if account not in self._known_accounts:
            batch.last_id = self._last_old_id or 0
        self._fill(batch, 0, [])

    def _offer_again(self, queue: FairQueue, batch: Batch) -> None:
        """Put the partner back in the workers' queue, at once or after a pause, if it has more."""
        account = self.accounts[batch.account]
        if limit := batch.limited_by:
            whom = None if limit is account.rate_limit else batch.partner
            queue.pause(whom, limit.refill_seconds)
            queue.offer(batch.partner, first=True)  # it has not had its turn
        elif batch.more:
            queue.offer(batch.partner)
        elif (
            _BUSY_BATCH <= len(batch.items) < account.client.settings.batch_size
            and not batch.lowest
        ):
            # A request costs as much as 30 messages, so the next is given time to fill.
            queue.pause(batch.partner, _GATHER_SECONDS)

    def _send(self, batch: Batch) -> list[Result]:
        now = self._database.now()
        is_mixed = batch.items[0].priority > batch.items[-1].priority
        may_fail_over = len(self._rules[batch.partner].accounts) > 1
        turn = _MIXED_TURN_SECONDS if is_mixed and may_fail_over else _TURN_SECONDS
        until = time.monotonic() + min(turn, _first_expiry(batch.items) - now)
        return self.accounts[batch.account].client.send_many(
            [self._outgoing(item, now) for item in batch.items],
            references=[item.reference for item in batch.items],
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

    def _note_results(self, batch: Batch, sent: list[Result]) -> None:
        """Count and log a batch's results."""
        self._metrics.count_attempts(
            batch.account, (each for result in sent for each in result.attempts)
        )
        outcomes = Counter(result.outcome for result in sent if result.attempts)
        self.accounts[batch.account].note_outcomes(batch.partner, outcomes)
        level = logging.INFO if outcomes.keys() <= {Outcome.ACCEPTED} else logging.WARNING
        counts = {outcome.value: count for outcome, count in outcomes.items()}
        account = {"account": batch.account} if self._settings.accounts else {}
        log.log(level, "Dispatched a batch", extra={"partner": batch.partner, **account, **counts})

    def _read_pauses(self) -> None:
        before, self._pauses = self._pauses, self._database.read(pauses.in_force)
        for pause in set(self._pauses) - set(before):
            log.warning("Paused %s", pause.scope, extra={"by": pause.actor})
        for pause in set(before) - set(self._pauses):
            log.warning("Resumed %s", pause.scope)
