"""What every way of reading a file shares: the options, the bounds and the result."""

from dataclasses import dataclass
from datetime import date, time, timedelta
from typing import NamedTuple

from pswsoap.errors import LimitExceeded
from pswsoap.limits import MIB

MOST_ROWS = 250_000
MOST_CELLS = 10_000_000
MOST_BYTES = 64 * MIB
MOST_UNPACKED = 256 * MIB


class Formatted(NamedTuple):
    """A number in a workbook, with the format that says how to show it."""

    value: float
    pattern: str


Cell = str | float | bool | date | time | timedelta | Formatted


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


@dataclass(frozen=True)
class Reading:
    """What the user has settled about a file. The rest is found out."""

    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    to_column: str | None = None


def too_large(what: str) -> LimitExceeded:
    return LimitExceeded(f"the file has more than {what}; split it into smaller lists")


def check_rows(count: int) -> None:
    if count > MOST_ROWS:
        raise too_large(f"{MOST_ROWS:,} rows")


def check_cells(count: int) -> None:
    if count > MOST_CELLS:
        raise too_large(f"{MOST_CELLS:,} cells")
