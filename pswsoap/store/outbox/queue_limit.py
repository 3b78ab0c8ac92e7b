"""Keeping each partner's queue within `max_queue`.

Its scheduled messages are counted apart, against the same limit. So reminders for next year leave
room for today's messages, and are not read when those are counted.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy import Connection, bindparam, func, select

from pswsoap.model.priority import Priority
from pswsoap.store.database.schema import messages
from pswsoap.store.outbox.gate import is_scheduled
from pswsoap.store.outbox.intake import SubmitRequest

_RECOUNT_SECONDS = 5
# Counting holds up every commit, so a count lasts at least this long for each message in it.
_SECONDS_A_MESSAGE = 5 / 1_000_000

_m = messages.c
# Each column of the index is named, or the planner may hop through all partners' ranges.
_LENGTH = (
    select(func.count())
    .where(_m.partner == bindparam("partner"), _m.admitted == bindparam("admitted"))
    .where(_m.priority.in_([each.value for each in Priority]), _m.send_at > 0)
)


def queue_length(connection: Connection, partner: str, *, scheduled: bool = False) -> int:
    """Count a partner's queued messages: those that are scheduled, or else the others."""
    return connection.execute(_LENGTH, {"partner": partner, "admitted": not scheduled}).scalar_one()


@dataclass
class _Count:
    length: int
    at: float
    added: int = 0


class QueueLimit:
    """Says which requests there is room for. Between counts, a queue is taken to only grow."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._counts: dict[tuple[str, bool], _Count] = {}

    def reserve_room(
        self, connection: Connection, requests: Sequence[SubmitRequest], now: float
    ) -> list[bool]:
        """Return whether each of the requests of one commit fits whole, and count those that do."""
        needs = [_needs(request, now) for request in requests]
        for key in {key for need in needs for key in need}:
            self._recount(connection, key, sum(need.get(key, 0) for need in needs))
        return [self._take(need) for need in needs]

    def _recount(self, connection: Connection, key: tuple[str, bool], adding: int) -> None:
        """Count a queue again, if the last count is old or the queue may be full."""
        if count := self._counts.get(key):
            least = count.length * _SECONDS_A_MESSAGE
            may_be_full = count.length + count.added + adding > self._most
            lasts = least if may_be_full else max(10 * least, _RECOUNT_SECONDS)
            if time.monotonic() < count.at + lasts:
                return
        partner, scheduled = key
        length = queue_length(connection, partner, scheduled=scheduled)
        self._counts[key] = _Count(length, time.monotonic())

    def _take(self, need: dict[tuple[str, bool], int]) -> bool:
        counts = [(self._counts[key], size) for key, size in need.items()]
        if any(count.length + count.added + size > self._most for count, size in counts):
            return False
        for count, size in counts:
            count.added += size
        return True


def _needs(request: SubmitRequest, now: float) -> dict[tuple[str, bool], int]:
    """Count a request's messages, by its partner and whether they are scheduled."""
    later = sum(is_scheduled(message, now) for message in request.messages)
    sizes = {(request.partner, True): later, (request.partner, False): request.size - later}
    return {key: size for key, size in sizes.items() if size}
