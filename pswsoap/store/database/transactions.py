"""Transactions. A write that returns is on disk, and no call waits for ever."""

import logging
import re
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, Self, TypeVar
from weakref import WeakKeyDictionary

from sqlalchemy import Connection, exc

from pswsoap.errors import SettingsError
from pswsoap.store.database import in_use, migrations
from pswsoap.store.database.backend import PATIENCE, DatabaseBackend
from pswsoap.store.database.errors import CommitUncertain, StoreUnavailable, words
from pswsoap.store.database.sqlite import Sqlite

log = logging.getLogger(__name__)

P = ParamSpec("P")
T = TypeVar("T")
Work = Callable[Concatenate[Connection, P], T]

_TRIES = 3
_OUTAGES = (exc.OperationalError, exc.InterfaceError, exc.InternalError, exc.TimeoutError)
_DEADLOCK = "40P01"
_OBSERVATIONS = "observations"  # a key of `Connection.info`
_POSTGRES = re.compile(r"postgres(ql)?(\+\w+)?://")

last_call: WeakKeyDictionary[threading.Thread, float] = WeakKeyDictionary()
"""When each thread last began a call, by the monotonic clock: a sign that it is not stuck."""


class Database:
    """Opens the store, creating or migrating it as needed. Safe to share between threads.

    Every call then checks the store's format first, and raises `NewerFormat` if it has moved on.
    """

    def __init__(self, url: str, *, migrates: bool = True) -> None:
        self._backend = _backend_for(url)
        self.name = self._backend.name
        self._checks_format = False
        self.refused_at: float | None = None
        """When a write last failed for lack of room or rights, by the monotonic clock."""
        self.observer: Callable[[Any], None] = lambda observation: None
        """Is called with whatever a committed write has passed to `observe_on_commit`."""
        try:
            self._open(migrates)
        except BaseException:
            self.close()
            raise

    @property
    def file(self) -> Path | None:
        """The SQLite file, or None on PostgreSQL."""
        return self._backend.path if isinstance(self._backend, Sqlite) else None

    def write(self, work: Work[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Run `work` in a transaction. It may be run again if that had to be rolled back."""
        observations: list[object] = []

        def observed(connection: Connection) -> T:
            observations.clear()
            connection.info[_OBSERVATIONS] = observations
            return work(self._checked(connection), *args, **kwargs)

        result = self._run(True, observed)
        try:
            for observation in observations:
                self.observer(observation)
        except Exception:  # the caller must not take a write that is on disk for a failed one
            log.exception("A committed write could not be counted")
        return result

    def read(self, work: Work[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Run `work` on a connection that writes nothing."""
        return self._run(False, lambda it: work(self._checked(it), *args, **kwargs))

    def snapshot(self, work: Work[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Like `read`, but all the statements of `work` see the store as it was at one moment."""

        def at_one_moment(connection: Connection) -> T:
            self._backend.begin_snapshot(connection)
            return work(self._checked(connection), *args, **kwargs)

        return self._run(False, at_one_moment)

    def await_writers(self, table: str) -> bool:
        """Wait for the writes to a table that are under way. Return whether they ended in time.

        After that, no row can appear with a lower id than one that was seen before.
        """
        give_up = time.monotonic() + PATIENCE
        writers = self.read(self._backend.writers_of, table)
        while writers and time.monotonic() < give_up:
            time.sleep(0.01)
            writers &= self.read(self._backend.writers_of, table)
        return not writers

    def now(self) -> float:
        """Return the time by the store's clock. All stored and compared times come from it."""
        return self._backend.now()

    def read_clock(self) -> None:
        """Keep `now` in step with the store's clock, which may have been set."""
        self.read(self._backend.read_clock)

    def require_writable(self) -> None:
        """Raise `SettingsError` if this process could not migrate and write the store."""
        with _as_outage():
            _require_writable(self._backend)

    def tidy(self, *, always: bool = False) -> None:
        """Give back the disk that a long read has made the store take, or renew its statistics.

        With `always`, also drop the copies of what has been erased, if that needs no waiting.
        """
        with _as_outage():
            self._backend.tidy(always)

    def scrub(self) -> bool:
        """Overwrite the copies of deleted rows. Return whether they are surely gone."""
        try:
            return self._backend.scrub()
        except _OUTAGES:
            return False

    def close(self) -> None:
        self._backend.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _open(self, migrates: bool) -> None:
        self._backend.create()
        try:
            if self.read(migrations.is_behind) and migrates:
                self.require_writable()
                self._migrate()
            self.read_clock()
            self._checks_format = migrates
        except exc.DatabaseError as error:
            raise SettingsError(f"cannot use {self.name}: {words(error)}") from None

    def _migrate(self) -> None:
        """Bring the store to this release's format, unless an older release has it open."""
        upgrade = migrations.upgrader()

        def on_postgres(connection: Connection) -> None:
            in_use.require_no_older_sessions(connection)
            if upgrade(connection):
                # One may have started meanwhile. From here on, none can read the old format.
                connection.exec_driver_sql(f"LOCK TABLE {migrations.VERSION_TABLE}")
                in_use.require_no_older_sessions(connection)

        def on_sqlite(file: Path) -> None:
            if not self.read(migrations.has_begun):
                self.write(upgrade)
            elif self.read(migrations.is_behind):  # unless one that started with us has done it
                with in_use.exclusive(self._backend, file):
                    self.write(upgrade)

        if self.file:
            in_use.retry(partial(on_sqlite, self.file))
        else:
            self.write(on_postgres)

    def _checked(self, connection: Connection) -> Connection:
        if self._checks_format:
            migrations.known_format(connection)
        return connection

    def _run(self, writes: bool, work: Callable[[Connection], T]) -> T:
        started = last_call[threading.current_thread()] = time.monotonic()
        engine = self._backend.writer if writes else self._backend.reader
        tries = _TRIES
        while True:
            tries -= 1
            try:
                with engine.connect() as connection:
                    if not writes:
                        return work(connection)
                    with self._backend.write_turn(connection):
                        return self._transact(connection, work)
            except (exc.DBAPIError, exc.TimeoutError) as error:
                if tries and _is_transient(error) and time.monotonic() < started + 2 * PATIENCE:
                    continue
                refused = self._backend.is_refusal(getattr(error, "orig", None))
                if refused and writes:
                    self.refused_at = time.monotonic()
                if refused or isinstance(error, _OUTAGES):
                    raise _unavailable(error) from None
                raise

    def _transact(self, connection: Connection, work: Callable[[Connection], T]) -> T:
        self._backend.begin(connection)
        result = work(connection)
        try:
            connection.commit()
        except exc.DBAPIError as error:
            connection.invalidate()  # else the pool would take it back with the transaction open
            if self._backend.is_rolled_back(error.orig):
                raise
            if self._backend.is_refusal(error.orig):
                self.refused_at = time.monotonic()
            raise CommitUncertain(f"the store failed while committing: {words(error)}") from None
        return result


def observe_on_commit(connection: Connection, observation: object) -> None:
    """Within `Database.write`, pass something to the observer if the transaction commits."""
    connection.info[_OBSERVATIONS].append(observation)


def file_of(url: str) -> Path | None:
    """Return a store's SQLite file, or None on PostgreSQL."""
    return None if _POSTGRES.match(url) else Sqlite.path_in(url)


def missing_file(url: str) -> Path | None:
    """Return the SQLite file that opening this store would create, if there is none yet."""
    path = file_of(url)
    return None if path is None or path.exists() else path


def has_begun(url: str) -> bool:
    """Whether there is a store at `url`. Nothing is created or migrated."""
    if missing_file(url):
        return False
    with closing(_backend_for(url)) as backend:
        try:
            with backend.passive_connection() as connection:
                return migrations.has_begun(connection)
        except exc.DBAPIError as error:
            raise _unavailable(error) from None


def probe(url: str, look: Callable[[Connection], object] = lambda _: None) -> None:
    """Raise if the service could not use the store. Nothing is created or migrated.

    If the store has been begun, `look` may read it. Its format may be an older one.
    """
    with closing(_backend_for(url)) as backend:
        try:
            _require_writable(backend)
            if not missing_file(url):
                with backend.passive_connection() as connection:
                    if migrations.has_begun(connection):
                        look(connection)
        except exc.DBAPIError as error:
            raise SettingsError(f"store.url: cannot open the store: {words(error)}") from None


def _backend_for(url: str) -> DatabaseBackend:
    if not _POSTGRES.match(url):
        return Sqlite(url)
    try:
        from pswsoap.store.database.postgres import Postgres
    except ImportError:
        raise SettingsError("PostgreSQL needs a driver: install pswsoap[postgres]") from None
    return Postgres(url)


def _require_writable(backend: DatabaseBackend) -> None:
    if reason := backend.why_not_writable():
        raise SettingsError(f"store.url: {reason}")


def _is_transient(error: exc.SQLAlchemyError) -> bool:
    """Whether trying again may help: after a deadlock, or on a connection that has died."""
    if not isinstance(error, exc.DBAPIError):
        return False
    return error.connection_invalidated or getattr(error.orig, "sqlstate", None) == _DEADLOCK


def _unavailable(error: exc.SQLAlchemyError) -> StoreUnavailable:
    return StoreUnavailable(f"the store is unavailable: {words(error)}")


@contextmanager
def _as_outage() -> Iterator[None]:
    try:
        yield
    except _OUTAGES as error:
        raise _unavailable(error) from None
