"""Calling back as the gateway does. With nowhere to call, events wait for a poll."""

import logging
import uuid
from collections import deque
from datetime import UTC, datetime

from pswsoap.endpoints.access import Account
from pswsoap.errors import UnsupportedField
from pswsoap.model import Event
from pswsoap.push import BlockingPusher, Parcel
from pswsoap.simulator.queues import Queues
from pswsoap.simulator.timeline import Timeline

log = logging.getLogger(__name__)

RETRY_MINUTES = (1, 5, 10, 60, 120, 300)


class Callbacks:
    def __init__(self, account: Account, timeline: Timeline, most_kept: int | None) -> None:
        self.pusher: BlockingPusher | None = None
        self.acknowledged: deque[Event] = deque(maxlen=most_kept)
        self.abandoned: deque[Event] = deque(maxlen=most_kept)
        self.queues = Queues(account, timeline, self.acknowledged, most_kept)
        self._timeline = timeline

    def soon(self, event: Event) -> None:
        if self.pusher:
            due = self._timeline.now()
            self._timeline.at(due, lambda: self.now(event, due))
        else:
            self.queues.add(event)

    def now(self, event: Event, due: float | None = None) -> None:
        parcel = Parcel(event, str(uuid.uuid4()), datetime.now(UTC))
        self._try(parcel, self._timeline.now() if due is None else due, RETRY_MINUTES)

    def _try(self, parcel: Parcel, due: float, delays: tuple[int, ...]) -> None:
        """A delay counts from when the last try was due, so one jump of the clock can span many."""
        if self.pusher is None:
            self.queues.add(parcel.event)
            return
        try:
            failure = self.pusher.push(parcel)
        except UnsupportedField as error:
            failure, delays = str(error), ()
        if failure is None:
            self.acknowledged.append(parcel.event)
        elif delays:
            log.info("A callback failed (%s); next try in %d minutes", failure, delays[0])
            due += delays[0] * 60
            self._timeline.at(due, lambda: self._try(parcel, due, delays[1:]))
        else:
            log.warning("A callback was given up: %s", failure)
            self.abandoned.append(parcel.event)
