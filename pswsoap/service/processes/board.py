"""Shared memory on which one process shows a value, and any other reads it."""

import mmap
import pickle
import struct
import zlib
from typing import Generic, TypeVar

T = TypeVar("T")

_SIDE_BYTES = 32 * 2**20  # only the pages that are written take memory
_HEAD = struct.Struct("QQ")  # the length and the checksum of what follows


class Board(Generic[T]):
    """Make it before the fork. Neither side ever waits for the other.

    It has two sides, and its first byte says which is in front. A value is written on the back
    before the board is turned, so a writer that is killed or frozen leaves its last value whole.
    """

    def __init__(self, value: T) -> None:
        self._memory = mmap.mmap(-1, 1 + 2 * _SIDE_BYTES)
        self._last_read = (b"", value)
        self.show(value)

    def show(self, value: T) -> None:
        data = pickle.dumps(value)
        side = _HEAD.pack(len(data), zlib.crc32(data)) + data
        if len(side) > _SIDE_BYTES:
            raise ValueError(f"{len(side)} bytes do not fit on a board")
        turns = (self._memory[0] + 1) % 256
        self._memory[_start(turns) : _start(turns) + len(side)] = side
        self._memory[0] = turns

    def read(self) -> T:
        data, (known, value) = self._front(), self._last_read
        if data != known:
            value = pickle.loads(data)
            self._last_read = (data, value)
        return value

    def _front(self) -> bytes:
        while True:
            turns = self._memory[0]
            length, checksum = _HEAD.unpack_from(self._memory, _start(turns))
            start = _start(turns) + _HEAD.size
            data = self._memory[start : start + length]
            if self._memory[0] == turns and zlib.crc32(data) == checksum:
                return data


def _start(turns: int) -> int:
    return 1 + turns % 2 * _SIDE_BYTES
