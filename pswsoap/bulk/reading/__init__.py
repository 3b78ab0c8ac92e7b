"""Reads a CSV file or a workbook as the table that a person sees in it."""

from pathlib import Path

from pswsoap.bulk.reading import delimited, workbook
from pswsoap.bulk.reading.cells import CellFormatter
from pswsoap.bulk.reading.layout import Layout, column_letter, find_layout
from pswsoap.bulk.reading.table import (
    MOST_BYTES,
    Cell,
    Hidden,
    Line,
    ReadOptions,
    Table,
    Unshowable,
    too_large,
)
from pswsoap.errors import UnreadableInput
from pswsoap.limits import MIB

__all__ = [
    "Cell",
    "CellFormatter",
    "Hidden",
    "Layout",
    "Line",
    "ReadOptions",
    "Table",
    "Unshowable",
    "column_letter",
    "find_layout",
    "read_table",
]


def read_table(source: Path | bytes, options: ReadOptions, region: str | None = None) -> Table:
    """Read a file of any supported kind. Its content tells which, as names often lie."""
    data = source if isinstance(source, bytes) else _load(source)
    if len(data) > MOST_BYTES:
        raise too_large(f"{MOST_BYTES // MIB} MiB")
    if workbook.is_workbook(data):
        return workbook.read(data, options.sheet)
    return delimited.read(data, options, region)


def _load(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(MOST_BYTES + 1)
    except OSError as error:
        raise UnreadableInput(f"the file cannot be read: {error.strerror}") from None
