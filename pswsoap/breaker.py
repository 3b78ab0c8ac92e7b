"""Exponential backoff, and the circuit breaker that spaces its trials by it."""

from dataclasses import dataclass

_MOST_DOUBLINGS = 64  # past any limit in use, and short of overflowing a float


def backoff(doublings: int, first: float, longest: float) -> float:
    """Return the pause `first`, doubled this many times, but no more than `longest`."""
    return min(first * 2.0 ** min(doublings, _MOST_DOUBLINGS), longest)


@dataclass
class CircuitBreaker:
    """Keeps calls away from a peer that is failing, and says when one may try it again.

    Closed, it lets everything pass. Open, it blocks until `retry_at`, and then a trial is due.
    Its owner decides what counts as a failure, supplies the time, and does any locking.
    """

    first_pause: float
    longest_pause: float
    is_open: bool = False
    trials: int = 0
    """How many times the pause has been doubled since it opened."""
    retry_at: float = 0

    @property
    def pause(self) -> float:
        """The present number of seconds between trials."""
        return backoff(self.trials, self.first_pause, self.longest_pause)

    def blocks(self, now: float) -> bool:
        return self.is_open and now < self.retry_at

    def is_trial_due(self, now: float) -> bool:
        return self.is_open and now >= self.retry_at

    def open(self, now: float) -> None:
        """Start the pause. If it is open already, start the same pause again."""
        self.is_open, self.retry_at = True, now + self.pause

    def back_off(self, now: float) -> None:
        """Start the pause. If it is open already, count a trial, and start a doubled pause."""
        self.trials += self.is_open
        self.open(now)

    def close(self) -> None:
        self.is_open, self.trials, self.retry_at = False, 0, 0
