"""One count of failed logons for all of a node's listeners."""

import hashlib
import mmap
import secrets
import struct
from typing import NamedTuple, Self

from pswsoap.endpoints.access import Record, Throttle

_ENTRY = struct.Struct("16sqd")  # whose it is, and the record
_ROWS = 2048
_ROW_BYTES = 8 * _ENTRY.size


class Throttles(NamedTuple):
    """One for each kind of logon."""

    partners: Throttle
    callbacks: Throttle
    console: Throttle

    @classmethod
    def for_listeners(cls, count: int) -> Self:
        kind = SharedThrottle if count > 1 else Throttle
        return cls(kind(), kind(), kind())


class SharedThrottle(Throttle):
    """A hash table in shared memory, made before the fork. A full row forgets its oldest entry.

    It has no lock for a dying process to keep: two failures in one microsecond may count as one.
    """

    def __init__(self) -> None:
        self._memory = mmap.mmap(-1, _ROWS * _ROW_BYTES)
        self._secret = secrets.token_bytes(32)

    def recall(self, key: tuple[str, str]) -> Record | None:
        mark = self._mark(key)
        found, *record = _ENTRY.unpack_from(self._memory, self._place(mark))
        return Record(*record) if found == mark else None

    def remember(self, key: tuple[str, str], record: Record) -> None:
        mark = self._mark(key)
        self._write(mark, _ENTRY.pack(mark, record.failures, record.next_turn))

    def forget(self, key: tuple[str, str]) -> None:
        if self.recall(key):
            self._write(self._mark(key), bytes(_ENTRY.size))

    def _mark(self, key: tuple[str, str]) -> bytes:
        return hashlib.blake2b(ascii(key).encode(), digest_size=16, key=self._secret).digest()

    def _place(self, mark: bytes) -> int:
        """Of its entry, or else of the one that it would replace."""
        start = int.from_bytes(mark) % _ROWS * _ROW_BYTES
        row = list(_ENTRY.iter_unpack(self._memory[start : start + _ROW_BYTES]))
        best = min(row, key=lambda entry: (entry[0] != mark, entry[2]))
        return start + row.index(best) * _ENTRY.size

    def _write(self, mark: bytes, entry: bytes) -> None:
        place = self._place(mark)
        self._memory[place : place + _ENTRY.size] = entry
