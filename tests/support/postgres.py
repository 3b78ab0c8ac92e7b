"""A real PostgreSQL that the tests start themselves, from the programs that the machine has."""

import os
import shutil
import socket
import tempfile
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path

import psycopg
from sqlalchemy import make_url

from pswsoap.testing import wait_until
from tests.support.commands import Running, call, find_program

# PostgreSQL refuses to run as root.
_OWNER = "nobody" if os.geteuid() == 0 else None


def program(name):
    """Debian keeps the server's programs off the PATH, in a folder for each version."""
    debians = Path("/usr/lib/postgresql").glob("*/bin/initdb")
    newest = max(debians, key=lambda path: float(path.parts[-3]), default=None)
    initdb = shutil.which("initdb") or newest
    assert initdb, "these tests need PostgreSQL's server: install it, or put initdb on the PATH"
    return Path(initdb).resolve().with_name(name)


class Postgres:
    """It has a socket file and no port. One that is not `durable` skips flushing."""

    def __init__(self, durable=True):
        # Not under pytest's own folder: another user must reach it, and by a short path.
        self._folder = Path(tempfile.mkdtemp(prefix="pg"))
        if _OWNER:
            shutil.chown(self._folder, _OWNER)
        self.url = f"postgresql://postgres@/postgres?host={self._folder}"
        self._run("initdb", "-U", "postgres", "-A", "trust", "-E", "UTF8", "--locale=C.UTF-8", "-N")
        with (self._folder / "postgresql.conf").open("a", encoding="utf-8") as settings:
            settings.write(f"listen_addresses = ''\nunix_socket_directories = '{self._folder}'\n")
            settings.write(f"fsync = {'on' if durable else 'off'}\n")
        self._start()

    def new_database(self, name=None, encoding="UTF8", template="template0"):
        name = name or f"test_{uuid.uuid4().hex}"
        locale = "" if encoding == "UTF8" else "LOCALE 'C'"
        version = int((self._folder / "PG_VERSION").read_text())
        quickly = "STRATEGY FILE_COPY" if version >= 15 else ""  # as older versions always do
        self.execute(
            f"CREATE DATABASE {name} ENCODING '{encoding}' {locale} TEMPLATE {template} {quickly}"
        )
        return make_url(self.url).set(database=name).render_as_string()

    def drop(self, url):
        def is_dropped():
            with suppress(psycopg.errors.ObjectInUse):  # a session took more than 5 seconds to end
                self.execute(f"DROP DATABASE {make_url(url).database} WITH (FORCE)")
                return True

        wait_until(is_dropped, 60)

    def disconnect(self, url):
        """End every session on one database, as a restart does."""
        self.execute(
            "SELECT pg_terminate_backend(pid, 30000) FROM pg_stat_activity WHERE datname = %s",
            [make_url(url).database],
        )

    def demote(self):
        """Make every session read-only, the open ones too, as on a primary after a failover."""
        self.execute("ALTER SYSTEM SET default_transaction_read_only = on")
        self.execute("SELECT pg_reload_conf()")

    def await_standby(self, name):
        """Make commits wait for a synchronous standby that is not there. With "", for none."""
        self.execute(f"ALTER SYSTEM SET synchronous_standby_names = '{name}'")
        self.execute("SELECT pg_reload_conf()")
        self.execute("CHECKPOINT")  # it is the checkpointer that puts this setting in force

    @contextmanager
    def stopped(self):
        self._run("pg_ctl", "stop", "--mode=fast")
        try:
            yield
        finally:
            self._start()

    def close(self):
        self._run("pg_ctl", "stop", "--mode=immediate")
        shutil.rmtree(self._folder)

    def execute(self, statement, values=None):
        with psycopg.connect(self.url, autocommit=True) as connection:
            connection.execute(statement, values)

    def _start(self):
        self._run("pg_ctl", "start", "--log=server.log")

    def _run(self, name, *arguments):
        call(program(name), *arguments, f"--pgdata={self._folder}", user=_OWNER, cwd=self._folder)


class PgBouncer:
    """A real one before the database at `url`, with a socket file and no port."""

    def __init__(self, url, **settings):
        self._folder = folder = Path(tempfile.mkdtemp(prefix="pgb"))
        if _OWNER:
            shutil.chown(folder, _OWNER)
        address = make_url(url)
        settings |= {"auth_type": "any", "unix_socket_dir": folder, "listen_port": 5432}
        lines = [
            "[databases]",
            f"{address.database} = host={address.query['host']} user={address.username}",
            "[pgbouncer]",
            *(f"{key} = {value}" for key, value in settings.items()),
        ]
        (folder / "settings.ini").write_text("\n".join(lines) + "\n")
        self._running = Running(
            "-q", "settings.ini", program=find_program("pgbouncer"), user=_OWNER, cwd=folder
        )
        self.url = f"postgresql://{address.username}@/{address.database}?host={folder}"
        wait_until(self._is_listening, 30)

    def _is_listening(self):
        """Its socket file appears a moment before it takes connections."""
        with socket.socket(socket.AF_UNIX) as client:
            return client.connect_ex(str(self._folder / ".s.PGSQL.5432")) == 0

    def close(self):
        self._running.kill()
        shutil.rmtree(self._folder)
