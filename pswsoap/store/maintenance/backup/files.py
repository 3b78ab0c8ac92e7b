"""Writing an SQLite file under a temporary name, and then putting it in place whole."""

import os
import sqlite3
import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from sqlalchemy import URL, create_engine, exc

from pswsoap.errors import SettingsError
from pswsoap.settings.store_location import write_url
from pswsoap.store.database import migrations, simulation

COMPANIONS = ("-wal", "-shm")


def url_of(file: Path) -> str:
    return write_url(URL.create("sqlite", database=str(file)))


@contextmanager
def draft_in(folder: Path) -> Iterator[Path]:
    """Make an empty file that only its owner can read. It is deleted unless it is published."""
    try:
        with tempfile.TemporaryDirectory(prefix=".pswsoap-", dir=folder) as scratch:
            draft = Path(scratch).absolute() / "store.db"
            draft.touch(mode=0o600)
            yield draft
    except OSError as error:
        raise SettingsError(f"cannot write in {folder}: {error.strerror}") from None


def fill_from(draft: Path, backup: Path) -> None:
    with _reading(backup) as source, closing(sqlite3.connect(draft)) as target:
        source.backup(target)


def holds_simulated(backup: Path) -> bool:
    """Tell whether a backup holds simulated traffic. False if it is no sound store."""
    with _reading(backup) as source:
        engine = create_engine("sqlite://", creator=lambda: source)
        with suppress(exc.DatabaseError), engine.connect() as connection:
            return simulation.is_simulated(connection)
    return False


@contextmanager
def _reading(backup: Path) -> Iterator[sqlite3.Connection]:
    """Open a backup read-only, so that it may be on a disk that cannot be written."""
    if not backup.is_file():
        raise SettingsError(f"there is no file {backup}")
    mode = "mode=ro" if Path(f"{backup.resolve()}-wal").exists() else "immutable=1"
    try:
        with closing(sqlite3.connect(f"{backup.resolve().as_uri()}?{mode}", uri=True)) as source:
            yield source
    except sqlite3.Error as error:
        raise SettingsError(f"cannot read {backup} as a backup: {error}") from None


def flaw(draft: Path) -> str | None:
    """Say why the file is not a sound store, or return None."""
    try:
        with closing(sqlite3.connect(draft)) as connection:
            (verdict,) = connection.execute("PRAGMA integrity_check(1)").fetchone()
            tables = {name for (name,) in connection.execute("SELECT name FROM sqlite_master")}
    except sqlite3.Error as error:
        verdict = str(error)
    if verdict != "ok":
        return f"it is damaged: {' '.join(verdict.split())}"
    return None if migrations.VERSION_TABLE in tables else "it is not a pswsoap store"


def seal(draft: Path) -> None:
    """Merge the write-ahead log into the file, and flush it to disk."""
    with closing(sqlite3.connect(draft)) as connection:
        connection.execute("PRAGMA journal_mode=DELETE")
    _flush(draft)


def publish(draft: Path, file: Path) -> None:
    draft.replace(file)
    if sys.platform != "win32":
        _flush(file.parent)


def set_aside(file: Path, kept: Path) -> None:
    """Give a store a second name, under which it is kept.

    Its first name is never free, or a service that started just then would begin an empty store.
    """
    try:
        os.link(file, kept)
    except OSError:  # this file system has no links
        file.rename(kept)
    move_companions(file, kept)


def move_companions(file: Path, kept: Path) -> None:
    """Move SQLite's side files, or the next store with this name would take them for its own."""
    for ending in COMPANIONS:
        if (companion := Path(f"{file}{ending}")).exists():
            companion.rename(f"{kept}{ending}")


def give_to_owner(draft: Path, like: Path) -> None:
    """Set a file's owner, so that a command run by root does not lock the service out."""
    if sys.platform != "win32" and os.geteuid() == 0:
        owner = like.stat()
        os.chown(draft, owner.st_uid, owner.st_gid)


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
