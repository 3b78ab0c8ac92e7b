"""Pushing events to partners, at least once. One event loop serves them all."""

import asyncio
import logging
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from functools import partial

from pswsoap.loops import new_event_loop
from pswsoap.push import Pusher
from pswsoap.service.inbound.forwarding.errands import Errands
from pswsoap.service.inbound.forwarding.outlet import Outlet
from pswsoap.service.inbound.forwarding.reader import Reader
from pswsoap.service.inbound.forwarding.recorder import Recorder
from pswsoap.service.inbound.forwarding.standing import Standing
from pswsoap.service.metrics import Metrics
from pswsoap.service.workers import Crew, watched
from pswsoap.settings import Delivery, Settings
from pswsoap.store.database import Database
from pswsoap.store.inbox import outlets
from pswsoap.store.inbox.forwarding import Push
from pswsoap.store.inbox.picking import Stream

log = logging.getLogger(__name__)


class Forwarder:
    """Its public methods may be called from any thread."""

    def __init__(self, database: Database, settings: Settings, metrics: Metrics) -> None:
        self._settings = settings
        self._crew = Crew("forwarder")
        self._loop: asyncio.AbstractEventLoop | None = None
        self._woken: set[str] = set()
        self._winding_down = threading.Event()
        self._stopping = asyncio.Event()
        self._outlets = self._build_outlets(database)
        self._errands = reads, writes = Errands(self._crew), Errands(self._crew)
        self._reader = Reader(database, reads)
        lease_seconds = settings.dispatch.lease_seconds
        self._recorder = Recorder(
            database, writes, self._outlets, lease_seconds, metrics, self._look_for
        )

    def start(self) -> None:
        for warning in self._settings.warnings():
            log.warning(warning)
        if self._outlets:
            self._loop = new_event_loop()
            self._crew.spawn(partial(self._live, self._loop))

    def wake(self, partner: str) -> None:
        """Look for this partner's events now, and not at the next poll."""
        if self._loop and partner in self._outlets and partner not in self._woken:
            self._woken.add(partner)
            with suppress(RuntimeError):  # the loop has been closed
                self._loop.call_soon_threadsafe(self._take_wake, partner)

    def trouble(self) -> dict[str, str | None]:
        """For each partner with a destination, why the last push failed, or None if it did not."""
        troubles: dict[str, str | None] = {}
        for outlet in self._outlets.values():
            both = (troubles.get(outlet.partner), outlet.standing.trouble)
            troubles[outlet.partner] = "; ".join(filter(None, both)) or None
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
        self._crew.join()

    def _build_outlets(self, database: Database) -> dict[str, Outlet]:
        settings, policy = self._settings, self._settings.policy
        built = (
            Outlet(
                name,
                stream,
                pusher,
                Standing(name, partner.deliver, pusher.urls, policy, database.now),
                self._winding_down,
                self._ended,
            )
            for name, partner in settings.partners.items()
            if partner.deliver and not partner.deliver.is_polled
            for stream, pusher in self._pushers(partner.deliver)
        )
        return {outlet.name: outlet for outlet in built}

    def _pushers(self, delivery: Delivery) -> Iterator[tuple[Stream, Pusher]]:
        pusher = Pusher(delivery, self._settings.limits)
        if delivery.report_url:
            yield Stream.INCOMING, pusher
            yield Stream.REPORTS, pusher.to(delivery.report_url)
        else:
            yield Stream.ALL, pusher

    def _live(self, loop: asyncio.AbstractEventLoop) -> None:
        """The loop runs a second at a time, so that one that is stuck shows as a stall."""
        with ExitStack() as stack:
            runner = stack.enter_context(asyncio.Runner(loop_factory=lambda: loop))
            for errands in self._errands:
                stack.enter_context(closing(errands))
            work = loop.create_task(self._work())
            while not work.done():
                watched(runner.run, asyncio.wait([work], timeout=1))
            work.result()

    async def _work(self) -> None:
        async with asyncio.TaskGroup() as group:
            reading = group.create_task(self._reader.run())
            group.create_task(self._recorder.run())
            await self._stopping.wait()
            reading.cancel()
            await asyncio.gather(*(push for o in self._outlets.values() for push in o.pushes))
            self._recorder.finish()
        for outlet in self._outlets.values():
            await outlet.pusher.close()

    def _take_wake(self, partner: str) -> None:
        self._woken.discard(partner)
        self._look_for(partner)
        self._look_for(outlets.for_reports(partner))

    def _look_for(self, name: str) -> None:
        if outlet := self._outlets.get(name):
            outlet.has_more = True
            self._feed(outlet)

    def _ended(self, outlet: Outlet, push: Push) -> None:
        self._recorder.record(outlet, push)
        self._feed(outlet)

    def _feed(self, outlet: Outlet) -> None:
        if not outlet.is_hungry:
            return
        if outlet.is_leased:
            self._reader.ask(outlet)
        else:
            self._recorder.ask_for_lease(outlet.name)
