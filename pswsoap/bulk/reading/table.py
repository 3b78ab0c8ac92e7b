"""Defines what all readers share: cells, lines and the table, the options, and the limits."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from pswsoap.errors import LimitExceeded
from pswsoap.limits import MIB

MOST_ROWS = 250_000
MOST_CELLS = 10_000_000
MOST_BYTES = 64 * MIB
MOST_UNPACKED = 256 * MIB


class Formatted(NamedTuple):
    """A value in a workbook, with the format that says how to show it."""

    value: float | str
    code: str | int
    """Such as `0.00`, or the number of a built-in format."""
    from_1904: bool = False
    """The workbook counts its days from that year."""


class Shown(NamedTuple):
    """A value in a workbook, with the text that the spreadsheet showed for it."""

    text: str
    value: float | str
    is_text: bool = False
    """If not, a `value` that is a string is a date, a time, or true or false."""


class Unshown(NamedTuple):
    """A cell that must not be put in a message."""

    flaw: str
    """The rest of a sentence that begins "column B". It says what to do."""
    value: float | str = ""


class Unshowable(Exception):
    """What the person saw in a cell is not known, or is an error. Worded like `Unshown.flaw`."""


Cell = str | float | bool | Formatted | Shown | Unshown


class Line(NamedTuple):
    """One row of a file, be it a title, the header or a recipient."""

    number: int
    """As a spreadsheet shows it."""
    cells: list[Cell]

    def cell(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Table:
    lines: list[Line]
    """Those that are not empty."""
    description: str
    separator: str | None = None
    hidden: Set[int] = frozenset()
    """The numbers of the lines that a spreadsheet does not show."""
    struck: Mapping[int, Set[int]] = field(default_factory=dict)
    """For each line that has any, the columns whose cells are struck out."""
    padded: bool = False
    """A space follows its separators as a rule."""
    is_xls: bool = False
    detected_encoding: str | None = None
    remarks: tuple[str, ...] = ()


class Hidden(Enum):
    """What to do with rows that a spreadsheet hides or strikes out."""

    INCLUDE = auto()
    LEAVE_OUT = auto()


@dataclass(frozen=True)
class ReadOptions:
    """The user's choices of how to read a file. What is left open is found out."""

    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    to_column: str | None = None
    hidden: Hidden | None = None
    country_column: str | None = None
    where: Sequence[str] = ()
    """The conditions that a row must meet, each as `COLUMN=VALUE` or `COLUMN!=VALUE`."""


def too_large(what: str) -> LimitExceeded:
    return LimitExceeded(f"the file has more than {what}; split it into smaller lists")


def check_rows(count: int) -> None:
    if count > MOST_ROWS:
        raise too_large(f"{MOST_ROWS:,} rows")
