"""Pushing events to partners, at least once. One event loop serves them all."""

import asyncio
import logging
import threading
from collections.abc import Iterator
from contextlib import closing, suppress
from functools import partial

from sqlalchemy import Connection

from pswsoap.loops import new_event_loop
from pswsoap.push import Pusher
from pswsoap.service.executor import StoreExecutor
from pswsoap.service.inbound.forwarding.channel import PartnerChannel, ReadRequest
from pswsoap.service.inbound.forwarding.health import DestinationHealth
from pswsoap.service.inbound.forwarding.store_sync import StoreSync
from pswsoap.service.metrics import Metrics
from pswsoap.service.threads import ThreadGroup, watch
from pswsoap.settings import Delivery, Settings, warnings_about
from pswsoap.store.database import Database
from pswsoap.store.inbox import channels
from pswsoap.store.inbox.forwarding import PushResult
from pswsoap.store.inbox.queue import EventPage, Kinds

log = logging.getLogger(__name__)

_GATHER_SECONDS = 0.1
_BUSY_READ = 20  # events


class Forwarder:
    """Runs a channel for each partner that takes pushes. Any thread may call its public methods."""

    def __init__(self, database: Database, settings: Settings, metrics: Metrics) -> None:
        self._settings = settings
        self._threads = ThreadGroup("forwarder")
        self._store = StoreExecutor(database, "forwarder")
        self._loop: asyncio.AbstractEventLoop | None = None
        self._woken: set[str] = set()
        self._winding_down = threading.Event()
        self._stopping = asyncio.Event()
        self._channels = {channel.name: channel for channel in self._build_channels()}
        self._prefetcher = Prefetcher(self._store)
        lease_seconds = settings.dispatch.lease_seconds
        self._sync = StoreSync(self._store, self._channels, lease_seconds, metrics, self._look_for)

    @property
    def unrecorded(self) -> int:
        """How many times it has stopped with results that the store would not take."""
        return self._threads.unrecorded

    def start(self) -> None:
        for warning in warnings_about(self._settings):
            log.warning(warning)
        if self._channels:
            self._loop = new_event_loop()
            self._threads.spawn(partial(self._run_loop, self._loop))

    def wake(self, partner: str) -> None:
        """Look for this partner's events now, and not at the next poll."""
        if self._loop and partner in self._channels and partner not in self._woken:
            self._woken.add(partner)
            with suppress(RuntimeError):  # the loop has been closed
                self._loop.call_soon_threadsafe(self._on_wake, partner)

    def trouble(self) -> dict[str, str | None]:
        """For each partner with a destination, why the last push failed, or None if it did not."""
        troubles: dict[str, str | None] = {}
        for channel in self._channels.values():
            both = (troubles.get(channel.partner), channel.health.trouble)
            troubles[channel.partner] = "; ".join(filter(None, both)) or None
        return troubles

    def wind_down(self) -> None:
        """Begin no more pushes."""
        self._winding_down.set()

    def stop(self) -> None:
        """Finish the pushes under way, and record them."""
        self.wind_down()
        if self._loop:
            with suppress(RuntimeError):
                self._loop.call_soon_threadsafe(self._stopping.set)
        self._threads.join()

    def _build_channels(self) -> Iterator[PartnerChannel]:
        policy, clock = self._settings.policy, self._store.now
        for name, partner in self._settings.partners.items():
            if partner.deliver and not partner.deliver.is_polled:
                for kinds, pusher in self._pushers(partner.deliver):
                    health = DestinationHealth(name, partner.deliver, pusher.urls, policy, clock)
                    yield PartnerChannel(
                        name, kinds, pusher, health, self._winding_down, self._on_result
                    )

    def _pushers(self, delivery: Delivery) -> Iterator[tuple[Kinds, Pusher]]:
        pusher = Pusher(delivery, self._settings.limits)
        if delivery.report_url:
            yield Kinds.INCOMING, pusher
            yield Kinds.REPORTS, pusher.to(delivery.report_url)
        else:
            yield Kinds.ALL, pusher

    def _run_loop(self, loop: asyncio.AbstractEventLoop) -> None:
        """Run the event loop a second at a time, so that one that is stuck shows as a stall."""
        with asyncio.Runner(loop_factory=lambda: loop) as runner, closing(self._store):
            work = loop.create_task(self._work())
            while not work.done():
                watch("forwarder", runner.run, asyncio.wait([work], timeout=1))
            work.result()

    async def _work(self) -> None:
        async with asyncio.TaskGroup() as group:
            prefetching = group.create_task(self._prefetcher.run())
            group.create_task(self._sync.run())
            await self._stopping.wait()
            prefetching.cancel()
            await asyncio.gather(*(push for c in self._channels.values() for push in c.pushes))
            self._sync.finish()
        if self._sync.has_unsaved_results:
            self._threads.note_unrecorded("those events will be pushed again")
        for channel in self._channels.values():
            await channel.pusher.close()

    def _on_wake(self, partner: str) -> None:
        self._woken.discard(partner)
        self._look_for(partner)
        self._look_for(channels.for_reports(partner))

    def _on_result(self, channel: PartnerChannel, result: PushResult) -> None:
        self._sync.record(channel, result)
        self._refill(channel)

    def _look_for(self, name: str) -> None:
        if channel := self._channels.get(name):
            channel.has_more = True
            self._refill(channel)

    def _refill(self, channel: PartnerChannel) -> None:
        if not channel.needs_read:
            return
        if channel.is_leased:
            self._prefetcher.ask(channel)
        else:
            self._sync.ask_for_lease(channel.name)


class Prefetcher:
    """Reads events for the channels that ask, all in one transaction. No write can hold it up."""

    def __init__(self, store: StoreExecutor) -> None:
        self._store = store
        self._asking: dict[PartnerChannel, None] = {}
        self._asked = asyncio.Event()

    def ask(self, channel: PartnerChannel) -> None:
        self._asking[channel] = None
        self._asked.set()

    async def run(self) -> None:
        """Read a lone event at once. Under load, pause, so that many share one read.

        A read costs as much as five pushes. The more it found, the longer the pause after it.
        """
        while await self._asked.wait():
            self._asked.clear()
            asking, self._asking = self._asking, {}
            reads = {c: c.next_read() for c in asking if c.is_leased and c.needs_read}
            count = await self._load(reads) if reads else 0
            if count > 1 and not any(c.has_more for c in reads):
                await asyncio.sleep(_GATHER_SECONDS * min(count / _BUSY_READ, 1))

    async def _load(self, reads: dict[PartnerChannel, ReadRequest]) -> int:
        """Give each channel what it asked for. Return how many events that was."""
        now = self._store.now()

        def read(connection: Connection) -> list[tuple[EventPage, list[int]]]:
            return [request.run(connection, now) for request in reads.values()]

        answers = await self._store.or_none(self._store.read(read))
        if answers is None:
            return 0
        for (channel, request), (page, overdue) in zip(reads.items(), answers, strict=True):
            channel.load(request, page, overdue)
            if page.events and page.has_more:
                self.ask(channel)
        return sum(len(page.events) for page, _ in answers)
