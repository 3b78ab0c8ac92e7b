"""What a dispatcher keeps for each account: its client, its workers' queues, and its failures."""

import logging
import time
from collections import Counter, defaultdict
from collections.abc import Iterable
from contextlib import ExitStack

from pswsoap.breaker import CircuitBreaker
from pswsoap.client import Client
from pswsoap.client.client import carry_over
from pswsoap.model import Outcome
from pswsoap.model.priority import Priority
from pswsoap.service.threads import FairQueue
from pswsoap.settings import Settings
from pswsoap.settings.policy import DEFAULT_ACCOUNT
from pswsoap.store.database import Database
from pswsoap.store.outbox import outages
from pswsoap.store.outbox.rate_limit import RateLimit

log = logging.getLogger(__name__)

_LONGEST_PAUSE = 5
_FIRST_PROBE_SECONDS = 2  # by when the messages that failed have moved on


def open_clients(settings: Settings, names: Iterable[str], stack: ExitStack) -> dict[str, Client]:
    """Open a client for each of these accounts. They are closed with `stack`."""
    accounts, limits = settings.all_accounts, settings.limits
    return {n: stack.enter_context(Client.from_settings(accounts[n], limits)) for n in names}


class AccountState:
    """One account in one dispatcher. It has workers of its own, so if it hangs no other waits."""

    def __init__(self, name: str, client: Client, settings: Settings) -> None:
        self.name = name
        self.client = client
        rate, policy = client.settings.rate or settings.dispatch.rate, settings.policy
        bucket = "*" if name == DEFAULT_ACCOUNT else f"*{name}"  # names that no partner can have
        self.rate_limit = RateLimit(bucket, rate) if rate else None
        self.queues = {priority: FairQueue(single_file=bool(rate)) for priority in Priority}
        longest = min(policy.longest_backoff, _LONGEST_PAUSE)
        self._breakers = defaultdict[str, CircuitBreaker](
            lambda: CircuitBreaker(policy.backoff(0), longest)
        )
        self._last_was_unknown: set[str] = set()
        self._probes = CircuitBreaker(
            _FIRST_PROBE_SECONDS, max(_FIRST_PROBE_SECONDS, policy.longest_backoff)
        )
        self._is_down = False

    def learn_from(self, earlier: "AccountState") -> None:
        """Take over what was learnt of failing routes before a reload.

        Starting afresh would send whole batches into them again, and make more messages unknown.
        """
        carry_over(earlier.client, self.client)
        self._last_was_unknown |= earlier._last_was_unknown

    def batch_size(self, partner: str) -> int:
        """Return the next batch's size: one if it would go by form, or might all be unknown."""
        first_route = next((route for route in self.client.health() if not route.resting), None)
        if partner in self._last_was_unknown or (first_route and first_route.transport == "form"):
            return 1
        return self.client.settings.batch_size

    def note_outcomes(self, partner: str, outcomes: Counter[Outcome]) -> None:
        """Note how a batch went. If none of it reached the gateway, pause the partner."""
        if outcomes[Outcome.ACCEPTED] or outcomes[Outcome.REJECTED]:
            self._breakers[partner].close()
            self._probes.close()
            self._last_was_unknown.discard(partner)
        elif outcomes:
            breaker = self._breakers[partner]
            breaker.back_off(time.monotonic())
            for queue in self.queues.values():
                queue.pause(partner, breaker.pause)
            if outcomes[Outcome.UNKNOWN]:
                self._last_was_unknown.add(partner)

    def probe(self, database: Database) -> None:
        """End the account's outage if it answers again. This is a periodic job.

        The pause between probes keeps growing until a message gets through, since an account may
        answer a probe and still fail.
        """
        outage = database.read(outages.in_force).get(self.name)
        was_down, self._is_down = self._is_down, outage is not None
        if not outage or (was_down and self._probes.blocks(time.monotonic())):
            return
        if not was_down:
            words = "An account is down; `pswsoap check` says why"
            log.error(words, extra={"account": self.name})
        # One from before this process began is probed at once: a short list would be over by then.
        is_new = not was_down and database.now() < outage.since + _FIRST_PROBE_SECONDS
        if not is_new and self.client.is_reachable():
            database.write(outages.end, self.name)
            self._is_down = False
            log.warning("An account is back", extra={"account": self.name})
            return
        self._probes.back_off(time.monotonic())
