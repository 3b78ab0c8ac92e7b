"""How a stored time and a count are written for people and programs."""

from datetime import UTC, datetime
from functools import lru_cache


@lru_cache(maxsize=16)  # the messages of a batch share their times
def stamp(seconds: float | None) -> str | None:
    return None if seconds is None else f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%SZ}"


def counted(number: int, noun: str) -> str:
    """Write a count with its noun, as in "1 message" and "1,200 messages"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
