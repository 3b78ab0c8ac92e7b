"""What every way of reading a file shares: the options, the bounds and the result."""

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
    """Otherwise a value in letters is a date, a time or a truth."""


class Unshown(NamedTuple):
    """A cell that must not be put in a message."""

    flaw: str
    """Goes on from "column B", and says what to do."""
    value: float | str = ""


class Unshowable(Exception):
    """What the person saw in a cell is not known, or is an error. Worded like `Unshown.flaw`."""


Cell = str | float | bool | Formatted | Shown | Unshown


def stored(cell: Cell) -> str | float:
    return cell.value if isinstance(cell, Formatted | Shown | Unshown) else cell


def struck_out(cell: Cell) -> Cell:
    """Return what a cell becomes if it has a line through it, which a message cannot show."""
    return Unshown("has text that is struck out; delete that, or take the line off", stored(cell))


class Line(NamedTuple):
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
    hidden: frozenset[int] = frozenset()
    """The numbers of the lines that a spreadsheet does not show."""
    struck: Mapping[int, Set[int]] = field(default_factory=dict)
    """For each line that has any, the columns whose cells are struck out."""
    padded: bool = False
    """A space follows its separators as a rule."""
    is_xls: bool = False
    detected_encoding: str | None = None
    remarks: tuple[str, ...] = ()


class Hidden(Enum):
    """What to do with rows that a spreadsheet does not show."""

    INCLUDE = auto()
    LEAVE_OUT = auto()


@dataclass(frozen=True)
class ReadOptions:
    """What the user has settled about a file. The rest is found out."""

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


def check_cells(count: int) -> None:
    if count > MOST_CELLS:
        raise too_large(f"{MOST_CELLS:,} cells")
