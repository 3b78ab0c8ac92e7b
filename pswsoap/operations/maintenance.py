"""Looking after the store as a whole: checking, backing up, restoring, copying and erasing.

Those that need the store closed, or work on its file, take the settings and no `Context`. Only a
command can call them.
"""

import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from sqlalchemy import Connection

from pswsoap.demo import own_store
from pswsoap.errors import SettingsError
from pswsoap.operations import stores
from pswsoap.operations.context import Actor, Context, StoreUnavailable
from pswsoap.operations.stores import Remark
from pswsoap.service.inbound.routing import apply_older_stops
from pswsoap.settings import Settings, StoreSettings
from pswsoap.store import pauses, views
from pswsoap.store.database import in_use, migrations, probe, simulation
from pswsoap.store.maintenance import backup, erasure
from pswsoap.store.maintenance.backup import Restored as Restored
from pswsoap.store.maintenance.backup import idleness
from pswsoap.store.views import orphans, queues
from pswsoap.store.views.metering import Meter

_IN_USE = (
    "another program, such as a backup, is using the store; run this command again when it has "
    "finished"
)


@dataclass(frozen=True)
class ForgetResult:
    erased: erasure.Erased
    file: Path | None
    """None on PostgreSQL, which keeps copies of deleted rows for a time whatever we do."""
    why_copies_remain: str | None


def check(settings: Settings) -> list[str]:
    """Raise what `serve` would trip on, and return remarks. Nothing is changed."""
    only_sends = settings.store.url == StoreSettings().url and not settings.partners
    if only_sends and not stores.exists(settings):
        return []
    url = settings.store.url.get_secret_value()
    remarks: list[str] = []
    is_behind = False

    def look(connection: Connection) -> None:
        nonlocal is_behind
        accounts = settings.all_accounts
        if not all(accounts[name].is_local for name in settings.sending_accounts or accounts):
            simulation.refuse_simulated(connection)
        if is_behind := migrations.is_behind(connection):
            remarks.append(_describe_old_format(connection))
            return
        found = orphans.find(connection, settings.partners, settings.policy.forwarded)
        remarks.extend(each.advice for each in found)
        holds = views.holds_in_force(connection, time.time())
        remarks.extend(each.summary(bool(settings.accounts)) for each in holds)
        remarks.extend(each.summary for each in queues.unroutable(connection))
        remarks.extend(each.summary for each in queues.outages_in_force(connection, settings))
        remarks.extend(queues.left_by_removed_accounts(connection, settings))
        remarks.extend(each.summary for each in pauses.in_force(connection))

    probe(url, look)
    if is_behind:
        idleness.require_idle(url, in_use.NOT_MIGRATED)
    if settings.store.doubt and not stores.exists(settings):
        remarks.append(settings.store.doubt)
    return remarks


def _describe_old_format(connection: Connection) -> str:
    found = migrations.has_begun(connection) and migrations.known_format(connection)
    state = f"has format {found}" if found else "is empty"
    current = migrations.REVISIONS[-1]
    return f"the store {state}; the next command that opens it will migrate it to format {current}"


def back_up(settings: Settings, file: Path, remark: Remark) -> None:
    backup.back_up(stores.require_existing(stores.in_use(settings, remark)), file)


def restore(
    settings: Settings, actor: Actor, file: Path, old_url: str | None, remark: Remark
) -> Restored:
    """Replace the store with a backup, keeping what the old store knows to have happened since."""
    if backup.holds_simulated(file):
        settings = own_store.for_simulating(settings)
        remark("the backup holds simulated traffic, so it is for the store of `serve --simulate`")
    if settings.store.doubt and not stores.exists(settings):
        raise SettingsError(settings.store.doubt)
    url = settings.store.url.get_secret_value()
    catch_up = partial(apply_older_stops, settings=settings)
    return backup.Restore(url, actor.name, Meter.of(settings), catch_up).run(file, old_url)


def copy(settings: Settings, actor: Actor, url: str, remark: Remark) -> dict[str, int]:
    """Copy everything to an empty database. Return the number of rows in each table."""
    return backup.copy(stores.require_existing(stores.in_use(settings, remark)), url, actor.name)


def forget(context: Context, number: str) -> ForgetResult:
    """Erase every message to and from one person, and the copies that the database keeps."""
    context.require_operator(None)
    database, settings = context.database, context.settings
    apply_older_stops(database, settings)  # or a STOP could be erased before it is obeyed
    meter = Meter.of(settings)
    erased = database.write(erasure.forget, number, context.actor.name, context.now(), meter)
    try:
        cause = None if database.scrub() else _IN_USE
    except StoreUnavailable as error:
        cause = str(error)
    return ForgetResult(erased, database.file, cause)
