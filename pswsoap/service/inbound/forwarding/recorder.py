"""All that forwarding writes to the store, a round at a time: results, halts and leases."""

import asyncio
import logging
import math
import time
import uuid
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from sqlalchemy import Connection

from pswsoap.service.inbound.forwarding.errands import Errands
from pswsoap.service.inbound.forwarding.outlet import Outlet
from pswsoap.service.metrics import Metrics
from pswsoap.service.workers import LAST_EFFORT_SECONDS, POLL_SECONDS, note_unrecorded
from pswsoap.store import pauses
from pswsoap.store.database import Database
from pswsoap.store.inbox import forwarding, outlets, picking
from pswsoap.store.inbox.forwarding import Push
from pswsoap.store.inbox.outlets import Halt
from pswsoap.store.pauses import Flow, Pause

log = logging.getLogger(__name__)

_GATHER_SECONDS = 0.1  # every commit is flushed, and on SQLite shuts the other writers out
_IDLE_SECONDS = 1


@dataclass(frozen=True)
class _Round:
    results: list[tuple[Outlet, Push]]
    halts: dict[str, Halt]
    hold: set[str]
    release: set[str]


@dataclass(frozen=True)
class _Stops:
    """All in the store that keeps an outlet from pushing."""

    halts: dict[str, Halt]
    pauses: list[Pause]


def _stops(connection: Connection, now: float) -> _Stops:
    return _Stops(outlets.halts(connection, now), pauses.in_force(connection))


