"""Alembic migrations. A released one is never edited: a change of format is a new one."""

import threading
from collections.abc import Callable
from pathlib import Path

from sqlalchemy import Connection, inspect, text

from pswsoap.errors import SettingsError
from pswsoap.store.database.sql import lock

FOLDER = Path(__file__).parent
VERSION_TABLE = "pswsoap_version"
_ONE_AT_A_TIME = threading.Lock()  # Alembic keeps its context in module globals
# Read from the file names, so that opening a current store does not have to load Alembic.
REVISIONS = sorted(path.name[:4] for path in (FOLDER / "versions").glob("[0-9]*.py"))


def has_begun(connection: Connection) -> bool:
    return inspect(connection).has_table(VERSION_TABLE)


def is_behind(connection: Connection) -> bool:
    if not has_begun(connection):
        return True
    version = connection.scalar(text(f"SELECT version_num FROM {VERSION_TABLE}"))
    if version is not None and version not in REVISIONS:
        raise SettingsError(
            f"the store has format {version}, from a newer pswsoap; upgrade this one"
        )
    return str(version) != REVISIONS[-1]


def upgrader() -> Callable[[Connection], None]:
    """The work of migrating, with Alembic loaded first so that no lock is held meanwhile."""
    from alembic import command
    from alembic.config import Config

    def upgrade(connection: Connection) -> None:
        # Of nodes that start at once, one does the work, and the others wait however long it takes.
        if connection.dialect.name == "postgresql":
            connection.execute(text("SET LOCAL lock_timeout = 0"))
            connection.execute(text("SET LOCAL statement_timeout = 0"))
        lock(connection, "migration")
        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", str(FOLDER).replace("%", "%%"))
        with _ONE_AT_A_TIME:
            command.upgrade(config, "head")

    return upgrade
