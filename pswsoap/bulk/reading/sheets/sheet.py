"""Builds a table from the rows, formats and merged cells that a workbook's reader finds."""

import math
import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

from pswsoap.bulk.reading import formats
from pswsoap.bulk.reading.cells import error_flaw, stored, struck_out
from pswsoap.bulk.reading.formats import locales
from pswsoap.bulk.reading.table import (
    MOST_CELLS,
    MOST_UNPACKED,
    Cell,
    Formatted,
    Line,
    Table,
    Unshown,
    check_rows,
    too_large,
)
from pswsoap.bulk.reading.workbook import TOO_VAST
from pswsoap.errors import LimitExceeded, quoted

UNCALCULATED = Unshown(
    "has a formula that was never calculated; open the file in a spreadsheet and save it first",
    "=…",  # not empty, so that it is never taken for a cell that was left out
)
HAS_PASSWORD = "the workbook has a password; save a copy without one"
LOWEST_ROW = 2.0
"""In points. Nothing can be read in a row that is lower."""

_COVERED = Unshown("is merged with the cell to its left; unmerge them, or use that column")
_WORDED_TRUTH = Unshown("is true or false, with a format of other words; store those as text", "?")
_QUOTED = re.compile('"([^"]*)"')
_HIDDEN_ZERO = Unshown("holds a zero, and the sheet is set to hide those; have it show them")


class Area(NamedTuple):
    rows: range
    """By number, from 1."""
    columns: range
    """From 0."""


class Tab(NamedTuple):
    """A sheet that has not been read yet."""

    name: str
    is_visible: bool
    read: Callable[[], "Sheet"]


@dataclass(frozen=True)
class Format:
    """A cell style, which makes cells of the values that have it."""

    code: str | int
    from_1904: bool
    is_struck: bool = False

    def number(self, value: float) -> Cell:
        return value if self.code in (0, "General") else Formatted(value, self.code, self.from_1904)

    def text(self, value: str) -> Cell:
        return Formatted(value, self.code) if value and self._alters_text else value

    def truth(self, value: bool) -> Cell:
        """Refuse a format with words of its own, as "Ja";;"Nei", which only LibreOffice applies."""
        words = set(_QUOTED.findall(str(self.code)))
        return value if words <= locales.TRUTHS else _WORDED_TRUTH

    def by_rule(self, cell: Cell) -> Cell:
        """Return what a cell becomes if conditional formatting may give it this format."""
        is_unchanged = isinstance(cell, str) and (is_blank(cell) or not self._alters_text)
        return cell if is_unchanged else under_rule(cell)

    @cached_property
    def _alters_text(self) -> bool:
        return formats.alters_text(self.code)


@dataclass
class Sheet:
    lines: list[Line] = field(default_factory=list)
    hidden: set[int] = field(default_factory=set)
    struck: defaultdict[int, set[int]] = field(default_factory=partial(defaultdict, set))
    remarks: tuple[str, ...] = ()
    merged: list[Area] = field(default_factory=list)
    width: int = 0

    def add(self, number: int, cells: list[Cell], *, hidden: bool) -> None:
        while cells and is_blank(cells[-1]):
            cells.pop()
        if not cells:
            return
        if number <= (self.lines[-1].number if self.lines else 0):
            raise ValueError(f"row {number} is out of order")
        self.width = max(self.width, len(cells))
        check_span(number * self.width)
        self.lines.append(Line(number, cells))
        check_rows(len(self.lines))
        if hidden:
            self.hidden.add(number)

    def strike(self, number: int, column: int, cell: Cell, strikes: set[bool]) -> Cell:
        """Note a cell that is all struck out, and refuse one that is partly so.

        `strikes` says of each run of its text whether it has a line through it.
        """
        if strikes == {True} and not is_blank(cell):
            self.struck[number].add(column)
        return struck_out(cell) if len(strikes) > 1 else cell

    def change(self, area: Area, how: Callable[[Cell], Cell]) -> None:
        for line in self._within(area.rows):
            for column in area.columns[: max(0, self.width - area.columns.start)]:
                line.cells[column] = how(line.cells[column])

    def hide_zeros(self) -> None:
        for line in self.lines:
            line.cells[:] = [_HIDDEN_ZERO if _is_zero(cell) else cell for cell in line.cells]

    def table(self, name: str) -> Table:
        for area in self.merged:
            self._merge(area)
        lines = list(self._within(range(MOST_CELLS + 1)))
        if self.merged:
            lines = [line for line in lines if not all(map(is_blank, line.cells))]
        # A file stores a text once, however many cells have it.
        if sum(_length(cell) for line in lines for cell in line.cells) > MOST_UNPACKED:
            raise too_large(f"{MOST_UNPACKED:,} characters")
        description = f"sheet {quoted(name)}"
        return Table(lines, description, None, self.hidden, self.struck, remarks=self.remarks)

    def _merge(self, area: Area) -> None:
        """Repeat a merged cell in each of its rows, and refuse the cells that it covers.

        It is not repeated sideways, or a title would pass for a header.
        """
        rows, columns = area
        first = next((line.cell(columns.start) for line in self._within(rows[:1])), "")
        self.change(Area(rows, columns[1:]), lambda _: "" if is_blank(first) else _COVERED)
        self.change(Area(rows, columns[:1]), lambda _: first)
        if columns.start in self.struck.get(rows.start, ()):
            for line in self._within(rows):
                self.struck[line.number].add(columns.start)

    def _within(self, rows: range) -> Iterator[Line]:
        """Yield the lines with these numbers, each padded to the sheet's width."""
        start, stop = (
            bisect_left(self.lines, each, key=lambda line: line.number)
            for each in (rows.start, rows.stop)
        )
        for line in self.lines[start:stop]:
            line.cells.extend([""] * (self.width - len(line.cells)))
            yield line


def check_span(cells: int) -> None:
    if cells > MOST_CELLS:
        raise LimitExceeded(TOO_VAST)


def error_cell(shown: str) -> Cell:
    """Return the cell for a formula's error, such as `#N/A`."""
    return Unshown(error_flaw(shown), shown)


def finite(number: str | float) -> float:
    if not math.isfinite(value := float(number)):
        raise ValueError(f"a cell holds {value}")
    return value


def is_blank(cell: Cell) -> bool:
    return isinstance(cell, str) and not cell.strip()


def under_rule(cell: Cell) -> Cell:
    """Return what a cell becomes if conditional formatting may give it another number format."""
    flaw = "gets its number format from conditional formatting; remove that rule"
    return Unshown(flaw, stored(cell))


def _length(cell: Cell) -> int:
    if isinstance(cell, tuple):
        return sum(len(each) for each in cell if isinstance(each, str))
    return len(cell) if isinstance(cell, str) else 0


def _is_zero(cell: Cell) -> bool:
    return cell is not False and stored(cell) == 0
