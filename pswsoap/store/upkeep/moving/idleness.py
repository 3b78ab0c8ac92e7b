"""Making sure that no service is using a store."""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from pswsoap.errors import SettingsError
from pswsoap.store.database import Database, file_of
from pswsoap.store.upkeep import clock

if sys.platform != "win32":
    import fcntl


def in_use() -> SettingsError:
    return SettingsError(
        "the store is in use, so nothing was done; stop the service on every node, and any "
        "running `pswsoap bulk`, and try again"
    )


def require_idle(url: str) -> None:
    """Call it while this process does not have the store open."""
    if file := file_of(url):
        with alone_with(file):
            return
    with Database(url) as database:
        _await_silence(database)


@contextmanager
def alone_with(file: Path) -> Iterator[None]:
    """Whoever has an SQLite store open holds locks on these files, even if it is frozen.

    SQLite is not asked, since the store may be too damaged to open.
    """
    with ExitStack() as stack:
        for path in (file, Path(f"{file.resolve()}-shm")):
            with suppress(FileNotFoundError):
                _lock(stack, path)
        yield


def _lock(stack: ExitStack, path: Path) -> None:
    if sys.platform == "win32":  # which refuses to rename a file that is open
        return
    try:
        opened = stack.enter_context(path.open("r+b"))
    except (PermissionError, IsADirectoryError) as error:
        raise SettingsError(f"cannot write {path}: {error.strerror}") from None
    try:
        fcntl.lockf(opened, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise in_use() from None


def _await_silence(database: Database) -> None:
    """A pooler hides who is connected, but a node that is running cannot hide its pulse."""
    beat = database.read(clock.last_beat)
    age = clock.longest_rest() if beat is None else max(0, database.now() - beat)
    give_up = time.monotonic() + clock.longest_rest() - age
    while time.monotonic() < give_up:
        time.sleep(0.1)
        if database.read(clock.last_beat) != beat:
            raise in_use()
