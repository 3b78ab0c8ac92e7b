"""Connections and transactions. A write that returns is on disk."""

import os
import sqlite3
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

from sqlalchemy import URL, Connection, Engine, create_engine, event, exc, make_url

from pswsoap.errors import OutcomeUnknown, SettingsError, Unavailable
from pswsoap.store import migrations

P = ParamSpec("P")
T = TypeVar("T")
Work = Callable[Concatenate[Connection, P], T]

_PATIENCE = 5  # seconds to wait for a lock or a connection before saying that the store is down
_TRIES = 3
_OUTAGES = (exc.OperationalError, exc.InterfaceError, exc.InternalError, exc.TimeoutError)
_DEADLOCK = "40P01"
_SQLITE_PRAGMAS = (
    "synchronous=FULL",
    "fullfsync=ON",
    "secure_delete=ON",
    "temp_store=MEMORY",  # a statement's own journal would spill to a file
    "cache_size=-16000",  # kB
    "wal_autocheckpoint=4000",  # pages: one that many commits touch is then copied less often
)
_POSTGRES_OPTIONS = {
    "connect_timeout": _PATIENCE,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "keepalives_count": 3,
    "tcp_user_timeout": 30_000,
}


class StoreUnavailable(Unavailable):
    """Nothing was written."""


class CommitUncertain(OutcomeUnknown):
    """The commit itself failed, so it may or may not have happened."""


STORE_ERRORS = (StoreUnavailable, CommitUncertain)


