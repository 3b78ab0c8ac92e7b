"""A deadline on every wait for PostgreSQL, which holds even when the socket stays open and silent.

No timer can tell a long statement from a dead connection, but the server can. So when a session has
waited for a while, the server is asked about it over a spare connection. A session that it is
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

MOST_SESSIONS = 15  # and the spare one
_SILENCE_SECONDS: float = 8
_LOOKS = 16  # in that time
_UNCONFIRMED_SECONDS: float = 600  # the longest wait for a server that is too full to be asked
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
_STUCK = f"""
    SELECT {_IDENTITY} FROM pg_stat_activity
    WHERE wait_event = 'SyncRep' AND datname = current_database()
      AND state_change < now() - %s * interval '1 second'
"""
# Sessions of ours that hold a lock for a client that is frozen or cut off. The server's own time
# limit misses those that were left in the middle of a statement.
_END_DESERTED = f"""
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE usename = session_user AND application_name = current_setting('application_name')
      AND wait_event_type = 'Client' AND state_change < now() - %s * interval '1 second'
      AND pid IN (
        SELECT unnest(pg_blocking_pids(pid)) FROM pg_stat_activity WHERE {_IDENTITY} = ANY(%s)
      )
"""


class Session(psycopg.Connection[Any]):
    watch: "Watch"
    identity = ""
    """Its process on the server. A pooler reports a made-up one, so the server is asked."""
    server: dict[str, Any]
    """The parameters that lead to this very host."""
    is_brief: bool
    heard_at: float
    refused_at = 0.0
    """When the server last refused the connection that was to ask about it."""

    def close(self) -> None:
        self.watch.release(self)
        super().close()


class Watch:
    def __init__(self) -> None:
        # A socket of our own for each: libpq's number may be another file's by the time we shut it.
        self._sockets: dict[Session, socket.socket] = {}
        self._lock = threading.Lock()
        self._asking = threading.Lock()  # its holder alone touches the spare
        self._looking = False
        self._spare: Session | None = None
        self._server: dict[str, Any] | None = None  # that of the newest session, until `close`
        self._spare_is_due = False  # to be opened, tried or closed
        self._connecting = 0
        self._stuck: set[str] = set()  # the backends that have long waited for a standby
        self._cut: set[str] = set()  # those that we have hung up on

    def connect(self, parameters: dict[str, Any], *, is_brief: bool = False) -> Session:
        """Open a watched connection that autocommits. One that `is_brief` waits half as long."""
        session = Session.connect(**parameters, autocommit=True)
        session.watch, session.heard_at, info = self, time.monotonic(), session.info
        session.is_brief = is_brief
        session.server = parameters | {
            "host": info.host,
            "hostaddr": info.hostaddr,
            "port": info.port,
        }
        with _closed_on_error(session):
            self._admit(session)
        return session

    def open(
        self, parameters: dict[str, Any], setup: str, check: Callable[[Session], None]
    ) -> Session:
        """Open a session for the pool. `check` may refuse it, before anything in it is changed."""
        with self._slot(), _closed_on_error(self.connect(parameters)) as session:
            check(session)
            session.autocommit = False
            session.execute(f"{in_use.REGISTER}; {setup}")
            ((identity,),) = session.execute(_OWN)
            self._find_stuck(session)
            session.commit()
            session.identity = identity
        self._server, self._spare_is_due = session.server, True
        return session

    def require_standby(self) -> None:
        """Raise if a commit would only join those that wait for a synchronous standby."""
        if self._stuck:
            raise StoreUnavailable(_NO_STANDBY)

    def close(self) -> None:
        """Have the spare closed at the next look."""
        self._server, self._spare_is_due = None, True

    def release(self, session: Session) -> None:
        with self._lock:
            if own := self._sockets.pop(session, None):
                own.close()

    @contextmanager
    def _slot(self) -> Iterator[None]:
        """Count the backends that we have left waiting as connections, since the server does."""
        with self._lock:
            left = len(self._cut & self._stuck)
            in_pool = sum(bool(each.identity) for each in self._sockets)
            if left and left + in_pool + self._connecting >= MOST_SESSIONS:
                raise StoreUnavailable(_NO_STANDBY)
            self._connecting += 1
        try:
            yield
        finally:
            with self._lock:
                self._connecting -= 1

    def _admit(self, session: Session) -> None:
        with self._lock:
            own = socket.fromfd(session.fileno(), socket.AF_INET, socket.SOCK_STREAM)
            self._sockets[session] = own
            if not self._looking:
                threading.Thread(target=self._keep_looking, name="watch", daemon=True).start()
                self._looking = True

    def _keep_looking(self) -> None:
        while True:
            time.sleep(_SILENCE_SECONDS / _LOOKS)
            with self._lock:
                if not (self._sockets or self._stuck):
                    self._looking = False
                    return
                slow = [each for each in list(self._sockets) if self._look(each) and each.identity]
            if (slow or self._stuck or self._spare_is_due) and self._asking.acquire(blocking=False):
                threading.Thread(target=self._ask, args=[slow], name="watch", daemon=True).start()

    def _look(self, session: Session) -> bool:
        """Cut it off if its time is up. Return whether it is time to ask about it."""
        now, allowed = time.monotonic(), _SILENCE_SECONDS / (2 if session.is_brief else 1)
        if session.info.transaction_status != TransactionStatus.ACTIVE:
            session.heard_at = now
        if now - max(session.heard_at, session.refused_at) < allowed:
            return now - session.heard_at > _SILENCE_SECONDS / 4
        log.warning("PostgreSQL has been silent for %g s; hanging up", allowed)
        self._cut.add(session.identity)
        with self._sockets.pop(session) as own, suppress(OSError):
            own.shutdown(socket.SHUT_RDWR)
        return False

    def _ask(self, slow: list[Session]) -> None:
        self._spare_is_due = False
        server = slow[0].server if slow else self._server
        try:
            if self._spare and self._spare.server != server:
                self._drop_spare()
            if server is None:
                self._stuck = set()
                return
            spare = self._spare = self._spare or self._open_spare(server, slow)
            at_work = {row[0] for row in spare.execute(_AT_WORK, [_SILENCE_SECONDS / 8])}
            for session in slow:
                if session.identity in at_work:
                    session.heard_at = time.monotonic()
            self._find_stuck(spare)
            spare.execute(_END_DESERTED, [_SILENCE_SECONDS, [each.identity for each in slow]])
        except (psycopg.Error, OSError):
            self._spare_is_due |= self._spare is not None
            self._drop_spare()
        finally:
            self._asking.release()

    def _open_spare(self, server: dict[str, Any], slow: list[Session]) -> Session:
        """Open the spare ahead of need: by then the server, or its pooler, may have no room."""
        try:
            spare = self.connect(server, is_brief=True)
        except psycopg.OperationalError as error:
            if _SERVER_REFUSED.search(str(error)):  # so it is up
                for session in slow:
                    latest = session.heard_at + _UNCONFIRMED_SECONDS
                    session.refused_at = min(time.monotonic(), latest)
            else:
                self._stuck = set()  # another host may have taken over
            raise
        with _closed_on_error(spare):
            spare.execute(in_use.REGISTER)
        return spare

    def _drop_spare(self) -> None:
        spare, self._spare = self._spare, None
        if spare:
            spare.close()

    def _find_stuck(self, session: Session) -> None:
        stuck = {row[0] for row in session.execute(_STUCK, [_SILENCE_SECONDS * 3 / 4])}
        with self._lock:
            self._stuck, self._cut = stuck, self._cut & stuck


@contextmanager
def _closed_on_error(session: Session) -> Iterator[Session]:
    try:
        yield session
    except BaseException:
        session.close()
        raise
