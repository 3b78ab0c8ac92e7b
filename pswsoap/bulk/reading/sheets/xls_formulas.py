"""The formulas of an .xls file that were never calculated. xlrd gives only their results."""

import struct

from pswsoap.bulk.reading.sheets.xls_records import Kind, Record

_CALCULATE_ON_LOAD = 0x02
_ZERO, _EMPTY_TEXT = bytes(8), b"\x03\0\0\0\0\0\xff\xff"


def uncalculated(book: list[Record], sheet: list[Record]) -> set[tuple[int, int]]:
    """Row and column, from 0.

    A program that cannot calculate stores a zero or an empty text. It then either asks for a
    calculation, or lacks the record in which Excel says that it did one. LibreOffice does both,
    but signs the file.
    """
    if any(kind is Kind.SAVED_BY and body[3:].rstrip() == b"Calc" for kind, body in book):
        return set()
    is_from_excel = any(kind is Kind.CALCULATED_BY for kind, _ in book)
    found = set()
    for kind, body in sheet:
        if kind is Kind.FORMULA:
            row, column, _, result, flags = struct.unpack_from("<3H8sH", body)
            if result in (_ZERO, _EMPTY_TEXT) and (flags & _CALCULATE_ON_LOAD or not is_from_excel):
                found.add((row, column))
    return found
