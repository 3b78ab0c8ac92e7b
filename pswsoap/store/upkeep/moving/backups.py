"""Backing up. A backup is one SQLite file, whichever database the store is in."""

from pathlib import Path

from sqlalchemy import Connection, exc

from pswsoap.errors import SettingsError
from pswsoap.store.database import Database, migrations
from pswsoap.store.database.errors import words
from pswsoap.store.upkeep.moving import files, tables


def back_up(url: str, file: Path) -> None:
    """Write the store as it is at one moment. The store is only read, and never migrated."""
    if file.exists() or file.is_symlink():
        raise SettingsError(f"{file} exists, and a backup never replaces a file")
    with Database(url, migrates=False) as database, files.draft_in(file.parent) as draft:
        try:
            _write(database, draft)
        except exc.DatabaseError as error:
            raise SettingsError(f"no backup was made: {words(error)}") from None
        if flaw := files.flaw(draft):
            raise SettingsError(f"no backup was made of {database.name}, as {flaw}")
        files.seal(draft)
        files.publish(draft, file)


def _write(database: Database, draft: Path) -> None:
    if database.file:
        database.read(_vacuum_into, draft)
    elif database.read(migrations.is_behind):
        raise SettingsError(
            f"{database.name} is empty, or has the format of an older pswsoap; "
            "back it up with that release, or with pg_dump"
        )
    else:
        with Database(files.url_of(draft)) as target:
            database.snapshot(lambda source: target.write(tables.replace_all, source))


def _vacuum_into(connection: Connection, draft: Path) -> None:
    """Copy an SQLite store. Unlike a copy of its pages, this holds nothing that was erased."""
    connection.exec_driver_sql("VACUUM INTO ?", (str(draft),))
