"""Keeping the forwarder's channels and the store in step: results, leases, suspensions, pauses."""

import asyncio
import logging
import math
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

from sqlalchemy import Connection

from pswsoap.service.executor import StoreExecutor
from pswsoap.service.inbound.forwarding.channel import PartnerChannel
from pswsoap.service.metrics import Metrics
from pswsoap.service.threads import LAST_EFFORT_SECONDS, POLL_SECONDS
from pswsoap.store import pauses
from pswsoap.store.inbox import channels, forwarding, queue
from pswsoap.store.inbox.channels import Suspension
from pswsoap.store.inbox.forwarding import PushResult
from pswsoap.store.pauses import Flow, Pause

log = logging.getLogger(__name__)

_GATHER_SECONDS = 0.1  # every commit is flushed, and on SQLite shuts the other writers out
_IDLE_SECONDS = 1


def report_results(metrics: Metrics, results: Iterable[tuple[str, PushResult]]) -> None:
    """Count results that have been stored, each with its partner, and log the dead letters."""
    counts: Counter[tuple[str, str]] = Counter()
    for partner, result in results:
        outcome = result.outcome
        counts[partner, outcome] += 1
        if outcome == "dead":
            details = {"partner": partner, "event": result.event_id}
            log.error("An event became a dead letter", extra=details)
    for labels, count in counts.items():
        metrics.pushes.labels(*labels).inc(count)


@dataclass(frozen=True)
class _Changes:
    """What one transaction writes. Channels go by their names."""

    results: list[tuple[PartnerChannel, PushResult]]
    suspensions: dict[str, Suspension]
    lease: set[str]
    release: set[str]


@dataclass(frozen=True)
class _Restrictions:
    """All in the store that keeps a channel from pushing."""

    suspensions: dict[str, Suspension]
    pauses: list[Pause]

    @classmethod
    def read(cls, connection: Connection, now: float) -> Self:
        return cls(channels.suspensions(connection, now), pauses.in_force(connection))


