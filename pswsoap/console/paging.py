"""Pages that are found by the key of the row beside them, so the last is as quick as the first."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from starlette.exceptions import HTTPException

SIZE = 50

T = TypeVar("T")

_CURSOR = re.compile(r"(?:([0-9]{1,12}\.[0-9]{1,20})_)?([0-9]{1,18})")


@dataclass(frozen=True)
class Page(Generic[T]):
    rows: Sequence[T]
    newer: str | None = None
    """The value of `after` that leads to newer rows, if there are any."""
    older: str | None = None
    """Likewise for `before`."""


def fetch(
    query: Mapping[str, str],
    find: Callable[..., Sequence[T]],
    time_of: Callable[[T], float] | None = None,
    size: int = SIZE,
) -> Page[T]:
    """The newest first: by time and `id`, or without `time_of` by `id` alone.

    `find` takes how many, the key to start after, and `newest_first`, as those in `browse` do.
    """

    def cursor(row: Any) -> str:
        return f"{time_of(row)!r}_{row.id}" if time_of else str(row.id)

    before, after = (_key(query.get(name), bool(time_of)) for name in ("before", "after"))
    if after is not None:
        rows = find(size + 1, after, newest_first=False)
        if len(rows) > size:
            return Page(rows[size - 1 :: -1], cursor(rows[size - 1]), cursor(rows[0]))
    rows = find(size + 1, before, newest_first=True)
    if before is not None and not rows:  # all that was there has been dealt with
        return fetch({}, find, time_of, size)
    newer = None if before is None else cursor(rows[0])
    return Page(rows[:size], newer, cursor(rows[size - 1]) if len(rows) > size else None)


def _key(cursor: str | None, timed: bool) -> tuple[float, int] | int | None:
    if not cursor:
        return None
    match = _CURSOR.fullmatch(cursor)
    if not match or bool(match[1]) != timed:
        raise HTTPException(400, "This link to a page of results is damaged. Search again.")
    return (float(match[1]), int(match[2])) if timed else int(match[2])
