"""A stored time, as it is written for people and programs."""

from datetime import UTC, datetime


def stamp(seconds: float | None) -> str | None:
    return None if seconds is None else f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%SZ}"
