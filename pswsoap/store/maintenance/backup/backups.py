"""Backing up to an SQLite file, whichever database the store is in, and copying to a database."""

from pathlib import Path

from sqlalchemy import Connection, exc

from pswsoap.errors import SettingsError
from pswsoap.store import audit, pauses
from pswsoap.store.database import Database, in_use, migrations
from pswsoap.store.database.errors import words
from pswsoap.store.maintenance import clock
from pswsoap.store.maintenance.backup import files, idleness, tables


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


def copy(url: str, target_url: str, actor: str) -> dict[str, int]:
    """Copy every row to an empty database, or none. Return the number in each table.

    Both stores then have the same queue, so the old one is left paused.
    """
    _require_empty_before_migrating(target_url)
    idleness.require_idle(url)
    with Database(url) as source, Database(target_url) as target:
        target.require_writable()

        def fill(connection: Connection, snapshot: Connection) -> dict[str, int]:
            _require_empty(connection, target.name)
            counts = tables.replace_all(connection, snapshot)
            if source.read(clock.last_beat) != clock.last_beat(snapshot):
                raise in_use.error("a node that has just started", in_use.NOTHING_DONE)
            audit.record(connection, actor, audit.AuditEntry("copy", "the store"), target.now())
            return counts

        counts = source.snapshot(lambda snapshot: target.write(fill, snapshot))
        reason = f"the store was copied to {target.name}"
        source.write(pauses.pause, pauses.Scope(), actor, source.now(), reason)
    return counts


def _require_empty_before_migrating(url: str) -> None:
    try:
        target = Database(url, migrates=False)
    except SettingsError as error:
        raise SettingsError(f"the target: {str(error).removeprefix('store.url: ')}") from None
    with target:
        target.read(_require_empty, target.name)


def _require_empty(connection: Connection, name: str) -> None:
    if used := tables.with_rows(connection):
        raise SettingsError(f"{name} is not empty: it has rows in {', '.join(used)}")
