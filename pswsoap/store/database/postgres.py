"""PostgreSQL, through psycopg."""

import time
from contextlib import closing, suppress
from typing import Any

import psycopg
from sqlalchemy import Connection, create_engine, event, text
from sqlalchemy.engine import ExceptionContext

from pswsoap.errors import SettingsError
from pswsoap.store.database import conninfo, migrations, schema
from pswsoap.store.database.backend import PATIENCE, DatabaseBackend
from pswsoap.store.database.watchdog import MOST_SESSIONS, Watchdog, WatchedSession

_OLDEST = 12
_POOL_SIZE = 10
_SHARED_SESSIONS = (
    "a pooler in transaction or statement mode, such as PgBouncer, shares its sessions between "
    "clients; set pool_mode = session for this database, or connect directly"
)
_DEFAULTS = {
    "connect_timeout": PATIENCE,
    "fallback_application_name": "pswsoap",
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "keepalives_count": 3,
    "tcp_user_timeout": 30_000,
}
# A frozen node must not keep its locks, nor leave callers hanging until it has lost them.
# And no default may turn durability off. The planner takes our recursive hops through an index for
# costly, and would spend far longer on compiling each to machine code than on running it.
_SETUP = """
    SET jit = off;
    SET lock_timeout = '{lock_seconds}s';
    SET idle_in_transaction_session_timeout = '20s';
    SELECT set_config('statement_timeout', '10min', false)
    WHERE current_setting('statement_timeout') = '0';
    SELECT set_config('synchronous_commit', 'on', false)
    WHERE current_setting('synchronous_commit') = 'off'
"""
_READ_ONLY, _DISK_FULL = "25006", "53100"
# Out of disk or memory, an I/O error, a missing right, and a table that stays locked.
_REFUSALS = ("53", "58", "42501", "55P03")

_CLOCK = text("SELECT extract(epoch FROM clock_timestamp())")
# An INSERT takes this lock before it draws an id, and keeps it until it has committed.
_WRITERS = text("""
    SELECT virtualtransaction FROM pg_locks
    WHERE relation = CAST(:table AS regclass) AND mode = 'RowExclusiveLock'
      AND database = (SELECT oid FROM pg_database WHERE datname = current_database())
""")
_OURS = "SELECT oid FROM pg_class WHERE relname = ANY(:tables) AND pg_table_is_visible(oid)"
_NOT_OWNED = f"""
    SELECT min(relname) FROM pg_class WHERE oid IN ({_OURS}) AND NOT pg_has_role(relowner, 'USAGE')
"""
_DOUBLED = text(f"""
    SELECT CAST(CAST(oid AS regclass) AS text) FROM pg_class
    WHERE oid IN ({_OURS}) AND pg_has_role(relowner, 'USAGE')
      AND pg_relation_size(oid) / CAST(current_setting('block_size') AS int) > 2 * relpages + 50
""")
_MISSING_RIGHT = f"""
    SELECT needed || ' on ' || CAST(oid AS regclass)
    FROM ({_OURS}) ours, unnest(ARRAY['SELECT', 'INSERT', 'UPDATE', 'DELETE']) needed
    WHERE NOT has_table_privilege(oid, needed)
    UNION ALL
    SELECT 'USAGE on ' || CAST(seqrelid AS regclass)
    FROM pg_sequence JOIN pg_depend ON objid = seqrelid AND deptype = 'a'
    WHERE refobjid IN ({_OURS}) AND NOT has_sequence_privilege(seqrelid, 'USAGE, UPDATE')
"""


