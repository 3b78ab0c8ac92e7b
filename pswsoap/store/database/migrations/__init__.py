"""Alembic migrations. A released one is never edited: a change of format is a new one."""

import threading
from collections.abc import Callable
from pathlib import Path

from sqlalchemy import Connection, inspect, text

from pswsoap.store.database.errors import NewerFormat
from pswsoap.store.database.sql import lock

FOLDER = Path(__file__).parent
VERSION_TABLE = "pswsoap_version"
_FORMAT = f"SELECT version_num FROM {VERSION_TABLE}"
_ONE_AT_A_TIME = threading.Lock()  # Alembic keeps its context in module globals
# Read from the file names, so that opening a current store does not have to load Alembic.
REVISIONS = sorted(path.name[:4] for path in (FOLDER / "versions").glob("[0-9]*.py"))


def has_begun(connection: Connection) -> bool:
    return inspect(connection).has_table(VERSION_TABLE)


def is_behind(connection: Connection) -> bool:
    return not has_begun(connection) or known_format(connection) != REVISIONS[-1]


def known_format(connection: Connection) -> str | None:
    """Return the store's format, or raise if it is newer than this release.

    In a transaction, the answer holds to its end: no migration can commit beside it.
    """
    version: str | None = connection.exec_driver_sql(_FORMAT).scalar()
    if version is not None and version not in REVISIONS:
        raise NewerFormat(f"the store has format {version}, from a newer pswsoap; upgrade this one")
    return version


def upgrader() -> Callable[[Connection], bool]:
    """Return the work of migrating, which tells whether there was any to do.

    Alembic is loaded first, so that no lock is held meanwhile.
    """
    from alembic import command
    from alembic.config import Config

    def upgrade(connection: Connection) -> bool:
        # Of nodes that start at once, one does the work, and the others wait however long it takes.
        if connection.dialect.name == "postgresql":
            connection.execute(text("SET LOCAL lock_timeout = 0"))
            connection.execute(text("SET LOCAL statement_timeout = 0"))
        lock(connection, "migration")
        if not is_behind(connection):
            return False
        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", str(FOLDER).replace("%", "%%"))
        with _ONE_AT_A_TIME:
            command.upgrade(config, "head")
        return True

    return upgrade
