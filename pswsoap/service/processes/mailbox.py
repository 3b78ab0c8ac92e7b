"""Short notes to one process from the others."""

import os
import selectors
from contextlib import suppress

_READ_BYTES = 64 * 1024


class Mailbox:
    """A pipe of lines. Make it before the fork; it outlasts the process that reads it.

    A note only hastens what a timer would bring, so one that finds the pipe full is dropped.
    """

    def __init__(self) -> None:
        self._reading, self._writing = os.pipe()
        os.set_blocking(self._writing, False)
        self._selector = selectors.PollSelector()
        self._selector.register(self._reading, selectors.EVENT_READ)
        self._unfinished = b""

    def put(self, note: str) -> None:
        """A pipe keeps a write of up to 512 bytes in one piece, whoever else is writing."""
        with suppress(BlockingIOError):
            os.write(self._writing, f"{note}\n".encode())

    def take(self, seconds: float) -> list[str]:
        """Wait at most this long for notes. Those that are alike come as one."""
        if not self._selector.select(seconds):
            return []
        data = self._unfinished + os.read(self._reading, _READ_BYTES)
        *lines, self._unfinished = data.split(b"\n")
        return [line.decode(errors="replace") for line in dict.fromkeys(lines)]
