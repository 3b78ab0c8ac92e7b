"""Counting for many requests at once."""

import asyncio
from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from typing import Generic, TypeVar

Key = TypeVar("Key", bound=Hashable)


class Tally(Generic[Key]):
    """Gathers what the requests that shared a commit did, and tells it once they are answered.

    A log line, a metric and a wake-up for each would cost as much as checking its message.
    """

    def __init__(self, tell: Callable[[Counter[Key]], None]) -> None:
        self._tell = tell
        self._keys: list[Key] = []

    def add(self, keys: Iterable[Key]) -> None:
        if not self._keys:
            asyncio.get_running_loop().call_soon(self._flush)
        self._keys += keys

    def _flush(self) -> None:
        counts, self._keys = Counter(self._keys), []
        self._tell(counts)
