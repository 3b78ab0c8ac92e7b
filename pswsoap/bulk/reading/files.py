"""Opening a list. Its kind is told by its content, as names often lie."""

from pathlib import Path

from pswsoap.bulk.reading import delimited, hidden_rows, workbook
from pswsoap.bulk.reading.table import MOST_BYTES, ReadOptions, Table, too_large
from pswsoap.errors import UnreadableInput
from pswsoap.limits import MIB


def load(path: Path, reading: ReadOptions) -> Table:
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise UnreadableInput(f"the file cannot be read: {error.strerror}") from None
    if len(data) > MOST_BYTES:
        raise too_large(f"{MOST_BYTES // MIB} MiB")
    return parse(data, reading)


def parse(data: bytes, reading: ReadOptions) -> Table:
    if workbook.is_workbook(data):
        return hidden_rows.settle(workbook.read(data, reading.sheet), reading)
    return delimited.read(data, reading)