class Postgres(DatabaseBackend):
    """A store in a PostgreSQL database, which several nodes can share."""

    def __init__(self, url: str) -> None:
        given = conninfo.parameters(url)
        self.name = conninfo.name(given)
        self._parameters = _DEFAULTS | given | {"client_encoding": "UTF8"}
        self._watchdog = Watchdog()
        self._has_own_sessions = False
        self._epoch = time.time() - time.monotonic()
        self.reader = self.writer = create_engine(
            "postgresql+psycopg://",
            creator=self._connect,
            isolation_level="READ COMMITTED",
            pool_size=_POOL_SIZE,
            max_overflow=MOST_SESSIONS - _POOL_SIZE,
            pool_timeout=2 * PATIENCE,
            pool_use_lifo=True,
            hide_parameters=True,
        )
        event.listen(self.writer, "checkout", _restart_clock)
        event.listen(self.writer, "handle_error", _disconnect_if_read_only)

    def create(self) -> None:
        """Do nothing: the database is its administrator's to create."""

    def begin(self, connection: Connection) -> None:
        """Check that a commit could finish. psycopg itself begins, with the first statement."""
        self._watchdog.require_standby()

    def begin_snapshot(self, connection: Connection) -> None:
        connection.execute(text("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY"))
        connection.execute(text("SET LOCAL idle_in_transaction_session_timeout = '10min'"))

    def writers_of(self, connection: Connection, table: str) -> set[str]:
        return set(connection.scalars(_WRITERS, {"table": table}))

    def now(self) -> float:
        return time.monotonic() + self._epoch

    def read_clock(self, connection: Connection) -> None:
        """Follow the server's clock, so that a node whose own is wrong does no harm."""
        asked = time.monotonic()
        there = float(connection.execute(_CLOCK).scalar_one())
        answered = time.monotonic()
        # The server read its clock at some moment in between. What fits that needs no correcting.
        self._epoch = min(max(self._epoch, there - answered), there - asked)

    def why_not_writable(self) -> str | None:
        with self.reader.connect() as connection:

            def ask(query: str) -> Any:
                return connection.scalar(text(query), {"tables": list(schema.metadata.tables)})

            role = f"the role {ask('SELECT current_user')}"
            if ask("SHOW transaction_read_only") == "on":
                return "the store is read-only: a standby, or default_transaction_read_only is on"
            if right := ask(_MISSING_RIGHT):
                return f"{role} may not write the store's tables: it lacks {right}"
            if not migrations.is_behind(connection):
                return None
            if not ask("SELECT has_schema_privilege(current_schema(), 'CREATE')"):
                return f"{role} may not create tables; grant it CREATE on its schema"
            if table := ask(_NOT_OWNED):
                return f"the store must be migrated, and {role} does not own the table {table}"
        return None

    def is_refusal(self, error: BaseException | None) -> bool:
        return isinstance(error, psycopg.Error) and (error.sqlstate or "").startswith(_REFUSALS)

    def is_rolled_back(self, error: BaseException | None) -> bool:
        # A server that panics over its log, on the other hand, may have written the commit first.
        return (
            isinstance(error, psycopg.Error)
            and error.sqlstate in (_READ_ONLY, _DISK_FULL)
            and error.diag.severity_nonlocalized == "ERROR"
        )

    def tidy(self, always: bool) -> None:
        """Analyze the tables that have doubled. Autovacuum does the rest.

        It looks only once a minute, and until then a plan that was made for a small table stays.
        """
        with self.writer.connect() as connection:
            for name in connection.scalars(
                _DOUBLED, {"tables": list(schema.metadata.tables)}
            ).all():
                self.begin(connection)
                connection.exec_driver_sql(f"ANALYZE (SKIP_LOCKED) {name}")
                connection.commit()

    def scrub(self) -> bool:
        return False

    def close(self) -> None:
        super().close()
        self._watchdog.close()

    def _connect(self) -> WatchedSession:
        setup = _SETUP.format(lock_seconds=2 * PATIENCE)
        return self._watchdog.open(self._parameters, setup, self._check_session)

    def _check_session(self, session: WatchedSession) -> None:
        if flaw := _why_unsupported(session.info):
            raise SettingsError(f"cannot use {self.name}: {flaw}")
        if not self._has_own_sessions and self._is_shared(session):
            raise SettingsError(f"cannot use {self.name}: {_SHARED_SESSIONS}")
        self._has_own_sessions = True

    def _is_shared(self, session: WatchedSession) -> bool:
        """Tell whether a pooler moves clients between backends, which no pooler will say.

        Such a one hands out the backend that was last freed, and then two clients meet the same.
        Or it takes them in turn, and then one client meets several.
        """
        ours = {_backend_pid(session)}
        if ours == {session.info.backend_pid}:  # a pooler makes this number up
            return False
        theirs = set()
        # In session mode, a full pool has no backend for the second client.
        with (
            suppress(psycopg.OperationalError),
            closing(self._watchdog.connect(session.server, has_short_deadline=True)) as second,
        ):
            for _ in range(3):
                theirs.add(_backend_pid(second))
                ours |= {_backend_pid(session), _backend_pid(session)}
        return len(ours) > 1 or len(theirs) > 1 or ours == theirs


def _backend_pid(session: WatchedSession) -> int:
    ((pid,),) = session.execute("SELECT pg_backend_pid()", prepare=False)
    return int(pid)


def _why_unsupported(server: psycopg.ConnectionInfo) -> str | None:
    if (version := server.server_version // 10_000) < _OLDEST:
        return f"it is PostgreSQL {version}, and the store needs {_OLDEST} or later"
    if (encoding := server.parameter_status("server_encoding")) != "UTF8":
        return f"its encoding is {encoding}, not UTF-8; create the database with ENCODING 'UTF8'"
    return None


def _restart_clock(session: WatchedSession, record: Any, proxy: Any) -> None:
    session.heard_at = time.monotonic()


def _disconnect_if_read_only(context: ExceptionContext) -> None:
    """Treat a read-only server as lost. The pool is renewed, and finds the new primary."""
    if getattr(context.original_exception, "sqlstate", None) == _READ_ONLY:
        context.is_disconnect = True
