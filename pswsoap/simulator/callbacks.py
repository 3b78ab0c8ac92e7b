"""Calling back as the gateway does. With nowhere to call, events wait for a poll."""

import logging
import uuid
from collections import deque
from datetime import UTC, datetime

from pswsoap.endpoints.access import SingleLogon
from pswsoap.errors import UnsupportedField
from pswsoap.model import Event
from pswsoap.model.events import OutgoingEvent
from pswsoap.push import BlockingPusher
from pswsoap.simulator.clock import SimulatedClock
from pswsoap.simulator.queues import PollQueues

log = logging.getLogger(__name__)

RETRY_MINUTES = (1, 5, 10, 60, 120, 300)


class CallbackSender:
    """Pushes events on the gateway's schedule of retries."""

    def __init__(self, account: SingleLogon, clock: SimulatedClock, most_kept: int | None) -> None:
        self.pusher: BlockingPusher | None = None
        self.acknowledged: deque[Event] = deque(maxlen=most_kept)
        self.abandoned: deque[Event] = deque(maxlen=most_kept)
        self.queues = PollQueues(account, clock, self.acknowledged, most_kept)
        self._clock = clock

    def soon(self, event: Event) -> None:
        """Push an event from the clock's thread, or keep it for a poll."""
        if self.pusher:
            due = self._clock.now()
            self._clock.at(due, lambda: self.now(event, due))
        else:
            self.queues.add(event)

    def now(self, event: Event, due: float | None = None) -> None:
        """Make the first try on this thread."""
        outgoing = OutgoingEvent(event, str(uuid.uuid4()), datetime.now(UTC))
        self._try(outgoing, self._clock.now() if due is None else due, RETRY_MINUTES)

    def _try(self, outgoing: OutgoingEvent, due: float, delays: tuple[int, ...]) -> None:
        """Push, and schedule the next try if it fails.

        A delay counts from when the last try was due, so one jump of the clock can span many.
        """
        if self.pusher is None:
            self.queues.add(outgoing.event)
            return
        try:
            failure = self.pusher.push(outgoing)
        except UnsupportedField as error:
            failure, delays = str(error), ()
        if failure is None:
            self.acknowledged.append(outgoing.event)
        elif delays:
            log.info("A callback failed (%s); next try in %d minutes", failure, delays[0])
            due += delays[0] * 60
            self._clock.at(due, lambda: self._try(outgoing, due, delays[1:]))
        else:
            log.warning("A callback failed its last retry: %s", failure)
            self.abandoned.append(outgoing.event)
