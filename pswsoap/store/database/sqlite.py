"""SQLite, with a write-ahead log.

Up to SQLite 3.51.2, a checkpoint that runs beside a commit can corrupt the file (the "WAL-reset
bug"). So there are only two: `_checkpoint`, under SQLite's write lock, and SQLite's own when the
last connection closes, under its exclusive lock. The write queue is no guard, as a writer may go
on without a turn. Nor are FULL, RESTART and TRUNCATE, which go on without the lock if it is busy.

Erased rows leave copies in the log, and remnants in pages (see `sqlite_files`). `scrub` clears the
whole file of both. A store that has had secret texts has `user_version` 1, and there each
checkpoint, by any process, clears the pages that it copies. Other stores pay nothing for this.
"""

import os
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, create_engine, event, exc

from pswsoap.errors import SettingsError
from pswsoap.settings.store_location import read_url, write_url
from pswsoap.store.database import migrations
from pswsoap.store.database.backend import PATIENCE, DatabaseBackend
from pswsoap.store.database.errors import StoreUnavailable
from pswsoap.store.database.sqlite_files import PageFile
from pswsoap.store.database.write_queue import WriteQueue

_OLDEST = (3, 35)  # the first with RETURNING
_LOG_BYTES = 16 * 2**20  # between checkpoints: a page that many commits touch is copied only once
_SHORT_WAIT = 0.1  # seconds
_READER_PAUSES = (0, 0.02, 0.08)  # seconds for reads to end, while writers are shut out
_SCRUB_PAGES = 2048  # at a time, between which others may write
_PRAGMAS = (
    "synchronous=FULL",
    "fullfsync=ON",
    "secure_delete=ON",
    "temp_store=MEMORY",  # a statement's own journal would spill to a file
    "cache_size=-16000",  # kB
    "wal_autocheckpoint=0",  # it would run after the commit has released the write lock
    f"journal_size_limit={_LOG_BYTES}",  # so a longer file means that a checkpoint is due
)


