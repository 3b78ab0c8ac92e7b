"""Reads Excel 97-2003 workbooks."""

import io
from functools import partial

import xlrd
from xlrd.biffh import XLRDError
from xlrd.sheet import Cell as StoredCell

from pswsoap.bulk.reading.sheets import xls_records
from pswsoap.bulk.reading.sheets.sheet import (
    HAS_PASSWORD,
    LOWEST_ROW,
    UNCALCULATED,
    Area,
    Format,
    Sheet,
    Tab,
    error_cell,
    finite,
)
from pswsoap.bulk.reading.table import Cell
from pswsoap.errors import UnreadableInput

_ENCRYPTED_XLSX = "EncryptedPackage".encode("utf-16-le")
_TWIPS_IN_A_POINT = 20
# A file spells out the built-in currency formats, but the others follow the reader's country.
_BY_COUNTRY = {*range(5), *range(9, 23), *range(45, 50)}


def tabs(data: bytes) -> list[Tab]:
    records = xls_records.Records(data)
    try:
        book = xlrd.open_workbook(
            file_contents=records.for_xlrd(),
            logfile=io.StringIO(),
            formatting_info=True,
            ragged_rows=True,
        )
    except XLRDError as error:
        if "encrypted" in str(error) or _ENCRYPTED_XLSX in data:  # it has no class of its own
            raise UnreadableInput(HAS_PASSWORD) from None
        raise
    return [
        Tab(each.name, not each.visibility, partial(_read, records, book, position))
        for position, each in enumerate(book.sheets())
    ]


def _read(records: xls_records.Records, book: xlrd.Book, position: int) -> Sheet:
    source, sheet = book.sheet_by_index(position), Sheet()
    sheet_records = records.of_sheet(position)
    uncalculated = xls_records.uncalculated(records.of_book, sheet_records)
    struck = {n for n, font in enumerate(book.font_list) if font.struck_out}
    formats = [
        Format(_code(book, each.format_key), bool(book.datemode), each.font_index in struck)
        for each in book.xf_list
    ]
    for index in range(source.nrows):
        cells = [
            UNCALCULATED
            if (index, column) in uncalculated
            else _cell(each, formats[each.xf_index or 0])
            for column, each in enumerate(source.row(index))
        ]
        for column, each in enumerate(source.row(index) if struck else ()):
            runs = source.rich_text_runlist_map.get((index, column), [])
            strikes = {font in struck for _, font in runs}
            if not runs or runs[0][0]:  # the cell's own font lasts until the first run
                strikes.add(formats[each.xf_index or 0].is_struck)
            cells[column] = sheet.strike(index + 1, column, cells[column], strikes)
        row = source.rowinfo_map.get(index)
        hidden = row and (row.hidden or (row.height or 0) < LOWEST_ROW * _TWIPS_IN_A_POINT)
        sheet.add(index + 1, cells, hidden=bool(hidden if row else source.default_row_hidden))
    for top, bottom, left, right in source.merged_cells:
        sheet.merged.append(Area(range(top + 1, bottom + 1), range(left, right)))
    for area, code in xls_records.conditional_formats(sheet_records):
        shape = Format(code if isinstance(code, str) else _code(book, code), bool(book.datemode))
        sheet.change(area, shape.by_rule)
    if not source.show_zero_values:  # type: ignore[attr-defined]
        sheet.hide_zeros()
    return sheet


def _code(book: xlrd.Book, key: int) -> str | int:
    known = book.format_map.get(key)
    code = known.format_str if known else None
    is_built_in = key in _BY_COUNTRY or code == xlrd.formatting.std_format_strings.get(key)
    return code if code and not is_built_in else key


def _cell(cell: StoredCell, shape: Format) -> Cell:
    match cell.ctype:
        case xlrd.XL_CELL_NUMBER | xlrd.XL_CELL_DATE:
            return shape.number(finite(cell.value))
        case xlrd.XL_CELL_BOOLEAN:
            return shape.truth(bool(cell.value))
        case xlrd.XL_CELL_ERROR:
            shown = xlrd.error_text_from_code.get(int(cell.value), "#N/A")
            return error_cell(shown)
    return shape.text(str(cell.value))
