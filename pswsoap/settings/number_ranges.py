"""The numbers that a partner receives on."""

import re
from dataclasses import dataclass
from typing import Self

from pswsoap.model.numbers import is_between, tidy_number

_RANGE = re.compile(r"\+?([0-9]{1,20})(?:\s*-\s*\+?([0-9]{1,20}))?(?:\s+(\w+))?")


@dataclass(frozen=True)
class NumberRange:
    """A number or a range of numbers, and perhaps the keyword that a message must start with."""

    first: str
    last: str
    keyword: str | None = None

    @classmethod
    def parse(cls, text: str) -> Self:
        match = _RANGE.fullmatch(text.strip())
        if not match:
            raise ValueError('must be like "26112", "26112 KEYWORD" or "26112000-26112999"')
        first, last = tidy_number(match[1]), tidy_number(match[2] or match[1])
        if len(first) != len(last) or first > last:
            raise ValueError("a range goes from a number to a higher one of the same length")
        return cls(first, last, match[3] and match[3].casefold())

    @property
    def size(self) -> int:
        return int(self.last) - int(self.first) + 1

    def covers(self, number: str) -> bool:
        return is_between(number, self.first, self.last)

    def overlaps(self, other: "NumberRange") -> bool:
        return self.covers(other.first) or other.covers(self.first)
