"""Direct access to SQLite's files, by their published format: sqlite.org/fileformat2.html.

`secure_delete` zeroes a row where it is deleted. But when SQLite rebalances a table or an index,
it leaves copies of the rows that it moved in the page's "unallocated region", between the cell
pointers and the cells. No statement clears that, short of a VACUUM, which shuts writers out while
it rewrites the whole store. SQLite never reads the region, so it is zeroed here, in place.
"""

import os
import sqlite3
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from io import FileIO
from pathlib import Path

_LOG_HEADER, _FRAME_HEADER = 32, 24  # bytes
_TREE_HEADERS = {2: 12, 5: 12, 10: 8, 13: 8}  # a B-tree page's first byte, and its header's size
_MOST_PAGES = 2**25 - 1  # other pages begin with a page number, whose first byte is then below 2
_LOCK_OFFSET = 2**30  # of a page that holds no data, and cannot be read on Windows

_idle: dict[tuple[int, int], list[FileIO]] = {}
"""Open files, by device and inode. Closing one would drop SQLite's locks on it in this process."""


class PageFile:
    """The pages of a database file, numbered from 1."""

    def __init__(self, path: Path, connection: sqlite3.Connection) -> None:
        self._path = path
        self.size, self.count, self._has_pointer_maps = connection.execute(
            "SELECT * FROM pragma_page_size, pragma_page_count, pragma_auto_vacuum"
        ).fetchone()

    def in_log(self, log: Path, frames: int = sys.maxsize) -> Iterator[int]:
        """Yield the page that each frame of the write-ahead log holds."""
        with log.open("rb", buffering=0) as file:
            offsets = range(_LOG_HEADER, log.stat().st_size, _FRAME_HEADER + self.size)
            for offset in offsets[:frames]:
                file.seek(offset)
                yield int.from_bytes(file.read(4))

    def with_remnants(self, numbers: Iterable[int]) -> list[int]:
        """Return the pages whose unallocated region is not all zeros. It needs no lock."""
        with _opened(self._path) as file:
            return [number for number in numbers if self._remnant(file, number)]

    def zero_remnants(self, numbers: Iterable[int]) -> None:
        """Zero the unallocated region of these pages.

        The caller must hold the write lock, with all of the log copied. Then no writer and no
        checkpoint, of any program, can change a page between its reading here and its writing.
        """
        with _opened(self._path) as file:
            for number in numbers:
                if region := self._remnant(file, number):
                    file.seek(region.start)
                    file.write(bytes(len(region)))

    def flush(self) -> None:
        with _opened(self._path) as file:
            os.fsync(file.fileno())

    def _remnant(self, file: FileIO, number: int) -> range | None:
        """Return where in the file the page's unallocated region is, unless it is all zeros."""
        if self._has_pointer_maps or self.count > _MOST_PAGES:
            raise sqlite3.NotSupportedError(
                "a file with auto_vacuum, or of 128 GiB or more, is cleared only by VACUUM"
            )
        offset = (number - 1) * self.size
        file.seek(offset)
        page = b"" if offset == _LOCK_OFFSET else file.read(self.size)
        if len(page) < self.size or page[0] not in _TREE_HEADERS:
            return None
        start = _TREE_HEADERS[page[0]] + 2 * int.from_bytes(page[3:5])
        end = int.from_bytes(page[5:7]) or 2**16
        if start < end <= self.size and page[start:end] != bytes(end - start):
            return range(offset + start, offset + end)
        return None


@contextmanager
def _opened(path: Path) -> Iterator[FileIO]:
    status = path.stat()
    idle = _idle.setdefault((status.st_dev, status.st_ino), [])
    try:
        file = idle.pop()
    except IndexError:
        file = FileIO(path, "r+")
    try:
        yield file
    finally:
        if sys.platform == "win32":  # where closing drops no lock, and an open file cannot be moved
            file.close()
        else:
            idle.append(file)
