"""Reads the records of an .xls file that xlrd passes over. [MS-XLS] gives their layouts."""

import io
import struct
from collections.abc import Iterator
from enum import IntEnum

from xlrd.compdoc import SIGNATURE, CompDoc

from pswsoap.bulk.reading.sheets.sheet import Area

_BEGIN, _END, _UNKNOWN = 0x809, 0x0A, 0xFFFF
_CALCULATE_ON_LOAD = 0x02
_ZERO, _EMPTY_TEXT = bytes(8), b"\x03\0\0\0\0\0\xff\xff"
_NEWER_HEADER = 12
_HAS_NUMBER_FORMAT, _IS_SPELLED_OUT, _IS_WIDE = 1 << 25, 1, 1


class RecordKind(IntEnum):
    """The kinds of record that are read, each with its name in [MS-XLS]."""

    FORMULA = 0x06  # Formula
    SAVED_BY = 0x5C  # WriteAccess
    SHEET = 0x85  # BoundSheet8
    RULED_AREAS = 0x1B0  # CondFmt
    RULE = 0x1B1  # CF
    CALCULATED_BY = 0x1C1  # RecalcId
    NEWER_RULED_AREAS = 0x879  # CondFmt12
    NEWER_RULE = 0x87A  # CF12
    RULE_EXTENSION = 0x87B  # CFEx


Record = tuple[RecordKind, bytes]
_KINDS = {each.value: each for each in RecordKind}


class Records:
    def __init__(self, data: bytes) -> None:
        self._data = data
        is_compound = data.startswith(SIGNATURE)
        container = CompDoc(data, logfile=io.StringIO()) if is_compound else None
        # Formats before Excel 97 have no such stream, and none of these records.
        self._stream = (container and container.get_named_stream("Workbook")) or b""
        self.of_book = self._of_part(0)

    def of_sheet(self, position: int) -> list[Record]:
        starts = [
            body[:4] for kind, body in self.of_book if kind is RecordKind.SHEET and body[5] == 0
        ]
        return self._of_part(int.from_bytes(starts[position], "little")) if starts else []

    def for_xlrd(self) -> bytes:
        """Return the workbook without its rules. xlrd fails on one that sets a number format."""
        stream = bytearray(self._stream)
        for at, kind, _ in self._walk(0):
            if kind == RecordKind.RULE:
                struct.pack_into("<H", stream, at, _UNKNOWN)
        return bytes(stream) or self._data

    def _of_part(self, start: int) -> list[Record]:
        """Collect the records of the book or of a sheet. A chart nests its own in a sheet's."""
        found, depth = [], 0
        for at, kind, size in self._walk(start):
            if kind in _KINDS:
                found.append((_KINDS[kind], self._stream[at + 4 : at + 4 + size]))
            if not (depth := depth + (kind == _BEGIN) - (kind == _END)):
                break
        return found

    def _walk(self, at: int) -> Iterator[tuple[int, int, int]]:
        while at + 4 <= len(self._stream):
            kind, size = struct.unpack_from("<2H", self._stream, at)
            yield at, kind, size
            at += 4 + size


def uncalculated(book: list[Record], sheet: list[Record]) -> set[tuple[int, int]]:
    """Return the row and column, from 0, of each formula that was never calculated.

    A program that cannot calculate stores a zero or an empty text. It then either asks for a
    calculation, or lacks the record in which Excel says that it did one. LibreOffice does both,
    but signs the file.
    """
    if any(kind is RecordKind.SAVED_BY and body[3:].rstrip() == b"Calc" for kind, body in book):
        return set()
    is_from_excel = any(kind is RecordKind.CALCULATED_BY for kind, _ in book)
    found = set()
    for kind, body in sheet:
        if kind is RecordKind.FORMULA:
            row, column, _, result, flags = struct.unpack_from("<3H8sH", body)
            if result in (_ZERO, _EMPTY_TEXT) and (flags & _CALCULATE_ON_LOAD or not is_from_excel):
                found.add((row, column))
    return found


def conditional_formats(sheet: list[Record]) -> Iterator[tuple[Area, str | int]]:
    """Yield each area that a rule may give a number format, with its code or built-in number.

    Rules follow the record that lists their areas, or an extension that names it by its id.
    """
    by_id: dict[int, list[Area]] = {}
    areas: list[Area] = []
    for kind, body in sheet:
        look = b""
        match kind:
            case RecordKind.RULED_AREAS:
                id_, areas = _ruled_areas(body)
                by_id[id_] = areas
            case RecordKind.NEWER_RULED_AREAS:
                _, areas = _ruled_areas(body[_NEWER_HEADER:])
            case RecordKind.RULE:
                look = body[6:]
            case RecordKind.NEWER_RULE:
                look = _sized(body, _NEWER_HEADER + 6)
            case RecordKind.RULE_EXTENSION:
                rule_follows, id_ = struct.unpack_from("<IH", body, _NEWER_HEADER)
                areas = by_id.get(id_, [])
                if not rule_follows and body[_NEWER_HEADER + 13]:
                    look = _sized(body, _NEWER_HEADER + 14)
        if look and (code := _number_format(look)) is not None:
            yield from ((area, code) for area in areas)


def _ruled_areas(body: bytes) -> tuple[int, list[Area]]:
    flag_and_id, count = struct.unpack_from("<2xH8xH", body)
    corners = struct.iter_unpack("<4H", body[14 : 14 + 8 * count])
    return flag_and_id >> 1, [
        Area(range(top + 1, bottom + 2), range(left, right + 1))
        for top, bottom, left, right in corners
    ]


def _sized(body: bytes, at: int) -> bytes:
    (size,) = struct.unpack_from("<I", body, at)
    return body[at + 4 : at + 4 + size]


def _number_format(look: bytes) -> str | int | None:
    """Return the number format in what [MS-XLS] calls a DXFN, if it has one."""
    parts, flags = struct.unpack_from("<IH", look)
    if not parts & _HAS_NUMBER_FORMAT:
        return None
    if not flags & _IS_SPELLED_OUT:
        return look[7]
    length, text_flags = struct.unpack_from("<HB", look, 8)
    width, codec = (2, "utf-16-le") if text_flags & _IS_WIDE else (1, "latin-1")
    return look[11 : 11 + length * width].decode(codec, "replace")