class Database:
    """Opens the store, creating or migrating it as needed. Safe to share between threads."""

    def __init__(self, url: str) -> None:
        address = _address(url)
        self.name = address.set(query={}).render_as_string(hide_password=True)
        self._is_sqlite = address.get_backend_name() == "sqlite"
        if self._is_sqlite:
            _create_file(Path(address.database or ""))
            # SQLite has one writer at a time. Queueing for one connection beats its busy loop.
            self._writer, self._reader = _sqlite(address, size=1), _sqlite(address, size=8)
        else:
            self._writer = self._reader = _postgres(address)
        try:
            if self.read(migrations.is_behind):
                self.write(migrations.upgrader())
        except exc.DatabaseError as error:
            raise SettingsError(f"cannot use {self.name}: {_words(error)}") from None

    def write(self, work: Work[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Run `work` in a transaction. It may be run again if that had to be rolled back."""
        return self._run(self._writer, True, lambda connection: work(connection, *args, **kwargs))

    def read(self, work: Work[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        return self._run(self._reader, False, lambda connection: work(connection, *args, **kwargs))

    def scrub(self) -> None:
        """Empty SQLite's write-ahead log, which still holds copies of deleted rows."""
        if self._is_sqlite:
            self.read(lambda c: c.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)").all())

    def close(self) -> None:
        self._reader.dispose()
        self._writer.dispose()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _run(self, engine: Engine, writes: bool, work: Callable[[Connection], T]) -> T:
        tries = _TRIES
        while True:
            tries -= 1
            try:
                with engine.connect() as connection:
                    return self._transact(connection, work) if writes else work(connection)
            except _OUTAGES as error:
                if not tries or not _is_passing(error):
                    raise StoreUnavailable(f"the store is unavailable: {_words(error)}") from None

    def _transact(self, connection: Connection, work: Callable[[Connection], T]) -> T:
        if self._is_sqlite:
            connection.exec_driver_sql("BEGIN IMMEDIATE")
        result = work(connection)
        try:
            connection.commit()
        except exc.DBAPIError as error:
            connection.invalidate()  # else the pool would take it back with the transaction open
            raise CommitUncertain(f"the store failed while committing: {_words(error)}") from None
        return result


def missing_file(url: str) -> Path | None:
    """The SQLite file that opening this store would create."""
    address = _address(url)
    path = Path(address.database or "")
    return path.absolute() if address.get_backend_name() == "sqlite" and not path.exists() else None


def probe(url: str) -> None:
    """Raise if the store could not be opened. Nothing is created or migrated."""
    if path := missing_file(url):
        if not os.access(path.parent, os.W_OK):
            raise SettingsError(f"store.url: cannot create {path}: no such writable folder")
        return
    address = _address(url)
    engine = _sqlite(address, 1) if address.get_backend_name() == "sqlite" else _postgres(address)
    try:
        with engine.connect() as connection:
            migrations.is_behind(connection)
    except exc.DBAPIError as error:
        raise SettingsError(f"store.url: cannot open the store: {_words(error)}") from None
    finally:
        engine.dispose()


def _address(url: str) -> URL:
    try:
        address = make_url(url)
    except (exc.ArgumentError, ValueError):
        address = URL.create("none")
    if address.get_backend_name() in ("postgres", "postgresql"):
        return address.set(drivername="postgresql+psycopg")
    if address.get_backend_name() == "sqlite" and address.database not in (None, "", ":memory:"):
        return address
    raise SettingsError("store.url: must be sqlite:///FILE or postgresql://USER@HOST/DATABASE")


def _create_file(path: Path) -> None:
    try:
        if not path.exists():
            path.touch(mode=0o600)  # it will hold one-time passwords
    except OSError as error:
        raise SettingsError(f"store.url: cannot create {path}: {error.strerror}") from None


def _sqlite(address: URL, size: int) -> Engine:
    engine = create_engine(
        address,
        connect_args={"timeout": _PATIENCE, "isolation_level": None},
        pool_size=size,
        max_overflow=0,
        pool_timeout=2 * _PATIENCE,
        pool_use_lifo=True,
        hide_parameters=True,
    )
    event.listen(engine, "connect", _prepare_sqlite)
    return engine


def _prepare_sqlite(connection: sqlite3.Connection, record: Any) -> None:
    # Switching to WAL does not wait for a lock, so of two processes on a new file one must retry.
    give_up = time.monotonic() + _PATIENCE
    while True:
        try:
            connection.execute("PRAGMA journal_mode=WAL")
            break
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > give_up:
                raise
            time.sleep(0.02)
    for pragma in _SQLITE_PRAGMAS:
        connection.execute(f"PRAGMA {pragma}")


def _postgres(address: URL) -> Engine:
    options = {key: value for key, value in _POSTGRES_OPTIONS.items() if key not in address.query}
    try:
        engine = create_engine(
            address,
            connect_args=options,
            isolation_level="READ COMMITTED",
            pool_size=10,
            pool_timeout=2 * _PATIENCE,
            pool_use_lifo=True,
            hide_parameters=True,
        )
    except ImportError:
        raise SettingsError("PostgreSQL needs a driver: install pswsoap[postgres]") from None
    event.listen(engine, "connect", _prepare_postgres)
    return engine


def _prepare_postgres(connection: Any, record: Any) -> None:
    # A frozen node must not keep its locks, nor leave callers hanging until it has lost them.
    # And no default may turn durability off.
    connection.execute(f"SET lock_timeout = '{2 * _PATIENCE}s'")
    connection.execute("SET idle_in_transaction_session_timeout = '60s'")
    connection.execute(
        "SELECT set_config('synchronous_commit', 'on', false) "
        "WHERE current_setting('synchronous_commit') = 'off'"
    )
    connection.commit()


def _is_passing(error: exc.SQLAlchemyError) -> bool:
    """A deadlock, or a pooled connection from before the database was restarted."""
    if not isinstance(error, exc.DBAPIError):
        return False
    return error.connection_invalidated or getattr(error.orig, "sqlstate", None) == _DEADLOCK


def _words(error: exc.SQLAlchemyError) -> str:
    """The first line only: the following ones may quote a row."""
    return str(getattr(error, "orig", None) or "no connection came free").partition("\n")[0]
