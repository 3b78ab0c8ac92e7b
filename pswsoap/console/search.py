"""A search form, and its results a page at a time.

A page is found by the key of the row beside it, so the last is as quick as the first.
"""

import hashlib
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, Self, TypeVar

from starlette.datastructures import QueryParams
from starlette.exceptions import HTTPException

from pswsoap.console.request import PageRequest
from pswsoap.operations.context import InvalidInput
from pswsoap.operations.filters import Filter

PAGE_SIZE = 50

T = TypeVar("T")

_CURSOR = re.compile(r"(?:([0-9]{1,12}\.[0-9]{1,20})_)?([0-9]{1,18})")


@dataclass(frozen=True)
class Page(Generic[T]):
    rows: Sequence[T]
    newer: str | None = None
    """The value of `after` that leads to newer rows, if there are any."""
    older: str | None = None
    """Likewise for `before`."""


@dataclass(frozen=True)
class SearchForm:
    typed: Mapping[str, str]
    """The fields that were filled in, as they were typed."""
    filter: Filter
    errors: Mapping[str, str]

    @classmethod
    def read(cls, typed: Mapping[str, str], reader: Callable[[Mapping[str, str]], Filter]) -> Self:
        try:
            return cls(typed, reader(typed), {})
        except InvalidInput as error:
            return cls(typed, Filter(), error.errors)

    @property
    def status(self) -> int:
        return 400 if self.errors else 200

    @property
    def fingerprint(self) -> str:
        """The same for two forms that ask for the same, however they spell it."""
        return hashlib.sha256(ascii(self.filter).encode()).hexdigest()[:16]

    def page(
        self, request: PageRequest, search: Callable[..., Sequence[T]], time: str | None = None
    ) -> Page[T]:
        """Run a search of `operations` with this filter, for the page that was asked for."""
        if self.errors:
            return Page([])
        return fetch(request.query, partial(search, request.context, self.filter), time)


def typed_in(values: QueryParams, names: Sequence[str]) -> dict[str, str]:
    """Return the fields that are filled in. A date and its time come as two of the same name."""
    texts = {name: " ".join(values.getlist(name)).strip() for name in names}
    return {name: text for name, text in texts.items() if text}


def fetch(
    query: Mapping[str, str],
    find: Callable[..., Sequence[T]],
    time: str | None = None,
    size: int = PAGE_SIZE,
) -> Page[T]:
    """Return a page, the newest first: by the attribute `time` and `id`, or by `id` alone.

    `find` takes how many, the key to start after, and `newest_first`.
    """

    def cursor(row: Any) -> str:
        return f"{getattr(row, time)!r}_{row.id}" if time else str(row.id)

    before, after = (_key(query.get(name), bool(time)) for name in ("before", "after"))
    if after is not None:
        rows = find(size + 1, after, newest_first=False)
        if len(rows) > size:
            return Page(rows[size - 1 :: -1], cursor(rows[size - 1]), cursor(rows[0]))
    rows = find(size + 1, before, newest_first=True)
    if before is not None and not rows:  # all that was there has been dealt with
        return fetch({}, find, time, size)
    newer = None if before is None else cursor(rows[0])
    return Page(rows[:size], newer, cursor(rows[size - 1]) if len(rows) > size else None)


def _key(cursor: str | None, timed: bool) -> tuple[float, int] | int | None:
    if not cursor:
        return None
    match = _CURSOR.fullmatch(cursor)
    if not match or bool(match[1]) != timed:
        raise HTTPException(400, "This link to a page of results is damaged. Search again.")
    return (float(match[1]), int(match[2])) if timed else int(match[2])
