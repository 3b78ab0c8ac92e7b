"""Where a row and its cells end. A stray quote joins rows; an unquoted separator cuts a cell."""

import re
from collections.abc import Collection

from pswsoap.bulk.checking.suspicions import SuspectList, SuspectRow, Suspicion
from pswsoap.bulk.reading import cells
from pswsoap.bulk.reading.layout import Layout
from pswsoap.bulk.reading.table import Line, Table
from pswsoap.errors import InvalidMessage, quoted

# A workbook may have been made from a text file with a stray quote in it.
_USUAL_SEPARATORS = ";,\t"
_CENTS = re.compile(r"[0-9]{2}\b(?![ .:-]?[0-9])|-(?!\w)")
_DIGIT = re.compile("[0-9]")
_QUOTE_IT = "a cell that holds the separator must be in quotes"


def require_separate_rows(table: Table, layout: Layout) -> None:
    """Two stray quotes make one well-formed cell of all that lies between them.

    It stops the list, in whatever column: leaving the row out would lose the others unseen.
    """
    for line in table.lines:
        for column, cell in enumerate(line.cells):
            if isinstance(cell, str) and "\n" in cell and _holds_rows(table, layout, line, column):
                first, second = cell.strip(" ").split("\n")[:2]
                raise SuspectList(
                    Suspicion.QUOTES,
                    f"row {line.number} seems to hold other rows: a quotation mark before "
                    f"{quoted(first)} is not closed on its line, so the cell runs on into "
                    f"{quoted(second)}; remove the mark, or close it",
                )


def _holds_rows(table: Table, layout: Layout, line: Line, column: int) -> bool:
    text = str(line.cells[column])
    for separator in table.separator or _USUAL_SEPARATORS:
        rows = [each.split(separator) for each in text.split("\n")]
        rows[0][:0] = [""] * column
        own = None if table.padded else cells.typed(line.cell(layout.to))
        if any(_has_receiver(row, layout.to, separator, own) for row in rows):
            return True
        rows[-1] += [""] * (len(line.cells) - column - 1)
        if _are_as_wide(rows, layout):
            return True
    return False


def _has_receiver(row: list[str], to: int, separator: str, own: str | None) -> bool:
    """Whether a line of a cell has a phone number just where a row has it, and is no sentence.

    `own` is the number of the cell's row, or None if a space after a separator proves nothing.
    """
    if len(row) <= max(to, 1) or not cells.looks_like_number(row[to]):
        return False
    after = row[max(to, 1)]
    is_alike = own is None or _DIGIT.sub("0", own) == _DIGIT.sub("0", row[to].strip())
    if after.startswith(" "):
        return own is None or (is_alike and not after.lstrip()[:1].islower())
    return is_alike or not (separator == "," and _CENTS.match(after))


def _are_as_wide(rows: list[list[str]], layout: Layout) -> bool:
    """Rows with no number in them still have a cell for each column."""
    width, filled = len(layout.headings), [row for row in rows if row != [""]]
    if len(filled) < 2 or width < 2 or any(len(row) != width for row in filled):
        return False
    is_terse = all(not cell or cell[0].isalnum() for row in filled for cell in row[1:])
    return is_terse and (width > 2 or not filled[-1 if layout.to == 0 else 0][layout.to])


class Cuts:
    """Finds the rows in which a separator has cut, or pushed aside, a cell that the text uses."""

    def __init__(self, table: Table, layout: Layout, used: Collection[int]) -> None:
        self._layout, self._separator = layout, table.separator
        self._columns = len(layout.headings)
        widths = {len(line.cells) for line in layout.rows}
        self._shortest = min(widths)
        self._usual = min((each for each in widths if each >= self._columns), default=self._columns)
        used = used if table.separator else ()
        # Where the rest of a text would land.
        self._beside_text = {each + 1 for each in used} - {*used, layout.to}
        self._first_doubtful = min([self._columns, *self._beside_text])
        # A cut before the number would have pushed the number aside too.
        last = 0 if table.padded else max(used, default=-1) + 1
        self._at_risk = range(layout.to + 2, min(last + 1, self._columns))

    def require_no_overflow(self, line: Line) -> None:
        if len(line.cells) <= self._first_doubtful:
            return
        filled = [column for column in self._beside_text if cells.typed(line.cell(column))]
        if (
            any(map(cells.typed, line.cells[self._columns :]))
            or (self._layout.header and not all(self._layout.headings[each] for each in filled))
            or (filled and len(line.cells) > self._usual)
        ):
            words = f"the row has more cells than the list has columns or headings; {_QUOTE_IT}"
            raise InvalidMessage("text", words)

    def require_no_spill(self, line: Line) -> None:
        """A row that ends early has room for the rest of a cut cell, so only the words can tell."""
        for column in self._at_risk:
            before, after = line.cell(column - 1), line.cell(column)
            if not (isinstance(before, str) and isinstance(after, str)):
                continue
            if self._is_cut(line, column, before, after):
                whole = f"{before[-20:]}{self._separator}{after[:20]}"
                columns = " and ".join(map(self._layout.label, (column - 1, column)))
                raise SuspectRow(
                    Suspicion.SEPARATORS,
                    f"{quoted(whole)} seems to be one cell, but is split between columns "
                    f"{columns}; {_QUOTE_IT}",
                )

    def _is_cut(self, line: Line, column: int, before: str, after: str) -> bool:
        if not (before and after.strip()):
            return False
        is_long = self._shortest < min(len(line.cells), self._columns)
        is_comma = self._separator == ","
        if not after.startswith(" "):
            return is_long and is_comma and before[-1].isdigit() and bool(_CENTS.match(after))
        if before != before.strip() or after != after.rstrip():  # typed with spaces to spare
            return False
        is_sentence = is_comma or after.lstrip()[0].islower()
        return is_long or (is_sentence and column in self._beside_text)
