"""What an operator should know of a store before, or while, the service runs on it."""

import time

from sqlalchemy import Connection

from pswsoap.settings import Settings
from pswsoap.store import pauses, views
from pswsoap.store.database import in_use, migrations, missing_file, probe, simulation
from pswsoap.store.upkeep.moving import idleness
from pswsoap.store.views import strays

_OLD_FORMAT = "the store has an older format; the next command that opens it will migrate it"


def inspect_store(settings: Settings) -> list[str]:
    """Raise what `serve` would trip on, and return remarks. Nothing is changed."""
    url = settings.store.url.get_secret_value()
    remarks: list[str] = []

    def look(connection: Connection) -> None:
        if not settings.gateway.is_local:
            simulation.refuse_simulated(connection)
        if migrations.is_behind(connection):
            remarks.append(_OLD_FORMAT)
        else:
            remarks.extend(map(strays.sentence, _strays(connection, settings)))
            remarks.extend(each.summary for each in views.holds_in_force(connection, time.time()))
            remarks.extend(each.summary for each in pauses.in_force(connection))

    probe(url, look)
    if _OLD_FORMAT in remarks:
        idleness.require_idle(url, in_use.NOT_MIGRATED)
    if settings.store.doubt and missing_file(url):
        remarks.append(settings.store.doubt)
    return remarks


def _strays(connection: Connection, settings: Settings) -> list[strays.Stray]:
    return strays.find(connection, settings.partners, settings.policy.forwarded)
