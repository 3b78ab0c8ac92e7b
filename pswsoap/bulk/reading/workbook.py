"""Has a workbook read by `sheets`, in a process of its own with bounded memory and time.

A file of 5 kB can describe a sheet that fills any memory.
"""

import io
import pickle
import subprocess
import sys
import zipfile
from contextlib import suppress
from dataclasses import replace

from pswsoap.bulk.reading.table import MOST_CELLS, MOST_UNPACKED, Table, too_large
from pswsoap.errors import LimitExceeded, UnreadableInput
from pswsoap.limits import MIB

TOO_VAST = (
    f"a sheet spans more than {MOST_CELLS:,} cells; delete any stray cells far from the list, "
    "pick another sheet with --sheet, or save the list as CSV"
)

_ZIP = b"PK\x03\x04"
_COMPOUND = b"\xd0\xcf\x11\xe0"
_MOST_SECONDS = 120
_MOST_MEMORY = 1536 * MIB


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _COMPOUND))


def read(data: bytes, sheet: str | None) -> Table:
    if data.startswith(_ZIP) and _unpacked_size(data) > MOST_UNPACKED:
        raise too_large(f"{MOST_UNPACKED // MIB} MiB when unpacked")
    # -P keeps a stray csv.py or random.py in the current folder from being imported.
    command = [sys.executable, "-P", "-m", "pswsoap.bulk.reading.sheets"]
    request = pickle.dumps((data, sheet))
    try:
        done = subprocess.run(command, input=request, capture_output=True, timeout=_MOST_SECONDS)
    except subprocess.TimeoutExpired:
        raise LimitExceeded(f"the workbook was not read in {_MOST_SECONDS} seconds") from None
    if done.returncode:
        raise LimitExceeded(f"the workbook is damaged, or {TOO_VAST}")
    answer: Table | UnreadableInput = pickle.loads(done.stdout)
    if isinstance(answer, UnreadableInput):
        raise answer
    return replace(answer, is_xls=data.startswith(_COMPOUND))


def limit_memory() -> None:
    if sys.platform != "win32":
        import resource

        with suppress(ValueError, OSError):  # a lower limit is in force, or there can be none
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_AS, (_MOST_MEMORY, _MOST_MEMORY))


def _unpacked_size(data: bytes) -> int:
    """Return the size that the archive declares. One that lies meets the process's limits."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return sum(entry.file_size for entry in archive.infolist())
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        raise UnreadableInput("the workbook is damaged or cut short; save it again") from None
