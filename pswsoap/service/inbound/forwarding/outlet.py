"""One partner's events, from when they are read from the store until their results are in it."""

import asyncio
import dataclasses
import logging
import math
import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime

from pswsoap.errors import UnsupportedField
from pswsoap.model import DeliveryReport
from pswsoap.push import Failure, Parcel, Pusher
from pswsoap.service.inbound.forwarding.lines import Lines
from pswsoap.service.inbound.forwarding.standing import Standing
from pswsoap.store.inbox import outlets
from pswsoap.store.inbox.forwarding import Push
from pswsoap.store.inbox.picking import Due, Picked, Source, Stream, Wish

log = logging.getLogger(__name__)

_LEAST_BATCH = 25
_MOST_HELD = 2000
_MOST_MMS = 16
_FRESH_SECONDS = 2  # what has waited longer is read anew, as it may have been erased or moved


@dataclasses.dataclass(frozen=True)
class Need:
    """What to read from the store."""

    wish: Wish
    probe_from: tuple[Source, ...] | None = None
    """None asks for a batch. Otherwise at most one event is wanted, from these."""
    overdue_after: float | None = None
    """Also find the events that have been pending for this many seconds."""


class Outlet:
    """It calls `ended` with each result, and holds that event until it is told `recorded`.

    A partner with a `report_url` has two, so that trouble at one address stays there.
    """

    def __init__(
        self,
        partner: str,
        stream: Stream,
        pusher: Pusher,
        standing: Standing,
        winding_down: threading.Event,
        ended: Callable[["Outlet", Push], None],
    ) -> None:
        self.partner = partner
        self.name = outlets.for_reports(partner) if stream is Stream.REPORTS else partner
        self.pusher = pusher
        self.standing = standing
        self.pushes: set[asyncio.Task[None]] = set()
        self.has_more = False
        """Whether the store may have events that are due, beside those held here."""
        self._stream = stream
        self._winding_down = winding_down
        self._ended = ended
        self._lines = Lines()
        self._held: set[int] = set()
        self._retries: set[int] = set()
        self._mms: set[int] = set()
        self._in_window: set[int] = set()
        self._skipped_lines: set[str] = set()
        self._fresh_until = 0.0
        self._lease_ends = 0.0
        self._is_paused = False

    @property
    def is_leased(self) -> bool:
        return time.monotonic() < self._lease_ends

    @property
    def is_hungry(self) -> bool:
        """Whether it is time to read from the store."""
        if self._winding_down.is_set() or self._is_paused:
            return False
        if not self.standing.is_open:
            return self.has_more and (self.standing.wants_probe or self.standing.wants_sweep)
        if self._is_stale:
            return self.has_more or self._lines.ready > 0
        has_room = self._lines.ready < self._batch // 2 and len(self._held) < _MOST_HELD
        return self.has_more and has_room

    def lease_until(self, moment: float) -> None:
        if not self.is_leased:
            self._fresh_until = 0  # another process may have pushed what waits here
        self._lease_ends = moment

    def heed(self, *, is_paused: bool) -> None:
        if is_paused != self._is_paused:
            self._is_paused = is_paused
            self._fresh_until = 0  # what waits here must be read anew, with its time given back

    def need(self) -> Need:
        """Each must be admitted, or dropped, before the next is asked for."""
        standing = self.standing
        self.has_more = False
        if self._is_stale or not standing.is_open:
            for due in self._lines.clear():
                self.recorded(due.id)
            self._fresh_until = math.inf  # until there is something to grow stale
        if standing.is_open:
            return Need(self._wish(full_line=_LEAST_BATCH))
        sources = standing.probing.sources if standing.wants_probe else ()
        overdue_after = standing.retry_seconds if standing.wants_sweep else None
        return Need(self._wish(full_line=0), sources, overdue_after)

    def admit(self, need: Need, picked: Picked, overdue: list[int]) -> None:
        self.has_more |= picked.has_more
        self._fresh_until = min(self._fresh_until, time.monotonic() + _FRESH_SECONDS)
        self._held.update(due.id for due in picked.events)
        self._retries.update(due.id for due in picked.events if due.pushes)
        self._mms.update(due.id for due in picked.events if due.is_mms)
        self._lines.add(picked.events)
        if need.probe_from and self._may_push() and (probe := self._lines.take()):
            self.standing.probing.probed(time.monotonic())
            self._begin(probe)
        if need.overdue_after is not None:
            self._give_up(set(overdue) - self._held)
        self._fill_window()

    def recorded(self, event_id: int) -> None:
        for ids in (self._held, self._retries, self._mms):
            ids.discard(event_id)

    @property
    def _batch(self) -> int:
        return max(_LEAST_BATCH, 2 * self.standing.window.size)

    @property
    def _is_stale(self) -> bool:
        return time.monotonic() >= self._fresh_until

    def _wish(self, full_line: int) -> Wish:
        """Retries get half the ceiling at most, since those that hang would else fill it."""
        self._skipped_lines = set(self._lines.longer_than(full_line))
        retries = max(1, self.standing.window.ceiling // 2) - len(self._retries)
        return Wish(
            self.partner,
            most=self._batch,
            most_retries=min(retries, self._batch),
            most_mms=_MOST_MMS - len(self._mms),
            skipped_ids=list(self._held),
            skipped_lines=list(self._skipped_lines),
            stream=self._stream,
        )

    def _give_up(self, overdue: set[int]) -> None:
        self.standing.swept(found_any=bool(overdue))
        self._held |= overdue
        reason = f"it waited too long for the partner: {self.standing.trouble or 'no answer'}"
        for event_id in overdue:
            self._ended(self, Push(event_id, reason, was_made=False))

    def _may_push(self) -> bool:
        if self._winding_down.is_set() or self.standing.is_halted or self._is_stale:
            return False
        has_room = len(self.pushes) < self.standing.window.ceiling
        return self.is_leased and has_room and not self._is_paused

    def _fill_window(self) -> None:
        if self.standing.probing.is_down:
            return
        size = self.standing.window.size
        while len(self._in_window) < size and self._may_push() and (due := self._lines.take()):
            self._begin(due)

    def _begin(self, due: Due) -> None:
        self._in_window.add(due.id)
        self.pushes.add(asyncio.create_task(self._push(due)))

    async def _push(self, due: Due) -> None:
        patience = self.standing.window.patience
        timer = asyncio.get_running_loop().call_later(patience, self._step_aside, due)
        result = await self._try(due)
        timer.cancel()
        if due.id in self._in_window or not due.pushes:
            self._move_up(due.line)
        self._in_window.discard(due.id)
        self.pushes.discard(asyncio.current_task())
        self._fill_window()
        self._ended(self, result)

    def _step_aside(self, due: Due) -> None:
        """A push that hangs leaves the window. Only a first try goes on holding its line."""
        self._in_window.discard(due.id)
        if due.pushes:
            self._move_up(due.line)
        self.standing.probing.hangs(due.id, time.monotonic())
        self._fill_window()

    def _move_up(self, line: str) -> None:
        if self._lines.move_up(line) < _LEAST_BATCH // 2 and line in self._skipped_lines:
            self.has_more = True

    async def _try(self, due: Due) -> Push:
        began = time.monotonic()
        try:
            failure = await self.pusher.push(_parcel(due))
        except UnsupportedField as hopeless:
            return Push(due.id, str(hopeless))
        except Exception as flaw:  # one event must not block those behind it
            details = {"partner": self.partner, "event": due.id}
            log.exception("A push failed unexpectedly", extra=details)
            failure = Failure(f"unexpected {type(flaw).__name__}")
        if failure and self._stream is Stream.REPORTS:
            failure = dataclasses.replace(failure, words=f"report_url: {failure.words}")
        if failure:
            return Push(due.id, failure.words, self.standing.failed(due, failure, began))
        self.standing.took(time.monotonic() - began, others_wait=self._lines.ready > 0)
        return Push(due.id)


def _parcel(due: Due) -> Parcel:
    event, at = due.event, datetime.fromtimestamp(due.received_at, UTC)
    if isinstance(event, DeliveryReport):
        # The partner has never seen the gateway's reference, only ours.
        ours = dataclasses.replace(event, reference=due.message_reference or "")
        return Parcel(ours, due.uid, at)
    return Parcel(event, due.uid, at, due.message_reference)
