"""Empty stores, copied from one that has been migrated."""

import shutil
import uuid
from contextlib import contextmanager
from pathlib import Path

from sqlalchemy import make_url

from pswsoap.store.database import Database


def sqlite_stores(folder):
    template = folder / "template.db"
    Database(f"sqlite:///{template}").close()

    @contextmanager
    def new_store():
        yield f"sqlite:///{shutil.copy(template, Path.cwd() / 'store.db')}"

    return new_store


def postgresql_stores(postgres):
    template = make_url(postgres.new_database())
    Database(template.render_as_string()).close()

    @contextmanager
    def new_store():
        url = template.set(database=f"test_{uuid.uuid4().hex}")
        postgres.execute(f"CREATE DATABASE {url.database} TEMPLATE {template.database}")
        try:
            yield url.render_as_string()
        finally:
            postgres.drop(url.render_as_string())

    return new_store
