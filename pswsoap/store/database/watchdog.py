"""A deadline on every wait for PostgreSQL, which holds even when the socket stays open and silent.

No timer can tell a long statement from a dead connection, but the server can. So when a session has
waited for a while, the server is asked about it over a monitoring connection. A session that it is
working for may go on waiting. Any other has its socket shut, and fails as if the server hung up.

One thread looks at the sessions from outside, so a call pays nothing for this.
"""

import logging
import re
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psycopg
from psycopg.pq import TransactionStatus

from pswsoap.store.database import in_use
from pswsoap.store.database.errors import StoreUnavailable

log = logging.getLogger(__name__)

MOST_SESSIONS = 15  # and the monitoring one
SILENCE_SECONDS: float = 8
_CHECKS = 16  # in that time
UNCONFIRMED_SECONDS: float = 600  # the longest wait for a server that is too full to be asked
# A failure to connect has no error code. libpq quotes a server as "FATAL:  ", in any language.
_SERVER_REFUSED = re.compile(r"\w:  ")
_NO_STANDBY = "the store is unavailable: its commits wait for a synchronous standby that is down"

_IDENTITY = "concat(pid, ' ', extract(epoch FROM backend_start))"
_OWN = f"SELECT {_IDENTITY} FROM pg_stat_activity WHERE pid = pg_backend_pid()"
# A commit that waits for a lost replica is active, but will never end.
_AT_WORK = f"""
    SELECT {_IDENTITY} FROM pg_stat_activity
    WHERE state_change > now() - %s * interval '1 second'
       OR state <> 'idle' AND wait_event_type IS DISTINCT FROM 'Client'
                          AND wait_event IS DISTINCT FROM 'SyncRep'
"""
# Such a backend stays when its client hangs up. Ending it would show others a commit that the
# standby lacks, so it is left to wait, and no further write is begun meanwhile.
_AWAITING_STANDBY = f"""
    SELECT {_IDENTITY} FROM pg_stat_activity
    WHERE wait_event = 'SyncRep' AND datname = current_database()
      AND state_change < now() - %s * interval '1 second'
"""
# Sessions of ours that hold a lock for a client that is frozen or cut off. The server's own time
# limit misses those that were left in the middle of a statement.
_END_ABANDONED = f"""
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE usename = session_user AND application_name = current_setting('application_name')
      AND wait_event_type = 'Client' AND state_change < now() - %s * interval '1 second'
      AND pid IN (
        SELECT unnest(pg_blocking_pids(pid)) FROM pg_stat_activity WHERE {_IDENTITY} = ANY(%s)
      )
"""


class WatchedSession(psycopg.Connection[Any]):
    """A connection whose waits the watchdog bounds."""

    watchdog: "Watchdog"
    identity = ""
    """Its process on the server. A pooler reports a made-up one, so the server is asked."""
    server: dict[str, Any]
    """The parameters that lead to this very host."""
    has_short_deadline: bool
    heard_at: float
    """When it was last idle, or the server last said that it is working for it."""
    refused_at = 0.0
    """When the server last refused the connection that was to ask about it."""

    def close(self) -> None:
        self.watchdog.release(self)
        super().close()


