"""The records of an .xls file that xlrd passes over. [MS-XLS] gives their layouts."""

import io
import struct
from collections.abc import Iterator
from enum import IntEnum

from xlrd.compdoc import SIGNATURE, CompDoc

_BEGIN, _END, _UNKNOWN = 0x809, 0x0A, 0xFFFF


class Kind(IntEnum):
    """Beside each is its name in [MS-XLS]."""

    FORMULA = 0x06  # Formula
    SAVED_BY = 0x5C  # WriteAccess
    SHEET = 0x85  # BoundSheet8
    RULED_AREAS = 0x1B0  # CondFmt
    RULE = 0x1B1  # CF
    CALCULATED_BY = 0x1C1  # RecalcId
    NEWER_RULED_AREAS = 0x879  # CondFmt12
    NEWER_RULE = 0x87A  # CF12
    RULE_EXTENSION = 0x87B  # CFEx


Record = tuple[Kind, bytes]
_KINDS = {each.value: each for each in Kind}


class Records:
    def __init__(self, data: bytes) -> None:
        self._data = data
        is_compound = data.startswith(SIGNATURE)
        container = CompDoc(data, logfile=io.StringIO()) if is_compound else None
        # Formats before Excel 97 have no such stream, and none of these records.
        self._stream = (container and container.get_named_stream("Workbook")) or b""
        self.of_book = self._of_part(0)

    def of_sheet(self, position: int) -> list[Record]:
        starts = [body[:4] for kind, body in self.of_book if kind is Kind.SHEET and body[5] == 0]
        return self._of_part(int.from_bytes(starts[position], "little")) if starts else []

    def for_xlrd(self) -> bytes:
        """The workbook without its rules. xlrd fails on one that sets a number format."""
        stream = bytearray(self._stream)
        for at, kind, _ in self._walk(0):
            if kind == Kind.RULE:
                struct.pack_into("<H", stream, at, _UNKNOWN)
        return bytes(stream) or self._data

    def _of_part(self, start: int) -> list[Record]:
        """From the record that begins it to the one that ends it. A chart is a part in a sheet."""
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
