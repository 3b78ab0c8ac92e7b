"""Direct access to SQLite's files, by their published format: sqlite.org/fileformat2.html."""

from collections.abc import Iterator
from pathlib import Path

_LOG_HEADER, _FRAME_HEADER = 32, 24  # bytes


def logged(log: Path, page_size: int) -> Iterator[int]:
    """Yield the page number of each frame in a write-ahead log, those left from earlier too."""
    with log.open("rb", buffering=0) as file:
        for offset in range(_LOG_HEADER, log.stat().st_size, _FRAME_HEADER + page_size):
            file.seek(offset)
            yield int.from_bytes(file.read(4))
