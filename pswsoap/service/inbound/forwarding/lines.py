"""Events that wait in memory to be pushed, each behind the earlier ones of its line."""

from collections import deque
from collections.abc import Iterable

from pswsoap.store.inbox.picking import Due


class Lines:
    """A line gives out one event at a time. Retries and first tries take turns."""

    def __init__(self) -> None:
        self._behind: dict[str, deque[Due]] = {}
        """Each line that has an event ready or given out, and those that wait for that one."""
        self._ready: tuple[deque[Due], deque[Due]] = (deque(), deque())
        self._turn = False

    @property
    def ready(self) -> int:
        return sum(map(len, self._ready))

    def longer_than(self, length: int) -> list[str]:
        return [line for line, behind in self._behind.items() if len(behind) >= length]

    def add(self, events: Iterable[Due]) -> None:
        for due in events:
            if due.line in self._behind:
                self._behind[due.line].append(due)
            else:
                self._behind[due.line] = deque()
                self._ready[due.pushes > 0].append(due)

    def take(self) -> Due | None:
        self._turn = not self._turn
        queue = self._ready[self._turn] or self._ready[not self._turn]
        return queue.popleft() if queue else None

    def move_up(self, line: str) -> int:
        """The event that was given out lets go of this line. Return how many still wait in it."""
        if behind := self._behind[line]:
            due = behind.popleft()
            self._ready[due.pushes > 0].append(due)
        else:
            del self._behind[line]
        return len(behind)

    def clear(self) -> list[Due]:
        """Remove and return all that has not been given out."""
        removed: list[Due] = []
        for behind in self._behind.values():
            removed += behind
            behind.clear()
        while due := self.take():
            removed.append(due)
            del self._behind[due.line]
        return removed
