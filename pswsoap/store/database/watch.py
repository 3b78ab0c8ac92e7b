"""A deadline on every wait for PostgreSQL, which holds even when the socket stays open and silent.

No timer can tell a long statement from a dead connection, but the server can. So when a session has
waited for a while, the server is asked about it over a new connection. A session that it is working
for may go on waiting. Any other has its socket shut, and fails as if the server had hung up.

One thread looks at the sessions from outside, so a call pays nothing for this.
"""

import logging
import socket
import threading
import time
from contextlib import closing, suppress
from typing import Any

import psycopg
from psycopg.pq import TransactionStatus

log = logging.getLogger(__name__)

_SILENCE_SECONDS: float = 8
_LOOKS = 16  # in that time

_IDENTITY = "concat(pid, ' ', extract(epoch FROM backend_start))"
_OWN = f"SELECT {_IDENTITY} FROM pg_stat_activity WHERE pid = pg_backend_pid()"
# A commit that waits for a lost replica is active, but will never end.
_AT_WORK = f"""
    SELECT {_IDENTITY} FROM pg_stat_activity
    WHERE state_change > now() - %s * interval '1 second'
       OR state <> 'idle' AND wait_event_type IS DISTINCT FROM 'Client'
                          AND wait_event IS DISTINCT FROM 'SyncRep'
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
    heard_at: float

    def close(self) -> None:
        self.watch.release(self)
        super().close()


class Watch:
    def __init__(self) -> None:
        # A socket of our own for each: libpq's number may be another file's by the time we shut it.
        self._sockets: dict[Session, socket.socket] = {}
        self._lock = threading.Lock()
        self._asking = threading.Lock()
        self._looking = False

    def connect(self, parameters: dict[str, Any], setup: str = "") -> Session:
        session = Session.connect(**parameters)
        session.watch, session.heard_at, info = self, time.monotonic(), session.info
        session.server = parameters | {
            "host": info.host,
            "hostaddr": info.hostaddr,
            "port": info.port,
        }
        try:
            self._admit(session)
            if setup:
                session.execute(setup)
                ((session.identity,),) = session.execute(_OWN)
                session.commit()
        except BaseException:
            session.close()
            raise
        return session

    def release(self, session: Session) -> None:
        with self._lock:
            if own := self._sockets.pop(session, None):
                own.close()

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
                if not self._sockets:
                    self._looking = False
                    return
                slow = [each for each in list(self._sockets) if self._look(each) and each.identity]
            if slow and self._asking.acquire(blocking=False):
                threading.Thread(target=self._ask, args=[slow], name="watch", daemon=True).start()

    def _look(self, session: Session) -> bool:
        """Cut it off if its time is up. Return whether it is time to ask about it."""
        now = time.monotonic()
        if session.info.transaction_status != TransactionStatus.ACTIVE:
            session.heard_at = now
        if now - session.heard_at < _SILENCE_SECONDS:
            return now - session.heard_at > _SILENCE_SECONDS / 4
        log.warning("PostgreSQL has been silent for %g s; hanging up", _SILENCE_SECONDS)
        with self._sockets.pop(session) as own, suppress(OSError):
            own.shutdown(socket.SHUT_RDWR)
        return False

    def _ask(self, slow: list[Session]) -> None:
        try:
            with suppress(psycopg.Error, OSError), closing(self.connect(slow[0].server)) as asker:
                asker.autocommit = True
                at_work = {row[0] for row in asker.execute(_AT_WORK, [_SILENCE_SECONDS / 8])}
                for session in slow:
                    if session.identity in at_work:
                        session.heard_at = time.monotonic()
                asker.execute(_END_DESERTED, [_SILENCE_SECONDS, [each.identity for each in slow]])
        finally:
            self._asking.release()
