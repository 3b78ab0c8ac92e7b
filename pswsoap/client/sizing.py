"""How many messages fit in a request on one route."""

import time
from collections.abc import Iterable

from pswsoap.model import Message, Mms, Sms

_DOUBLING_SECONDS = 60
_FILL = 0.98  # so that an estimate that is slightly low costs no second rendering


class Oversized(Exception):
    """The request came out larger than the estimate and the limit. It was not begun."""


class Sizer:
    """Estimates before a request is rendered, and learns from its real size afterwards.

    Threads share it without a lock: a lost update costs a rendering or a refusal, no more.
    """

    def __init__(self, most_bytes: int) -> None:
        self._most_bytes = most_bytes
        self._markup = 0.0
        """What a message takes beyond its content."""
        self._shrunk = (most_bytes, 0.0)
        """The limit after the host's last refusal, and when that was."""

    @property
    def limit(self) -> int:
        size, since = self._shrunk
        doublings = min(int((time.monotonic() - since) / _DOUBLING_SECONDS), 32)
        return min(size << max(doublings, 0), self._most_bytes)

    def fitting(self, weights: Iterable[int]) -> int:
        """How many of the first messages to put in a request: always at least one."""
        room, markup, count = self.limit * _FILL, self._markup, 0
        for weight in weights:
            room -= weight + markup
            if room < 0:
                break
            count += 1
        return max(count, 1)

    def measured(self, size: int, weights: list[int]) -> None:
        """Learn from a rendered request, and raise `Oversized` if it must be cut again."""
        markup, limit = (size - sum(weights)) / len(weights), self.limit
        # In a small request, the envelope would pass for the markup of its messages.
        if markup < self._markup or size > limit / 2:
            self._markup = markup
        if size > limit and len(weights) > 1:
            raise Oversized

    def refused(self, size: int) -> None:
        self._shrunk = (min(size // 2, self.limit), time.monotonic())


def weight_of(message: Message) -> int:
    """About the bytes that its content takes in a request."""
    if isinstance(message, Sms):
        if message.encoding == "unicode":
            return 2 * len(message.text.encode("utf-16-be"))  # as hex
        return len(message.text)
    if isinstance(message, Mms):
        return len(message.data) * 4 // 3
    return 2 * sum(len(value) for value in vars(message).values() if isinstance(value, str | bytes))
