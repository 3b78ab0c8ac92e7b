"""The formulas of an .xls file that were never calculated. xlrd gives only their results."""

import io
import struct
from collections.abc import Iterator

from xlrd.compdoc import CompDoc

_FORMULA, _SHEET, _CALCULATED_BY, _SAVED_BY = 0x06, 0x85, 0x1C1, 0x5C
_BEGIN, _END = 0x809, 0x0A
_CALCULATE_ON_LOAD = 0x02
_ZERO, _EMPTY_TEXT = bytes(8), b"\x03\0\0\0\0\0\xff\xff"


def uncalculated(data: bytes, sheet: int) -> set[tuple[int, int]]:
    """Row and column, from 0, in the worksheet at that position.

    A program that cannot calculate stores a zero or an empty text. It then either asks for a
    calculation, or lacks the record in which Excel says that it did one. LibreOffice does both,
    but signs the file.
    """
    if not (stream := CompDoc(data, logfile=io.StringIO()).get_named_stream("Workbook")):
        return set()
    book = list(_records(stream, 0))
    if any(kind == _SAVED_BY and body[3:].rstrip() == b"Calc" for kind, body in book):
        return set()
    is_from_excel = any(kind == _CALCULATED_BY for kind, _ in book)
    starts = [body[:4] for kind, body in book if kind == _SHEET and body[5] == 0]
    found = set()
    for kind, body in _records(stream, int.from_bytes(starts[sheet], "little")):
        if kind == _FORMULA:
            row, column, _, result, flags = struct.unpack_from("<3H8sH", body)
            if result in (_ZERO, _EMPTY_TEXT) and (flags & _CALCULATE_ON_LOAD or not is_from_excel):
                found.add((row, column))
    return found


def _records(stream: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    """From one that begins a part to the one that ends it. A chart is a part within a sheet."""
    depth = 0
    while at + 4 <= len(stream):
        kind, size = struct.unpack_from("<2H", stream, at)
        yield kind, stream[at + 4 : at + 4 + size]
        at += 4 + size
        if not (depth := depth + (kind == _BEGIN) - (kind == _END)):
            return
