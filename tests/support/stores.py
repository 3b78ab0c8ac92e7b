"""New stores, and a way to look into one.

A new store is a copy of one that has been migrated, which takes a fraction of the time.
"""

import shutil
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from sqlalchemy import Dialect, Engine, event, make_url

from pswsoap.store import views
from pswsoap.store.database import Database
from tests.support.relay import wait_until


class StoreAccess:
    """What a test can ask of the store in `self.database`."""

    database: Database

    def read(self, *query, **options):
        return self.database.read(*query, **options)

    def write(self, *work, **options):
        return self.database.write(*work, **options)

    def message(self, reference):
        return self.read(views.message, reference)

    def act(self, action, references, *terms):
        """Cancel or resend messages, by a function of `store.outbox.actions`."""
        ids = [stored.id for stored in map(self.message, references) if stored]
        return self.write(action, ids, "operator", *terms)

    def status(self, reference):
        return self.message(reference).status

    def reaches(self, reference, status):
        wait_until(lambda: self.status(reference) == status)
        return self.message(reference)

    def outbox(self, most=10_000, **search):
        return self.read(views.find_messages, views.Filter(**search), most, newest_first=False)

    def inbox(self, **filters):
        return self.read(views.find_events, 10_000, newest_first=False, **filters)

    def forwarded(self):
        """Wait until nothing is on its way to a partner."""
        wait_until(lambda: all(stored.forwarding != "pending" for stored in self.inbox()))


class _SharedStatements(dict):
    """A cache of compiled SQL in which engines of one kind find each other's statements."""

    _MOST = 5000

    def get(self, key):
        return super().get(self._shared(key))

    def __setitem__(self, key, compiled):
        if len(self) >= self._MOST:
            self.clear()
        super().__setitem__(self._shared(key), compiled)

    @staticmethod
    def _shared(key):
        return tuple(type(part) if isinstance(part, Dialect) else part for part in key)


def share_compiled_sql():
    """Compile each statement once in this process, and not once for each store that is opened."""
    shared = _SharedStatements()
    event.listen(Engine, "engine_connect", lambda it: it.execution_options(compiled_cache=shared))


def new_sqlite(file="store.db"):
    """Return the URL of a new store in today's format."""
    shutil.copy(Path(_sqlite_template().name, "store.db"), file)
    return f"sqlite:///{Path(file).absolute()}"


@contextmanager
def new_postgresql(server):
    """Give the URL of a new store in today's format, and drop it afterwards."""
    url = server.new_database(template=_postgresql_template(server))
    try:
        yield url
    finally:
        server.drop(url)


@cache
def _sqlite_template():
    folder = TemporaryDirectory()
    Database(f"sqlite:///{folder.name}/store.db").close()
    return folder


@cache
def _postgresql_template(server):
    url = server.new_database()
    Database(url).close()
    return make_url(url).database