class Watchdog:
    """Watches one store's sessions from a thread, and hangs up on those that get no answer."""

    def __init__(self) -> None:
        # A socket of our own for each: libpq's number may be another file's by the time we shut it.
        self._sockets: dict[WatchedSession, socket.socket] = {}
        self._lock = threading.Lock()
        self._asking = threading.Lock()  # its holder alone touches the monitor
        self._is_running = False
        self._monitor: WatchedSession | None = None
        self._server: dict[str, Any] | None = None  # that of the newest session, until `close`
        self._monitor_is_due = False  # to be opened, tried or closed
        self._connecting = 0
        self._awaiting_standby: set[str] = set()  # the backends that have long waited for a standby
        self._hung_up_on: set[str] = set()  # the backends whose sockets we have shut

    def connect(
        self, parameters: dict[str, Any], *, has_short_deadline: bool = False
    ) -> WatchedSession:
        """Open a watched connection that autocommits. A short deadline is half the usual one."""
        session = WatchedSession.connect(**parameters, autocommit=True)
        session.watchdog, session.heard_at, info = self, time.monotonic(), session.info
        session.has_short_deadline = has_short_deadline
        session.server = parameters | {
            "host": info.host,
            "hostaddr": info.hostaddr,
            "port": info.port,
        }
        with _closed_on_error(session):
            self._register(session)
        return session

    def open(
        self, parameters: dict[str, Any], setup: str, check: Callable[[WatchedSession], None]
    ) -> WatchedSession:
        """Open a session for the pool. `check` may refuse it, before anything in it is changed."""
        with self._slot(), _closed_on_error(self.connect(parameters)) as session:
            check(session)
            session.autocommit = False
            session.execute(f"{in_use.REGISTER}; {setup}")
            ((identity,),) = session.execute(_OWN)
            self._find_awaiting_standby(session)
            session.commit()
            session.identity = identity
        self._server, self._monitor_is_due = session.server, True
        return session

    def require_standby(self) -> None:
        """Raise if a commit would only join those that wait for a synchronous standby."""
        if self._awaiting_standby:
            raise StoreUnavailable(_NO_STANDBY)

    def close(self) -> None:
        """Have the monitoring connection closed at the next check."""
        self._server, self._monitor_is_due = None, True

    def release(self, session: WatchedSession) -> None:
        """Stop watching a session."""
        with self._lock:
            if own := self._sockets.pop(session, None):
                own.close()

    @contextmanager
    def _slot(self) -> Iterator[None]:
        """Take room for a new connection, or raise if there is none.

        The backends that we have left waiting count as connections, since they do for the server.
        """
        with self._lock:
            abandoned = len(self._hung_up_on & self._awaiting_standby)
            in_pool = sum(bool(each.identity) for each in self._sockets)
            if abandoned and abandoned + in_pool + self._connecting >= MOST_SESSIONS:
                raise StoreUnavailable(_NO_STANDBY)
            self._connecting += 1
        try:
            yield
        finally:
            with self._lock:
                self._connecting -= 1

    def _register(self, session: WatchedSession) -> None:
        with self._lock:
            own = socket.fromfd(session.fileno(), socket.AF_INET, socket.SOCK_STREAM)
            self._sockets[session] = own
            if not self._is_running:
                threading.Thread(target=self._run, name="watch", daemon=True).start()
                self._is_running = True

    def _run(self) -> None:
        while True:
            time.sleep(SILENCE_SECONDS / _CHECKS)
            with self._lock:
                if not (self._sockets or self._awaiting_standby):
                    self._is_running = False
                    return
                slow = [each for each in list(self._sockets) if self._check(each) and each.identity]
            if (slow or self._awaiting_standby or self._monitor_is_due) and self._asking.acquire(
                blocking=False
            ):
                threading.Thread(
                    target=self._ask_server, args=[slow], name="watch", daemon=True
                ).start()

    def _check(self, session: WatchedSession) -> bool:
        """Hang up on a session if its time is up. Return whether it is time to ask about it."""
        now, allowed = time.monotonic(), SILENCE_SECONDS / (2 if session.has_short_deadline else 1)
        if session.info.transaction_status != TransactionStatus.ACTIVE:
            session.heard_at = now
        if now - max(session.heard_at, session.refused_at) < allowed:
            return now - session.heard_at > SILENCE_SECONDS / 4
        log.warning("PostgreSQL has been silent for %g s; hanging up", allowed)
        self._hung_up_on.add(session.identity)
        with self._sockets.pop(session) as own, suppress(OSError):
            own.shutdown(socket.SHUT_RDWR)
        return False

    def _ask_server(self, slow: list[WatchedSession]) -> None:
        """Ask the server which of the slow sessions it is working for.

        Also end any abandoned session of ours that blocks them.
        """
        self._monitor_is_due = False
        server = slow[0].server if slow else self._server
        try:
            if self._monitor and self._monitor.server != server:
                self._close_monitor()
            if server is None:
                self._awaiting_standby = set()
                return
            monitor = self._monitor = self._monitor or self._open_monitor(server, slow)
            at_work = {row[0] for row in monitor.execute(_AT_WORK, [SILENCE_SECONDS / 8])}
            for session in slow:
                if session.identity in at_work:
                    session.heard_at = time.monotonic()
            self._find_awaiting_standby(monitor)
            monitor.execute(_END_ABANDONED, [SILENCE_SECONDS, [each.identity for each in slow]])
        except (psycopg.Error, OSError):
            self._monitor_is_due |= self._monitor is not None
            self._close_monitor()
        finally:
            self._asking.release()

    def _open_monitor(self, server: dict[str, Any], slow: list[WatchedSession]) -> WatchedSession:
        """Open the monitoring connection.

        It is opened ahead of need, since by then the server, or its pooler, may have no room.
        """
        try:
            monitor = self.connect(server, has_short_deadline=True)
        except psycopg.OperationalError as error:
            if _SERVER_REFUSED.search(str(error)):  # so it is up
                for session in slow:
                    latest = session.heard_at + UNCONFIRMED_SECONDS
                    session.refused_at = min(time.monotonic(), latest)
            else:
                self._awaiting_standby = set()  # another host may have taken over
            raise
        with _closed_on_error(monitor):
            monitor.execute(in_use.REGISTER)
        return monitor

    def _close_monitor(self) -> None:
        monitor, self._monitor = self._monitor, None
        if monitor:
            monitor.close()

    def _find_awaiting_standby(self, session: WatchedSession) -> None:
        awaiting = {row[0] for row in session.execute(_AWAITING_STANDBY, [SILENCE_SECONDS * 3 / 4])}
        with self._lock:
            self._awaiting_standby, self._hung_up_on = awaiting, self._hung_up_on & awaiting


@contextmanager
def _closed_on_error(session: WatchedSession) -> Iterator[WatchedSession]:
    try:
        yield session
    except BaseException:
        session.close()
        raise
