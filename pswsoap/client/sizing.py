"""How many messages fit in a request on one route."""

import time
from collections.abc import Iterable

from pswsoap.model import Message, Mms, Sms

_DOUBLING_SECONDS = 60
_FILL = 0.98  # so that an estimate that is slightly low costs no second rendering


class Oversized(Exception):
    """The request came out larger than the estimate and the limit. It was not begun."""


class BatchSizer:
    """Estimates how many messages fit in a request, and learns from each request's real size.

    Threads share it without a lock: a lost update costs a rendering or a refusal, no more.
    """

    def __init__(self, most_bytes: int) -> None:
        self._most_bytes = most_bytes
        self._markup = 0.0
        """The bytes that a message takes beyond its content."""
        self._shrunk = (most_bytes, 0.0)
        """The limit after the host's last refusal, and when that was."""

    @property
    def limit(self) -> int:
        """The most bytes in a request. After a refusal it doubles every minute."""
        size, since = self._shrunk
        doublings = min(int((time.monotonic() - since) / _DOUBLING_SECONDS), 32)
        return min(size << max(doublings, 0), self._most_bytes)

    def fitting(self, sizes: Iterable[int]) -> int:
        """Return how many of the first messages to put in a request: always at least one."""
        room, markup, count = self.limit * _FILL, self._markup, 0
        for size in sizes:
            room -= size + markup
            if room < 0:
                break
            count += 1
        return max(count, 1)

    def measured(self, size: int, sizes: list[int]) -> None:
        """Learn from a rendered request, and raise `Oversized` if it must be cut again."""
        markup, limit = (size - sum(sizes)) / len(sizes), self.limit
        # In a small request, the envelope would pass for the markup of its messages.
        if markup < self._markup or size > limit / 2:
            self._markup = markup
        if size > limit and len(sizes) > 1:
            raise Oversized

    def refused(self, size: int) -> None:
        """Lower the limit to half of a size that the host has refused."""
        self._shrunk = (min(size // 2, self.limit), time.monotonic())


def content_size(message: Message) -> int:
    """Estimate the bytes that a message's content takes in a request."""
    if isinstance(message, Sms):
        if message.encoding == "unicode":
            return 2 * len(message.text.encode("utf-16-be"))  # as hex
        return len(message.text)
    if isinstance(message, Mms):
        return len(message.data) * 4 // 3
    return 2 * sum(len(value) for value in vars(message).values() if isinstance(value, str | bytes))
