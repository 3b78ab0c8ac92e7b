"""Making sure that no service is using a store."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from pswsoap.errors import SettingsError
from pswsoap.store.database import Database, file_of, in_use

if sys.platform != "win32":
    import fcntl


def require_idle(url: str, consequence: str = in_use.NOTHING_DONE) -> None:
    """Raise if another process has the store open. On SQLite, this one must not have it open."""
    if file := file_of(url):
        with alone_with(file, consequence):
            return
    with Database(url, migrates=False) as database:
        database.read(in_use.require_no_sessions, consequence)


@contextmanager
def alone_with(file: Path, consequence: str = in_use.NOTHING_DONE) -> Iterator[None]:
    """Lock an SQLite store's files, or raise if another process has it open, even a frozen one.

    SQLite is not asked, since the store may be too damaged to open.
    """
    with ExitStack() as stack:
        for path in (file, Path(f"{file.resolve()}-shm")):
            with suppress(FileNotFoundError):
                _lock(stack, path, consequence)
        yield


def _lock(stack: ExitStack, path: Path, consequence: str) -> None:
    if sys.platform == "win32":  # which refuses to rename a file that is open
        return
    try:
        opened = stack.enter_context(path.open("r+b"))
    except (PermissionError, IsADirectoryError) as error:
        raise SettingsError(f"cannot write {path}: {error.strerror}") from None
    try:
        fcntl.lockf(opened, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise in_use.error(in_use.lock_holders(path), consequence) from None
