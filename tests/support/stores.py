"""New stores, copied from one that has been migrated: a copy takes a fraction of the time."""

import shutil
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from sqlalchemy import make_url

from pswsoap.store.database import Database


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
