"""The process that reads a workbook: a pickled request in, a pickled table or error out."""

import io
import pickle
import sys
from contextlib import suppress

from python_calamine import (
    CalamineError,
    CalamineWorkbook,
    PasswordError,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from pswsoap.bulk.reading import layout, number_formats
from pswsoap.bulk.reading.source import MOST_CELLS, Cell, Line, Table, check_rows
from pswsoap.bulk.reading.workbook import TOO_VAST
from pswsoap.errors import LimitExceeded, UnreadableInput, quoted
from pswsoap.limits import MIB

_MOST_MEMORY = 1536 * MIB


def read(data: bytes, sheet: str | None) -> Table:
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        name, lines = _named(book, sheet) if sheet else _only_list(book)
    except PasswordError:
        raise UnreadableInput("the workbook has a password; save a copy without one") from None
    except CalamineError as error:
        if "limit exceeded" in str(error):  # it has no class of its own
            raise LimitExceeded(TOO_VAST) from None
        raise UnreadableInput(
            f"the file is damaged, or is no Excel or OpenDocument workbook: {quoted(error, 80)}"
        ) from None
    number_formats.apply(data, name, lines)
    return Table(lines, f"sheet {quoted(name)}")


def _named(book: CalamineWorkbook, wanted: str) -> tuple[str, list[Line]]:
    """By name, or else by position."""
    names = {str(position): name for position, name in enumerate(book.sheet_names, 1)}
    names |= {name.strip().casefold(): name for name in book.sheet_names}
    if (name := names.get(wanted.strip().casefold())) is None:
        known = ", ".join(map(quoted, book.sheet_names[:20]))
        raise UnreadableInput(f"there is no sheet {quoted(wanted)}; the sheets are {known}")
    return name, _lines(book, name)


def _only_list(book: CalamineWorkbook) -> tuple[str, list[Line]]:
    """The one visible sheet with phone numbers in it."""
    sheets = {
        each.name: lines
        for each in book.sheets_metadata
        if each.typ == SheetTypeEnum.WorkSheet and each.visible == SheetVisibleEnum.Visible
        if (lines := _lines(book, each.name))
    }
    names = [name for name, lines in sheets.items() if layout.has_numbers(lines)] or list(sheets)
    if not names:
        raise UnreadableInput("the file has no recipients")
    if len(names) > 1:
        known = " and ".join(map(quoted, names[:20]))
        raise UnreadableInput(f"sheets {known} could each be the list; pick one with --sheet")
    return names[0], sheets[names[0]]


def _lines(book: CalamineWorkbook, name: str) -> list[Line]:
    sheet = book.get_sheet_by_name(name)
    if sheet.end is None:
        return []
    height, width = (last + 1 for last in sheet.end)
    if height * width > MOST_CELLS:
        raise LimitExceeded(TOO_VAST)
    lines = []
    for number, row in enumerate(sheet.iter_rows(), 1):
        if any(not isinstance(cell, str) or cell.strip() for cell in row):
            margin: list[Cell] = [""] * (width - len(row))  # calamine leaves out empty left columns
            lines.append(Line(number, [*margin, *row]))
            check_rows(len(lines))
    return lines


def _limit_memory() -> None:
    if sys.platform != "win32":
        import resource

        with suppress(ValueError, OSError):  # a lower limit is in force, or there can be none
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_AS, (_MOST_MEMORY, _MOST_MEMORY))


def main() -> None:
    _limit_memory()
    answer: Table | UnreadableInput
    try:
        answer = read(*pickle.load(sys.stdin.buffer))
    except UnreadableInput as error:
        answer = error
    pickle.dump(answer, sys.stdout.buffer)


if __name__ == "__main__":
    main()
