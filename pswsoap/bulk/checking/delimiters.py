"""Finds rows that a stray quote has joined, and cells that an unquoted separator has split."""

import re
from collections import Counter
from collections.abc import Collection, Iterator

from pswsoap.bulk.checking.suspicions import Anomaly, SuspectList, Suspicion
from pswsoap.bulk.reading import Layout, Line, Table, cells
from pswsoap.errors import InvalidMessage, quoted

# A workbook may have been made from a text file with a stray quote in it.
_USUAL_SEPARATORS = ";,\t"
_CENTS = re.compile(r"[0-9]{2}\b(?![ .:-]?[0-9])|-(?!\w)")
_DIGIT = re.compile("[0-9]")
_QUOTE_IT = "a cell that holds the separator must be in quotes"


def require_separate_rows(table: Table, layout: Layout) -> None:
    """Stop the list if a cell holds other rows, which would be lost unseen with a bad row.

    Two stray quotes make one well-formed cell of all that lies between them.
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
    """Whether each line of a cell has a part for each column, as a row with no number has."""
    width, filled = len(layout.headings), [row for row in rows if row != [""]]
    if len(filled) < 2 or width < 2 or any(len(row) != width for row in filled):
        return False
    is_terse = all(not cell or cell[0].isalnum() for row in filled for cell in row[1:])
    return is_terse and (width > 2 or not filled[-1 if layout.to == 0 else 0][layout.to])


class SplitCells:
    """Finds the rows in which a separator has split, or pushed aside, a cell that the text uses."""

    def __init__(self, table: Table, layout: Layout, used: Collection[int]) -> None:
        self._layout, self._separator = layout, table.separator
        self._columns = len(layout.headings)
        widths = Counter(len(line.cells) for line in layout.rows)
        self._usual = max(sorted(widths), key=widths.__getitem__)
        used = used if table.separator else ()
        # Where the rest of a text would land.
        self._beside_text = {each + 1 for each in used} - {*used, layout.to}
        unnamed = {n for n, name in enumerate(layout.headings) if layout.header and not name}
        self._unnamed = unnamed & self._beside_text
        # A split before the number would have pushed the number aside too.
        last = 0 if table.padded else max(used, default=-1) + 1
        self._at_risk = range(layout.to + 2, min(last + 1, self._columns))

    def require_no_overflow(self, line: Line) -> None:
        beyond = line.cells[self._columns :]
        if beyond and len(line.cells) > self._usual:  # its last, empty cell may be what overflows
            beyond += map(line.cell, self._beside_text)
        if beyond and any(map(cells.typed, beyond)):
            words = f"the row has more cells than the list has columns; {_QUOTE_IT}"
            raise InvalidMessage("text", words)

    def find(self, line: Line) -> Iterator[Anomaly]:
        """Yield splits that only the words reveal, as a row that ends early has room for one."""
        for column in self._at_risk:
            before, after = line.cell(column - 1), line.cell(column)
            if not (isinstance(before, str) and isinstance(after, str) and before and after):
                continue
            is_long, is_beside = len(line.cells) > self._usual, column in self._beside_text
            if after[0] == " " and before == before.strip() and after == after.rstrip():
                goes_on = after[1].islower() and " " in before + after[1:]
                is_evidence, is_sign = is_long or (is_beside and goes_on), is_beside
            else:
                is_amount = self._separator == "," and before[-1].isdigit() and _CENTS.match(after)
                is_evidence, is_sign = is_long and bool(is_amount), column in self._unnamed
            if is_evidence or is_sign:
                whole = f"{before[-20:]}{self._separator}{after[:20]}"
                words = (
                    f"{quoted(whole)} seems to be one cell, but is split between columns "
                    f"{self._layout.labels((column - 1, column))}; {_QUOTE_IT}"
                )
                yield Anomaly(Suspicion.SEPARATORS, words, is_evidence)
