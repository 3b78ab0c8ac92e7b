"""SQLite files that are made out of sight, and put in place whole."""

import os
import sqlite3
import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from sqlalchemy import URL, create_engine, exc

from pswsoap.errors import SettingsError
from pswsoap.settings.store_urls import write_url
from pswsoap.store.database import migrations, simulation

COMPANIONS = ("-wal", "-shm")


def url_of(file: Path) -> str:
    return write_url(URL.create("sqlite", database=str(file)))


@contextmanager
def draft_in(folder: Path) -> Iterator[Path]:
    """An empty file that only its owner can read. It is deleted unless it is published."""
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
    """False also for a file that is no sound store, which a restore then refuses."""
    with _reading(backup) as source:
        engine = create_engine("sqlite://", creator=lambda: source)
        with suppress(exc.DatabaseError), engine.connect() as connection:
            return simulation.is_simulated(connection)
    return False


@contextmanager
def _reading(backup: Path) -> Iterator[sqlite3.Connection]:
    """The backup is only read, so it may be on a disk that cannot be written."""
    if not backup.is_file():
        raise SettingsError(f"there is no file {backup}")
    mode = "mode=ro" if Path(f"{backup.resolve()}-wal").exists() else "immutable=1"
    try:
        with closing(sqlite3.connect(f"{backup.resolve().as_uri()}?{mode}", uri=True)) as source:
            yield source
    except sqlite3.Error as error:
        raise SettingsError(f"cannot read {backup} as a backup: {error}") from None


def flaw(draft: Path) -> str | None:
    """Why the file is not a sound store."""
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
    """Have all of it in the one file, and on disk."""
    with closing(sqlite3.connect(draft)) as connection:
        connection.execute("PRAGMA journal_mode=DELETE")
    _flush(draft)


def publish(draft: Path, file: Path) -> None:
    draft.replace(file)
    if sys.platform != "win32":
        _flush(file.parent)


def set_aside(file: Path, kept: Path) -> None:
    """The name is never free, or a service that started just then would begin an empty store."""
    try:
        os.link(file, kept)
    except OSError:  # this file system has no links
        file.rename(kept)
    move_companions(file, kept)


def move_companions(file: Path, kept: Path) -> None:
    """Left where they are, they would be taken for those of the next file with this name."""
    for ending in COMPANIONS:
        if (companion := Path(f"{file}{ending}")).exists():
            companion.rename(f"{kept}{ending}")


def give_to_owner(draft: Path, like: Path) -> None:
    """A command run by root must not shut the service out."""
    if sys.platform != "win32" and os.geteuid() == 0:
        owner = like.stat()
        os.chown(draft, owner.st_uid, owner.st_gid)


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