class Recorder:
    """It also polls, for retries, other processes' events and what operators have done.

    Rounds and polls take turns, so that no poll brings back what a round has just changed.
    `wake` is called with the name of each outlet that may have something to push.
    """

    def __init__(
        self,
        database: Database,
        errands: Errands,
        by_name: Mapping[str, Outlet],
        lease_seconds: float,
        metrics: Metrics,
        wake: Callable[[str], None],
    ) -> None:
        self._database = database
        self._errands = errands
        self._outlets = by_name
        self._lease_seconds = lease_seconds
        self._metrics = metrics
        self._wake = wake
        self._me = uuid.uuid4().hex
        self._results: list[tuple[Outlet, Push]] = []
        self._asked: set[str] = set()
        self._used_at: dict[str, float] = {}
        """The outlets whose leases are held, and when each was last of use."""
        self._held_by_others: set[str] = set()
        self._halted: set[str] = set()
        self._stirred = asyncio.Event()
        self._write_at = math.inf
        self._renew_at = 0.0
        self._give_up_at: float | None = None

    def ask_for_lease(self, name: str) -> None:
        if name not in self._held_by_others:
            self._asked.add(name)
            self._stirred.set()

    def record(self, outlet: Outlet, push: Push) -> None:
        if not self._results:
            self._write_at = time.monotonic() + _GATHER_SECONDS
            self._stirred.set()
        self._results.append((outlet, push))

    def finish(self) -> None:
        """Make `run` write what is left, give the leases back, and return."""
        self._give_up_at = time.monotonic() + LAST_EFFORT_SECONDS
        self._stirred.set()

    async def run(self) -> None:
        poll_at = 0.0
        while self._give_up_at is None:
            self._stirred.clear()
            now = time.monotonic()
            # Each round looks after the leases too. While no results bring one, a poll does.
            write_at = min(self._write_at, self._renew_at) if self._results else poll_at
            if self._asked or now >= write_at:
                await self._write()
            if now >= poll_at:
                await self._poll()
                poll_at = time.monotonic() + POLL_SECONDS
            with suppress(TimeoutError):
                async with asyncio.timeout(min(poll_at, self._write_at) - time.monotonic()):
                    await self._stirred.wait()
        await self._write()
        while self._results and time.monotonic() < self._give_up_at:
            await self._write()
        if self._results:
            note_unrecorded("those events will be pushed again")

    async def _write(self) -> None:
        began, now = time.monotonic(), self._database.now()
        round_ = self._next_round(began)
        if not (round_.results or round_.hold or round_.release):
            return
        answer = await self._errands.run(partial(self._database.write, self._apply, round_, now))
        if answer is not None:
            held, stops = answer
            self._note_results(round_)
            if stops is not None:
                self._adopt(stops)
            self._note_leases(round_, held, began)

    def _next_round(self, now: float) -> _Round:
        results = self._results.copy()
        pushed = {outlet for outlet, _ in results}
        halts = {o.name: halt for o in pushed if (halt := o.standing.unrecorded_halt)}
        idle = self._let_go(pushed, now)
        hold, self._asked = self._asked, set()
        if now >= self._renew_at:
            hold |= self._used_at.keys()
        return _Round(results, halts, hold - idle if self._give_up_at is None else set(), idle)

    def _let_go(self, pushed: set[Outlet], now: float) -> set[str]:
        """An idle lease is given back, so that the node which gets the next event can push it."""
        idle = set()
        for name, used_at in self._used_at.items():
            outlet = self._outlets[name]
            if self._give_up_at is None and (outlet.pushes or outlet in pushed):
                self._used_at[name] = now
            elif self._give_up_at is not None or now > used_at + _IDLE_SECONDS:
                outlet.lease_until(0)
                idle.add(name)
        for name in idle:
            del self._used_at[name]
        return idle

    def _apply(
        self, connection: Connection, round_: _Round, now: float
    ) -> tuple[set[str], _Stops | None]:
        forwarding.settle(connection, [push for _, push in round_.results], now)
        for name, halt in round_.halts.items():
            outlets.halt(connection, name, halt)
        outlets.release(connection, round_.release, self._me)
        held = outlets.hold(connection, round_.hold, self._me, now, self._lease_seconds)
        return held, _stops(connection, now) if held else None

    def _note_results(self, round_: _Round) -> None:
        del self._results[: len(round_.results)]
        self._write_at = time.monotonic() + _GATHER_SECONDS if self._results else math.inf
        for outlet, push in round_.results:
            outlet.recorded(push.event_id)
            if push.outcome == "dead":
                details = {"partner": outlet.partner, "event": push.event_id}
                log.error("An event became a dead letter", extra=details)
        counts = Counter((outlet.partner, push.outcome) for outlet, push in round_.results)
        for labels, count in counts.items():
            self._metrics.pushes.labels(*labels).inc(count)
        for name, halt in round_.halts.items():
            self._outlets[name].standing.recorded(halt)
            self._halted.add(name)
        for outlet in {outlet for outlet, _ in round_.results if outlet.has_more}:
            self._wake(outlet.name)

    def _note_leases(self, round_: _Round, held: set[str], began: float) -> None:
        if round_.hold >= self._used_at.keys():
            self._renew_at = began + self._lease_seconds / 4
        for name in round_.hold - held:
            self._outlets[name].lease_until(0)
            self._used_at.pop(name, None)
            self._held_by_others.add(name)
        self._asked -= held
        for name in held:
            self._outlets[name].lease_until(began + self._lease_seconds)
            self._used_at.setdefault(name, time.monotonic())
            self._wake(name)

    async def _poll(self) -> None:
        now = self._database.now()
        if answer := await self._errands.run(partial(self._database.read, self._survey, now)):
            waiting, self._held_by_others, stops = answer
            self._adopt(stops)
            for name, outlet in self._outlets.items():
                if waiting.get(outlet.partner, math.inf) <= now:
                    self._wake(name)

    def _survey(
        self, connection: Connection, now: float
    ) -> tuple[dict[str, float], set[str], _Stops]:
        others = outlets.held_by_others(connection, self._me, now, self._lease_seconds)
        return picking.waiting(connection), others, _stops(connection, now)

    def _adopt(self, stops: _Stops) -> None:
        halts = stops.halts
        for outlet in self._outlets.values():
            pause = pauses.covering(stops.pauses, Flow.FORWARDING, outlet.partner)
            outlet.heed(is_paused=pause is not None)
        for name in (self._halted | halts.keys()) & self._outlets.keys():
            outlet = self._outlets[name]
            if outlet.standing.adopt(halts.get(name)):
                outlet.pusher.forget_rests()
        self._halted = set(halts)
