"""Moving the store to another database."""

from sqlalchemy import Connection

from pswsoap.errors import SettingsError
from pswsoap.store import audit, pauses
from pswsoap.store.database import Database, in_use
from pswsoap.store.upkeep import clock
from pswsoap.store.upkeep.moving import idleness, tables


def copy(url: str, target_url: str, actor: str) -> dict[str, int]:
    """Copy every row to an empty database, or none. Return the number in each table.

    Both stores then have the same queue, so the old one is left paused.
    """
    _require_empty_before_migrating(target_url)
    idleness.require_idle(url)
    with Database(url) as source, Database(target_url) as target:
        target.require_writable()

        def fill(connection: Connection, snapshot: Connection) -> dict[str, int]:
            _require_empty(connection, target.name)
            counts = tables.replace_all(connection, snapshot)
            if source.read(clock.last_beat) != clock.last_beat(snapshot):
                raise in_use.error("a node that has just started", in_use.NOTHING_DONE)
            audit.record(connection, actor, audit.AuditEntry("copy", "the store"), target.now())
            return counts

        counts = source.snapshot(lambda snapshot: target.write(fill, snapshot))
        reason = f"the store was copied to {target.name}"
        source.write(pauses.pause, pauses.Scope(), actor, source.now(), reason)
    return counts


def _require_empty_before_migrating(url: str) -> None:
    try:
        target = Database(url, migrates=False)
    except SettingsError as error:
        raise SettingsError(f"the target: {str(error).removeprefix('store.url: ')}") from None
    with target:
        target.read(_require_empty, target.name)


def _require_empty(connection: Connection, name: str) -> None:
    if used := tables.with_rows(connection):
        raise SettingsError(f"{name} is not empty: it has rows in {', '.join(used)}")
