"""How many pushes at once a partner can bear, found as TCP finds it for a network."""

_FIRST_SIZE = 8
_LEAST_PATIENCE = 0.5


class Window:
    """It doubles with each round of good answers. After a sign of strain it grows by one a round.

    All times are in seconds, by the monotonic clock.
    """

    def __init__(self, ceiling: int, timeout: float) -> None:
        self.ceiling = ceiling
        self._slow = timeout / 4
        self._usual = 0.0
        self._shrunk_at = float("-inf")
        self.restart()

    @property
    def size(self) -> int:
        return int(self._size)

    @property
    def patience(self) -> float:
        """After this long a push counts as hanging, and gives its place in the window away."""
        return max(_LEAST_PATIENCE, 4 * self._usual)

    def restart(self) -> None:
        self._size: float = min(_FIRST_SIZE, self.ceiling)
        self._is_careful = False

    def answered(self, seconds: float, *, others_wait: bool) -> None:
        """Answers that come near the timeout are no reason to ask for more."""
        self._usual += (seconds - self._usual) / 8
        if others_wait and seconds < self._slow:
            step = 1 / self._size if self._is_careful else 1
            self._size = min(self._size + step, self.ceiling)

    def strained(self, began: float, now: float) -> None:
        """Pushes that were under way together fail together, and count once."""
        if began > self._shrunk_at:
            self._size = max(1, self._size / 2)
            self._shrunk_at, self._is_careful = now, True