class StoreSync:
    """Writes the channels' results in batches, holds their leases, and polls the store.

    A poll finds retries, other processes' events and what operators have done. Writes and polls
    take turns, so that no poll brings back what a write has just changed. `wake` is called with
    the name of each channel that may have something to push.
    """

    def __init__(
        self,
        store: StoreExecutor,
        by_name: Mapping[str, PartnerChannel],
        lease_seconds: float,
        metrics: Metrics,
        wake: Callable[[str], None],
    ) -> None:
        self._store = store
        self._channels = by_name
        self._lease_seconds = lease_seconds
        self._metrics = metrics
        self._wake = wake
        self._holder = uuid.uuid4().hex
        self._results: list[tuple[PartnerChannel, PushResult]] = []
        self._wanted: set[str] = set()
        """The channels that have asked for a lease."""
        self._used_at: dict[str, float] = {}
        """The channels whose leases are held, and when each was last used."""
        self._leased_by_others: set[str] = set()
        self._suspended: set[str] = set()
        self._has_work = asyncio.Event()
        self._write_at = math.inf
        self._renew_at = 0.0
        self._give_up_at: float | None = None

    @property
    def has_unsaved_results(self) -> bool:
        return bool(self._results)

    def ask_for_lease(self, name: str) -> None:
        if name not in self._leased_by_others:
            self._wanted.add(name)
            self._has_work.set()

    def record(self, channel: PartnerChannel, result: PushResult) -> None:
        if not self._results:
            self._write_at = time.monotonic() + _GATHER_SECONDS
            self._has_work.set()
        self._results.append((channel, result))

    def finish(self) -> None:
        """Make `run` write what is left, give the leases back, and return."""
        self._give_up_at = time.monotonic() + LAST_EFFORT_SECONDS
        self._has_work.set()

    async def run(self) -> None:
        poll_at = 0.0
        while self._give_up_at is None:
            self._has_work.clear()
            now = time.monotonic()
            # Every write looks after the leases too. With no results, there is one for each poll.
            write_at = min(self._write_at, self._renew_at) if self._results else poll_at
            if self._wanted or now >= write_at:
                await self._write()
            if now >= poll_at:
                await self._poll()
                poll_at = time.monotonic() + POLL_SECONDS
            with suppress(TimeoutError):
                async with asyncio.timeout(min(poll_at, self._write_at) - time.monotonic()):
                    await self._has_work.wait()
        await self._write()
        while self._results and time.monotonic() < self._give_up_at:
            await self._write()

    async def _write(self) -> None:
        store, began, now = self._store, time.monotonic(), self._store.now()
        changes = self._next_changes(began)
        if not (changes.results or changes.lease or changes.release):
            return
        if answer := await store.or_none(store.write(self._apply, changes, now)):
            leased, restrictions = answer
            self._note_results(changes)
            if restrictions is not None:
                self._adopt(restrictions)
            self._note_leases(changes, leased, began)

    def _next_changes(self, now: float) -> _Changes:
        results = self._results.copy()
        pushed = {channel for channel, _ in results}
        suspensions = {c.name: new for c in pushed if (new := c.health.unsaved_suspension)}
        idle = self._drop_idle_leases(pushed, now)
        lease, self._wanted = self._wanted, set()
        if now >= self._renew_at:
            lease |= self._used_at.keys()
        is_running = self._give_up_at is None
        return _Changes(results, suspensions, lease - idle if is_running else set(), idle)

    def _drop_idle_leases(self, pushed: set[PartnerChannel], now: float) -> set[str]:
        """Choose the leases to give back, so that any node can push the next event."""
        idle = set()
        for name, used_at in self._used_at.items():
            channel = self._channels[name]
            if self._give_up_at is None and (channel.pushes or channel in pushed):
                self._used_at[name] = now
            elif self._give_up_at is not None or now > used_at + _IDLE_SECONDS:
                channel.lease_until(0)
                idle.add(name)
        for name in idle:
            del self._used_at[name]
        return idle

    def _apply(
        self, connection: Connection, changes: _Changes, now: float
    ) -> tuple[set[str], _Restrictions | None]:
        forwarding.settle(connection, [result for _, result in changes.results], now)
        for name, suspension in changes.suspensions.items():
            channels.suspend(connection, name, suspension)
        channels.release(connection, changes.release, self._holder)
        leased = channels.lease(connection, changes.lease, self._holder, now, self._lease_seconds)
        return leased, _Restrictions.read(connection, now) if leased else None

    def _note_results(self, changes: _Changes) -> None:
        del self._results[: len(changes.results)]
        self._write_at = time.monotonic() + _GATHER_SECONDS if self._results else math.inf
        for channel, result in changes.results:
            channel.forget(result.event_id)
        report_results(self._metrics, [(c.partner, result) for c, result in changes.results])
        for name, suspension in changes.suspensions.items():
            self._channels[name].health.saved(suspension)
            self._suspended.add(name)
        for name in {channel.name for channel, _ in changes.results if channel.has_more}:
            self._wake(name)

    def _note_leases(self, changes: _Changes, leased: set[str], began: float) -> None:
        if changes.lease >= self._used_at.keys():
            self._renew_at = began + self._lease_seconds / 4
        for name in changes.lease - leased:
            self._channels[name].lease_until(0)
            self._used_at.pop(name, None)
            self._leased_by_others.add(name)
        self._wanted -= leased
        for name in leased:
            self._channels[name].lease_until(began + self._lease_seconds)
            self._used_at.setdefault(name, time.monotonic())
            self._wake(name)

    async def _poll(self) -> None:
        store, now = self._store, self._store.now()
        if answer := await store.or_none(store.read(self._read_state, now)):
            first_due, self._leased_by_others, restrictions = answer
            self._adopt(restrictions)
            for name, channel in self._channels.items():
                if first_due.get(channel.partner, math.inf) <= now:
                    self._wake(name)

    def _read_state(
        self, connection: Connection, now: float
    ) -> tuple[dict[str, float], set[str], _Restrictions]:
        others = channels.leased_by_others(connection, self._holder, now, self._lease_seconds)
        return queue.first_due(connection), others, _Restrictions.read(connection, now)

    def _adopt(self, restrictions: _Restrictions) -> None:
        suspensions = restrictions.suspensions
        for channel in self._channels.values():
            pause = pauses.covering(restrictions.pauses, Flow.FORWARDING, channel.partner)
            channel.set_paused(pause is not None)
        for name in (self._suspended | suspensions.keys()) & self._channels.keys():
            channel = self._channels[name]
            if channel.health.adopt(suspensions.get(name)):
                channel.pusher.clear_retry_after()
        self._suspended = set(suspensions)
