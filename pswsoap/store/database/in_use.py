"""Finding the other processes that have the store open, before a migration, a restore or a copy.

It needs nothing of them, so it also finds those that are idle, frozen or of an earlier release.
Whoever has an SQLite store open holds a lock on its file. PostgreSQL lists its sessions.
"""

import os
import random
import re
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from sqlalchemy import Connection, exc, text

from pswsoap.errors import SettingsError
from pswsoap.store.database import migrations
from pswsoap.store.database.backend import PATIENCE, DatabaseBackend

NOT_MIGRATED = "it cannot be migrated, as an older pswsoap would misread the new format"
NOTHING_DONE = "nothing was done"

_FORMAT_ZERO = int.from_bytes(b"ps\0\0")
_FORMAT = _FORMAT_ZERO + int(migrations.REVISIONS[-1])
_PROCESS = secrets.randbits(31)

REGISTER = f"SELECT pg_advisory_lock_shared({_FORMAT}, {_PROCESS})"
"""Each of our sessions holds this lock, whose keys show its release's format and its process."""

# Releases up to format 0011 do not register, and are known by their name. The first release gives
# none, and a URL may give another. Those are known by their pool: connections that are in a
# transaction or just out of one. A lone one that has been idle for a while is some other program's.
_SESSIONS = text(f"""
    SELECT coalesce(host(client_addr), 'the database''s own host'), pid FROM (
        SELECT *, count(*) FILTER (WHERE is_pooled) OVER (PARTITION BY client_addr) AS pool_size
        FROM pg_stat_activity LEFT JOIN (
            SELECT pid, classid AS format, objid AS process FROM pg_locks
            WHERE locktype = 'advisory' AND objsubid = 2
              AND classid BETWEEN {_FORMAT_ZERO} AND {_FORMAT_ZERO + 9999}
        ) registered USING (pid), LATERAL (
            SELECT format IS NULL AND (
                query IN ('COMMIT', 'ROLLBACK', 'DEALLOCATE ALL')
                OR application_name = '' AND state <> 'idle'
            ) AS is_pooled
        ) unregistered
        WHERE datname = current_database()
          AND has_table_privilege(usesysid, to_regclass('{migrations.VERSION_TABLE}'), 'UPDATE')
    ) sessions
    WHERE CASE WHEN format IS NULL
               THEN application_name = 'pswsoap'
                    OR is_pooled AND pool_size > 1
                    OR is_pooled AND state_change > statement_timestamp() - interval '2 s'
               WHEN :only_older THEN format < {_FORMAT}
               ELSE process <> {_PROCESS} END
    ORDER BY 1, 2
""")


class StoreInUse(SettingsError):
    """Another process has the store open."""


def error(who: str, consequence: str) -> StoreInUse:
    """Build the error that names who has the store open, and what could not be done."""
    return StoreInUse(
        f"the store is in use by {who}, so {consequence}; stop the service on every node, and any "
        "running `pswsoap bulk`, and try again"
    )


def retry(attempt: Callable[[], object]) -> None:
    """Repeat an attempt for a few seconds, to outlast a process that is just starting or ending."""
    give_up = time.monotonic() + PATIENCE
    while True:
        try:
            attempt()
        except StoreInUse:
            if time.monotonic() > give_up:
                raise
            time.sleep(random.uniform(0.02, 0.2))  # those that keep each other out must drift apart
        else:
            return


def require_no_older_sessions(connection: Connection) -> None:
    require_no_sessions(connection, NOT_MIGRATED, only_older=True)


def require_no_sessions(connection: Connection, consequence: str, only_older: bool = False) -> None:
    """Raise if another process stays connected to a PostgreSQL store."""

    def look() -> None:
        connection.execute(text("SELECT pg_stat_clear_snapshot()"))
        by_host: dict[str, list[str]] = {}
        for host, pid in connection.execute(_SESSIONS, {"only_older": only_older}):
            by_host.setdefault(host, []).append(str(pid))
        if by_host:
            hosts = (f"{host} (backend {', '.join(pids)})" for host, pids in by_host.items())
            raise error(f"PostgreSQL sessions from {' and '.join(hosts)}", consequence)

    retry(look)


@contextmanager
def exclusive(sqlite: DatabaseBackend, file: Path) -> Iterator[None]:
    """Let only the writing connection have an SQLite store open, or raise if another has it."""
    sqlite.reader.dispose()
    try:
        with sqlite.writer.connect() as connection:
            connection.exec_driver_sql("PRAGMA busy_timeout=0")
            connection.exec_driver_sql("PRAGMA locking_mode=EXCLUSIVE")
            try:
                connection.exec_driver_sql("BEGIN IMMEDIATE")  # the lock outlasts the transaction
            except exc.OperationalError as failure:
                if getattr(failure.orig, "sqlite_errorname", "").startswith("SQLITE_BUSY"):
                    raise error(lock_holders(file), NOT_MIGRATED) from None
                raise
        yield
    finally:
        sqlite.writer.dispose()


def lock_holders(file: Path) -> str:
    """Name the other processes that hold a lock on the file. Only Linux tells which they are."""
    try:
        lock = rf"^\d+: POSIX +\w+ +\w+ +([1-9]\d*) \w+:\w+:{file.stat().st_ino} "
        pids = set(map(int, re.findall(lock, Path("/proc/locks").read_text(), re.MULTILINE)))
    except OSError:
        pids = set()
    others = ", ".join(map(str, sorted(pids - {os.getpid()})))
    return f"process {others}" if others else "another process"
