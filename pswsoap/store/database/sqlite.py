"""SQLite, with a write-ahead log."""

import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, create_engine, event, exc

from pswsoap.errors import SettingsError
from pswsoap.settings.store_urls import read_url, write_url
from pswsoap.store.database import migrations
from pswsoap.store.database.kind import PATIENCE, Kind
from pswsoap.store.database.write_queue import WriteQueue

_OLDEST = (3, 35)  # the first with RETURNING
_LOG_BYTES = 20 * 2**20  # a little more than the log holds between two checkpoints
_MOMENT = 0.1  # seconds
_PRAGMAS = (
    "synchronous=FULL",
    "fullfsync=ON",
    "secure_delete=ON",
    "temp_store=MEMORY",  # a statement's own journal would spill to a file
    "cache_size=-16000",  # kB
    "wal_autocheckpoint=4000",  # pages: one that many commits touch is then copied less often
    f"journal_size_limit={_LOG_BYTES}",
)


class Sqlite(Kind):
    def __init__(self, url: str) -> None:
        self._address = _address(url)
        _require_features()
        self.path = self.path_in(url)
        self.name = write_url(self._address.set(query={}))
        # SQLite has one writer at a time. Queueing for one connection beats its busy loop.
        self.writer, self.reader = self._engine(size=1), self._engine(size=8)
        for engine in (self.writer, self.reader):
            event.listen(engine, "connect", _prepare)
        self._queue = WriteQueue(self.path)

    @staticmethod
    def path_in(url: str) -> Path:
        return Path(_address(url).database or "").absolute()

    def create(self) -> None:
        try:
            if not self.path.exists():
                self.path.touch(mode=0o600)  # it will hold one-time passwords
        except OSError as error:
            raise SettingsError(f"store.url: cannot create {self.path}: {error.strerror}") from None

    @contextmanager
    def turn(self, connection: Connection) -> Iterator[None]:
        """The wait in the queue and the wait for SQLite's own lock share one time limit."""
        started = time.monotonic()
        with self._queue.turn(PATIENCE):
            waited = time.monotonic() - started
            with _patience(connection, PATIENCE - waited) if waited > _MOMENT else nullcontext():
                yield

    def begin(self, connection: Connection) -> None:
        connection.exec_driver_sql("BEGIN IMMEDIATE")

    def begin_snapshot(self, connection: Connection) -> None:
        connection.exec_driver_sql("BEGIN")

    def now(self) -> float:
        return time.time()

    def read_clock(self, connection: Connection) -> None:
        """All who share the file share a host, and its clock."""

    @contextmanager
    def onlooker(self) -> Iterator[Connection]:
        engine = self._engine(size=1)  # which leaves the journal mode alone
        try:
            with engine.connect() as connection:
                yield connection
        finally:
            engine.dispose()

    def obstacle(self) -> str | None:
        if not os.access(self.path, os.F_OK):
            if os.access(self.path.parent, os.W_OK | os.X_OK):
                return None
            return f"cannot create {self.path}: no such writable folder"
        for path in (self.path, self._beside("-wal"), self._beside("-shm"), self.path.parent):
            if path.exists() and not os.access(path, os.W_OK):
                return f"the store is read-only: this user may not write to {path}"
        return self._rehearse()

    def is_refusal(self, error: BaseException | None) -> bool:
        return _code(error) & 0xFF in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR)

    def is_rolled_back(self, error: BaseException | None) -> bool:
        # The log's last frame is what commits, and it was not written. A failed flush is different.
        unwritten = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR_WRITE, sqlite3.SQLITE_READONLY)
        return _code(error) in unwritten

    def tidy(self, always: bool) -> None:
        log = self._beside("-wal")
        if log.exists() and log.stat().st_size > (0 if always else _LOG_BYTES):
            self._empty_log()

    def scrub(self) -> bool:
        give_up = time.monotonic() + PATIENCE
        while not (emptied := self._empty_log()) and time.monotonic() < give_up:
            time.sleep(0.2)
        return emptied

    def close(self) -> None:
        super().close()
        self._queue.close()

    def _engine(self, size: int) -> Engine:
        return create_engine(
            self._address,
            connect_args={"timeout": PATIENCE, "isolation_level": None},
            pool_size=size,
            max_overflow=0,
            pool_timeout=2 * PATIENCE,
            pool_use_lifo=True,
            hide_parameters=True,
        )

    def _beside(self, suffix: str) -> Path:
        return Path(f"{self.path.resolve()}{suffix}")

    def _rehearse(self) -> str | None:
        """Make a write and take it back."""
        try:
            with self.onlooker() as connection:
                migrations.is_behind(connection)
                connection.exec_driver_sql("PRAGMA busy_timeout=0")
                self.begin(connection)
                connection.exec_driver_sql("PRAGMA user_version=0")
        except exc.OperationalError as error:
            if _code(error.orig) & 0xFF == sqlite3.SQLITE_READONLY:
                return "the store is read-only"
            if _code(error.orig) & 0xFF != sqlite3.SQLITE_BUSY:  # another process is writing it
                raise
        return None

    def _empty_log(self) -> bool:
        """Writers are shut out while this waits for readers, so it waits only for a moment."""
        with self.reader.connect() as connection, closing(WriteQueue(self.path)) as queue:
            run = connection.exec_driver_sql
            run("PRAGMA wal_checkpoint(PASSIVE)").all()  # most of the copying, with no lock
            with queue.turn(10 * _MOMENT), _patience(connection, _MOMENT):
                return not run("PRAGMA wal_checkpoint(TRUNCATE)").one().busy


@contextmanager
def _patience(connection: Connection, seconds: float) -> Iterator[None]:
    """Wait only this long for SQLite's lock."""
    connection.exec_driver_sql(f"PRAGMA busy_timeout={max(0, round(seconds * 1000))}")
    try:
        yield
    finally:
        if not connection.invalidated:
            connection.exec_driver_sql(f"PRAGMA busy_timeout={round(PATIENCE * 1000)}")


def _address(url: str) -> URL:
    try:
        address = read_url(url)
    except (exc.ArgumentError, ValueError):
        address = URL.create("none")
    if address.get_backend_name() != "sqlite" or address.database in (None, "", ":memory:"):
        raise SettingsError("store.url: must be sqlite:///FILE or postgresql://USER@HOST/DATABASE")
    return address


def _require_features() -> None:
    ours = f"this Python has SQLite {sqlite3.sqlite_version}"
    advice = "use a newer Python build, or PostgreSQL"
    if sqlite3.sqlite_version_info < _OLDEST:
        raise SettingsError(f"{ours}, and the store needs 3.35 or later; {advice}")
    with closing(sqlite3.connect(":memory:")) as connection:
        try:
            connection.execute("SELECT * FROM json_each('[]')")
        except sqlite3.OperationalError:
            raise SettingsError(f"{ours} without JSON, which the store needs; {advice}") from None


def _prepare(connection: sqlite3.Connection, record: Any) -> None:
    # Switching to WAL does not wait for a lock, so of two processes on a new file one must retry.
    give_up = time.monotonic() + PATIENCE
    while True:
        try:
            connection.execute("PRAGMA journal_mode=WAL")
            break
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > give_up:
                raise
            time.sleep(0.02)
    for pragma in _PRAGMAS:
        connection.execute(f"PRAGMA {pragma}")


def _code(error: BaseException | None) -> int:
    """The extended result code, whose low byte is the primary one."""
    return getattr(error, "sqlite_errorcode", 0)