class Sqlite(DatabaseBackend):
    """A store in one SQLite file."""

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
        self._log = self._beside("-wal")
        self._next_checkpoint = 0.0
        self._has_written = False
        self._first_scrub = self._scrub_steps()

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
    def write_turn(self, connection: Connection) -> Iterator[None]:
        """Wait in the write queue, and make a checkpoint if one is due.

        The wait in the queue and the wait for SQLite's own lock share one time limit.
        """
        started, self._has_written = time.monotonic(), True
        with self._queue.turn(PATIENCE):
            if started > self._next_checkpoint and self._is_log_full():
                with suppress(StoreUnavailable), self._checkpoint():
                    pass  # if it fails, the write may pass even so
                self._next_checkpoint = time.monotonic() + _SHORT_WAIT
            waited = time.monotonic() - started
            with (
                _busy_timeout(connection, PATIENCE - waited)
                if waited > _SHORT_WAIT
                else nullcontext()
            ):
                yield

    def begin(self, connection: Connection) -> None:
        connection.exec_driver_sql("BEGIN IMMEDIATE")

    def begin_snapshot(self, connection: Connection) -> None:
        connection.exec_driver_sql("BEGIN")

    def now(self) -> float:
        return time.time()

    def read_clock(self, connection: Connection) -> None:
        """Do nothing: all who share the file share a host, and its clock."""

    @contextmanager
    def passive_connection(self) -> Iterator[Connection]:
        engine = self._engine(size=1)  # which leaves the journal mode alone
        try:
            with engine.connect() as connection:
                yield connection
        finally:
            engine.dispose()

    def why_not_writable(self) -> str | None:
        if not os.access(self.path, os.F_OK):
            if os.access(self.path.parent, os.W_OK | os.X_OK):
                return None
            return f"cannot create {self.path}: no such writable folder"
        for path in (self.path, self._log, self._beside("-shm"), self.path.parent):
            if path.exists() and not os.access(path, os.W_OK):
                return f"the store is read-only: this user may not write to {path}"
        return self._try_write()

    def is_refusal(self, error: BaseException | None) -> bool:
        return _code(error) & 0xFF in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR)

    def is_rolled_back(self, error: BaseException | None) -> bool:
        # The log's last frame is what commits, and it was not written. A failed flush is different.
        unwritten = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR_WRITE, sqlite3.SQLITE_READONLY)
        return _code(error) in unwritten

    def tidy(self, always: bool) -> None:
        if not always:
            if self._is_log_full():
                self._empty_log()
            return
        self._note_secrets()
        if self._empty_log():
            # Once, and a little at a time: for what was written before, or left by a crash.
            until = time.monotonic() + 5 * _SHORT_WAIT
            try:
                while next(self._first_scrub, False) and time.monotonic() < until:
                    pass
            except Exception:  # which has ended the generator
                self._first_scrub = self._scrub_steps()
                raise

    def scrub(self) -> bool:
        give_up = time.monotonic() + PATIENCE
        for has_advanced in self._scrub_steps():
            if has_advanced:
                give_up = time.monotonic() + PATIENCE
            elif time.monotonic() < give_up:
                time.sleep(0.2)
            else:
                return False
        return True

    def close(self) -> None:
        if self._has_written:
            self._has_written = False
            # SQLite's own last checkpoint leaves the remnants. And if two processes close at
            # once, neither makes it, and the log stays.
            with suppress(StoreUnavailable, exc.SQLAlchemyError), self._connect() as own:
                if _has_secrets(own):
                    self._empty_log()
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

    def _try_write(self) -> str | None:
        """Make a write and roll it back. Return why it was refused, if it was."""
        try:
            with self.passive_connection() as connection:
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

    def _is_log_full(self) -> bool:
        try:
            return self._log.stat().st_size > _LOG_BYTES
        except OSError:
            return False

    @contextmanager
    def _checkpoint(self) -> Iterator[sqlite3.Connection | None]:
        """Take the write lock, and copy the log into the file.

        Yield the connection that holds the lock. Yield None if another writer has it, or if a
        reader keeps a part of the log from being copied.
        """
        # A connection cannot make a checkpoint inside its own transaction.
        with self._connect() as holder, self._connect() as copier:
            is_copied = False
            if _try_begin(holder):
                busy, frames, copied = copier.execute("PRAGMA wal_checkpoint").fetchone()
                is_copied = not busy and copied == frames
                if is_copied and _has_secrets(holder):
                    pages = PageFile(self.path, holder)
                    with suppress(sqlite3.NotSupportedError):  # `tidy` reports it
                        pages.zero_remnants(set(pages.in_log(self._log, frames)))
            yield holder if is_copied else None

    @contextmanager
    def _connect(self) -> Iterator[sqlite3.Connection]:
        """Open a connection outside the pools, which waits only a moment for a lock."""
        address = f"{self.path.as_uri()}?mode=rw"
        with (
            _as_unavailable(),
            closing(sqlite3.connect(address, timeout=_SHORT_WAIT, uri=True)) as own,
        ):
            _prepare(own, None)
            yield own

    def _note_secrets(self) -> None:
        """Mark the file as one whose checkpoints must clear remnants. No reader prevents that."""
        with self._connect() as own:
            if not _has_secrets(own):
                with self.writer.connect(), self._queue.turn(10 * _SHORT_WAIT):
                    if _try_begin(own):
                        own.execute("PRAGMA user_version=1")
                        own.commit()

    def _empty_log(self, zeroing: Sequence[int] = ()) -> bool:
        """Checkpoint the log and truncate it. Return False if another connection prevents that.

        It ends with a commit, which makes every connection drop its cache. Else one could write
        back the remnants that have been zeroed.
        """
        with self.writer.connect(), self._queue.turn(10 * _SHORT_WAIT):
            for pause in _READER_PAUSES:
                with self._checkpoint():
                    time.sleep(pause)
                # A write that begins when all is copied starts the log anew, unless it is in use.
                with self._checkpoint() as holder:
                    if not holder:
                        continue
                    pages = PageFile(self.path, holder)
                    pages.zero_remnants(zeroing)
                    holder.execute("PRAGMA journal_size_limit=0")
                    holder.execute(f"PRAGMA user_version={_has_secrets(holder):d}")
                    holder.commit()
                    if all(number == 1 for number in pages.in_log(self._log)):
                        return True
        return False

    def _scrub_steps(self) -> Iterator[bool]:
        """Clear the files of all that was erased before the first step.

        Yield whether each step succeeded. One that did not is tried again.
        """
        while not self._empty_log():
            yield False
        with self._connect() as connection:
            pages = PageFile(self.path, connection)
        for first in range(1, pages.count + 1, _SCRUB_PAGES):
            with _as_unavailable():
                if numbers := pages.with_remnants(range(first, first + _SCRUB_PAGES)):
                    while not self._empty_log(numbers):
                        yield False
                    pages.flush()
            yield True


@contextmanager
def _as_unavailable() -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        raise StoreUnavailable(f"the store's files cannot be tidied: {error}") from None


def _has_secrets(connection: sqlite3.Connection) -> bool:
    return bool(connection.execute("PRAGMA user_version").fetchone()[0])


def _try_begin(connection: sqlite3.Connection) -> bool:
    try:
        connection.execute("BEGIN IMMEDIATE")
    except sqlite3.OperationalError as error:
        if _code(error) & 0xFF != sqlite3.SQLITE_BUSY:
            raise
    return connection.in_transaction


@contextmanager
def _busy_timeout(connection: Connection, seconds: float) -> Iterator[None]:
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
    """Return an error's extended result code, whose low byte is the primary one."""
    return getattr(error, "sqlite_errorcode", 0)
