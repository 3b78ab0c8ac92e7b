"""What the simulator accepted, and what each handset would show."""

import threading
from collections import deque
from dataclasses import dataclass
from datetime import datetime

from pswsoap.model import Message


@dataclass(frozen=True)
class Accepted:
    """A message that the simulator accepted, with the reference that it gave."""

    message: Message
    reference: str
    transport: str
    at: datetime
    own_reference: str | None = None
    """The caller's own, which only MyLINK takes."""

    @property
    def to(self) -> str:
        """The recipient's number."""
        return self.message.to

    @property
    def text(self) -> str:
        """The message's text, or its content in words."""
        return self.message.summary


class SimulatedHandsets:
    """The messages that have been delivered, by receiver."""

    def __init__(self, most_kept: int | None) -> None:
        self._lock = threading.Lock()
        self._delivered: deque[Accepted] = deque(maxlen=most_kept)

    def deliver(self, accepted: Accepted) -> None:
        with self._lock:
            self._delivered.append(accepted)

    def numbers(self) -> list[str]:
        """Return the numbers that have messages, the latest first."""
        with self._lock:
            return list(dict.fromkeys(each.to for each in reversed(self._delivered)))

    def shown_on(self, number: str) -> list[Accepted]:
        with self._lock:
            delivered = [each for each in self._delivered if each.to == number]
        # A message takes the place of an earlier one with the same sender and replacement set.
        slots = {
            (each.message.sender, each.message.replace) if each.message.replace else index: each
            for index, each in enumerate(delivered)
        }
        return list(slots.values())
