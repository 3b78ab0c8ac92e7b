"""The outbox's periodic work: expired timers, rejection breakers, and reconciliation."""

import logging
import math
import threading
import time
from collections.abc import Callable, Sequence

from sqlalchemy import Connection

from pswsoap.rules import Rulebooks
from pswsoap.settings import Policy
from pswsoap.store import blocking
from pswsoap.store.database import STORE_ERRORS, Database
from pswsoap.store.outbox import gate, outages, reconcile, rejection_breaker, settlement
from pswsoap.store.outbox.rejection_breaker import Traits

log = logging.getLogger(__name__)

_REMIND_EVERY_SECONDS = 60
_STEP_SECONDS = 0.5
_COMPARE_SECONDS = 2
# What a breaker blocks may leave by an account that has just been added.
_BY_SETTINGS = (blocking.Reason.RULE, blocking.Reason.UNROUTABLE, blocking.Reason.BREAKER)


class Sweeper:
    """Does the outbox's periodic work. `alive` gives the batches that this process is sending."""

    def __init__(
        self,
        database: Database,
        rules: Rulebooks,
        policy: Policy,
        alive: Callable[[], Sequence[str]],
        stopping: threading.Event,
    ) -> None:
        self._database = database
        self._rules = rules
        self._policy = policy
        self._alive = alive
        self._stopping = stopping
        self._epoch = database.now() - time.monotonic()
        self._trust_leases_at = self._compare_at = 0.0
        self._rules_changed = threading.Event()
        self._rules_changed.set()
        self._logged_at: dict[Traits, float] = {}
        self._failing: set[Traits | str] = set()
        """The open breakers and the accounts that are down, as last seen."""

    def sweep(self) -> None:
        """Act on the timers that have run out."""
        try:
            self._repeat(settlement.anything_to_sweep, self._end_timers)
        except STORE_ERRORS:
            self._extend_grace()
            raise

    def review_breakers(self) -> None:
        """Run the rejection breakers' trials, and log now and then which are open."""
        self._repeat(rejection_breaker.needs_review, rejection_breaker.review)
        breakers = self._database.read(rejection_breaker.open_breakers, self._database.now())
        opened = {breaker.shared: breaker for breaker in breakers}
        if self._policy.has_several_accounts:
            before, self._failing = self._failing, {*opened, *self._database.read(outages.in_force)}
            if self._failing and before - self._failing:  # what they block may have an account
                self._unblock(blocking.Reason.BREAKER)
        if self._logged_at and not opened:
            log.warning("Messages are no longer blocked")
        self._logged_at = {shared: self._logged_at.get(shared, -math.inf) for shared in opened}
        for shared, breaker in opened.items():
            if time.monotonic() > self._logged_at[shared] + _REMIND_EVERY_SECONDS:
                self._logged_at[shared] = time.monotonic()
                # The reason stays out of the log: a gateway's words may quote a message.
                account = {"account": breaker.account} if self._policy.has_several_accounts else {}
                log.error(
                    "Messages are blocked: the gateway rejects them all; `pswsoap check` says why",
                    extra={"like": breaker.likeness, **account},
                )

    def note_new_rules(self) -> None:
        """Have `recheck_rules` run once more: other settings may have blocked messages."""
        self._rules_changed.set()

    def recheck_rules(self) -> None:
        """Unblock what other settings have blocked: this process's earlier ones, or another's."""
        if time.monotonic() >= self._compare_at:
            self._compare_at = time.monotonic() + _COMPARE_SECONDS
            if self._database.read(gate.fits_again, self._rules):
                self._unblock(blocking.Reason.UNROUTABLE)
        if not self._rules_changed.is_set():
            return
        self._rules_changed.clear()
        try:
            for reason in _BY_SETTINGS:
                self._unblock(reason)
        except STORE_ERRORS:
            self._rules_changed.set()
            raise

    def reconcile(self) -> None:
        """Settle the `unknown` messages that a report can be given to."""
        database, policy = self._database, self._policy
        while database.read(reconcile.anything_certain, policy) and not self._stopping.is_set():
            count = database.write(reconcile.settle_certain, database.now(), policy)
            log.info("Settled unknown messages by their reports", extra={"messages": count})

    def _unblock(self, reason: blocking.Reason) -> None:
        database = self._database
        after: int | None = 0
        while after is not None and not self._stopping.is_set():
            after = database.write(blocking.unblock_page, reason, after, database.now())

    def _repeat(
        self, needed: Callable[[Connection, float], bool], work: Callable[[Connection, float], bool]
    ) -> None:
        """If a read shows that there is work, do it in as many transactions as it takes."""
        more = self._database.read(needed, self._database.now())
        while more and not self._stopping.is_set():
            more = self._database.write(work, self._database.now())

    def _end_timers(self, connection: Connection, now: float) -> bool:
        epoch, self._epoch = self._epoch, self._database.now() - time.monotonic()
        if self._epoch > epoch + _STEP_SECONDS:  # the clock was set forward
            self._extend_grace()
        leases = time.monotonic() >= self._trust_leases_at
        rules, alive = self._rules, self._alive()
        return settlement.sweep(connection, rules, now, self._policy, leases=leases, alive=alive)

    def _extend_grace(self) -> None:
        """End no lease for a while, so that its holder can renew it.

        After an outage or a jump of the clock, leases have run out though their holders are alive.
        """
        self._trust_leases_at = time.monotonic() + self._policy.lease_seconds
