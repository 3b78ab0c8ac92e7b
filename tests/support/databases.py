"""Ways to reach into a PostgreSQL store, and to come between it and the service."""

import selectors
import socket
import threading
from contextlib import suppress

import psycopg
from sqlalchemy import make_url


def execute(url, statement):
    with psycopg.connect(url, autocommit=True) as connection:
        cursor = connection.execute(statement)
        return cursor.fetchall() if cursor.description else None


class Pooler:
    """A loopback proxy before PostgreSQL. A connection that hangs stays open on both sides."""

    def __init__(self, url):
        address = make_url(url)
        self._target = f"{address.query['host']}/.s.PGSQL.{address.port or 5432}"
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._sockets, self._hung = [], set()
        self.hangs_at = None
        """Any connection hangs when the client sends these bytes. With b"", all do at once."""
        self.place = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self.url = f"postgresql://{address.username}@{self.place}/{address.database}"
        threading.Thread(target=self._accept, daemon=True).start()

    def hang(self):
        """Silence the connections that are open. New ones work."""
        self._hung.update(self._sockets)

    def close(self):
        for each in (self._listener, *self._sockets):
            with each, suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    def _accept(self):
        with suppress(OSError):
            while True:
                client, server = self._listener.accept()[0], socket.socket(socket.AF_UNIX)
                self._sockets += [client, server]
                server.connect(self._target)
                threading.Thread(target=self._carry, args=[client, server], daemon=True).start()

    def _carry(self, client, server):
        with suppress(OSError, ValueError), selectors.PollSelector() as selector:
            for each in (client, server):
                selector.register(each, selectors.EVENT_READ)
            while True:
                source = selector.select()[0][0].fileobj
                data, target = source.recv(65536), server if source is client else client
                trigger = self.hangs_at
                if source in self._hung or (
                    source is client and trigger is not None and trigger in data
                ):
                    return None
                if not data:
                    return target.shutdown(socket.SHUT_RDWR)
                target.sendall(data)
