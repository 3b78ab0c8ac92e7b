"""Restoring a backup.

Invariants:
- The new store is made ready in a draft, so the store is either replaced whole or left as it was.
- It is paused before it takes the old one's place.
- The old store is kept in a file, since it has what came after the backup.
"""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TypeVar

from sqlalchemy import ColumnElement, Connection, exc, func, select

from pswsoap.errors import PswsoapError, SettingsError
from pswsoap.settings import Policy
from pswsoap.store import audit, pauses
from pswsoap.store.database import Database, file_of, missing_file, simulation
from pswsoap.store.database.errors import words
from pswsoap.store.database.schema import events, messages
from pswsoap.store.maintenance import clock
from pswsoap.store.maintenance.backup import backups, files, idleness, restore_merge, tables
from pswsoap.store.outbox import staging
from pswsoap.store.outbox.reconcile import ANYONE
from pswsoap.store.statuses import Status
from pswsoap.store.views.metering import Meter

T = TypeVar("T")

_IS_QUEUED = messages.c.send_at.is_not(None)
_IS_IN_DOUBT = messages.c.status.in_([Status.SENDING.value, Status.UNKNOWN.value])
_IS_UNFORWARDED = events.c.push_at.is_not(None) | events.c.dead_at.is_not(None)


@dataclass
class Restored:
    messages: int = 0
    queued: int = 0
    maybe_sent: int = 0
    """Those of the queued that the old store could say nothing about."""
    erased_again: int = 0
    later_messages: int = 0
    """Submitted after the backup, so only the old store has them."""
    later_unsent: int = 0
    later_unforwarded: int = 0
    old_store: Path | None = None
    unread: dict[str, str] = field(default_factory=dict)
    """What could not be taken from the old store, and why."""


class Restore:
    """One restore. `prepare` is given each store once it is open and has today's format."""

    def __init__(
        self, url: str, actor: str, meter: Meter, prepare: Callable[[Database], None]
    ) -> None:
        self._url, self._actor, self._meter, self._prepare = url, actor, meter, prepare
        self._result = Restored()
        self._is_traced = False
        """Whether the old store has told of every attempt since the backup."""

    def run(self, backup: Path, old_url: str | None = None) -> Restored:
        """Restore a backup. `old_url` is where the old store is, if not at the new one's URL."""
        if old_url and (missing := missing_file(old_url)):
            raise SettingsError(f"there is no old store at {missing}")
        for url in filter(None, (self._url, old_url)):
            idleness.require_idle(url)
        file = file_of(self._url)
        with files.draft_in((file or backup).resolve().parent) as draft:
            self._make_ready(draft, backup, old_url or self._url)
            if file:
                self._replace_file(draft, file.resolve())
            else:
                self._replace_rows(draft, _name_for_old(backup))
        return self._result

    def _make_ready(self, draft: Path, backup: Path, old_url: str) -> None:
        files.fill_from(draft, backup)
        if flaw := files.flaw(draft):
            raise SettingsError(f"cannot restore {backup}, as {flaw}")
        with Database(files.url_of(draft)) as new, ExitStack() as stack:
            self._catch_up(new)
            old = self._attempt("anything", self._open_old, old_url, stack)
            if old:
                _refuse_to_mix(new, old)
            known = self._merge(new, old) if old else 0
            new.write(self._finish, backup.name, known, new.now())

    def _open_old(self, url: str, stack: ExitStack) -> Database:
        if missing_file(url):
            raise SettingsError("there is none")
        old = stack.enter_context(Database(url))
        if not old.read(tables.with_rows):
            raise SettingsError("it is empty")
        return old

    def _merge(self, new: Database, old: Database) -> int:
        """Merge in what the old store knows. Try each step, as a damaged one may read in part."""

        def step(what: str, work: Callable[..., T], *more: Any) -> T | None:
            return self._attempt(what, old.snapshot, lambda it: new.write(work, it, *more))

        self._attempt("older STOPs", self._catch_up, old)
        self._result.erased_again = step("erasures", restore_merge.erase_again, self._meter) or 0
        step("opt-outs", restore_merge.keep_opt_outs)
        step("pauses and actions", restore_merge.keep_operators_work)
        step("idempotency keys", restore_merge.keep_keys)
        step("the use of quotas", restore_merge.keep_totals)
        step("what was forwarded", restore_merge.follow_events)
        step("later work", self._note_later_work)
        self._is_traced = bool(step("later attempts", restore_merge.note_lost_attempts, new.now()))
        return step("statuses", restore_merge.follow_messages, new.now()) or 0

    def _catch_up(self, database: Database) -> None:
        """Bring a store to the present, so that the timers of the two agree."""
        self._prepare(database)
        if (database.read(clock.last_beat) or 0) > database.now():
            database.write(clock.beat, database.now, 0, Policy())

    def _attempt(self, what: str, work: Callable[..., T], *arguments: Any) -> T | None:
        try:
            return work(*arguments)
        except exc.DBAPIError as error:
            self._result.unread[what] = words(error)
        except PswsoapError as error:
            self._result.unread[what] = str(error)
        return None

    def _note_later_work(self, new: Connection, old: Connection) -> None:
        tables.skip_ids(new, tables.last_ids(old))
        submitted = messages.c.id > _highest(new, messages.c.id)
        received = events.c.id > _highest(new, events.c.id)
        self._result.later_messages = _count(old, submitted)
        self._result.later_unsent = _count(old, submitted & _IS_QUEUED)
        self._result.later_unforwarded = _count(old, received & _IS_UNFORWARDED)

    def _finish(self, new: Connection, name: str, known: int, now: float) -> None:
        audit.record(new, self._actor, audit.AuditEntry("restore", "the store"), now)
        pauses.pause(new, pauses.Scope(), self._actor, now, f"the store was restored from {name}")
        staging.stop_all(new)
        result = self._result
        in_doubt = new.scalars(select(messages.c.receiver).where(_IS_IN_DOUBT)).all()
        is_complete = self._is_traced and not result.unread
        restore_merge.note_doubt(new, set(in_doubt) if is_complete else [ANYONE], now)
        result.messages = _count(new, messages.c.id.is_not(None))
        result.queued = _count(new, _IS_QUEUED)
        result.maybe_sent = result.queued - known

    def _replace_file(self, draft: Path, file: Path) -> None:
        files.seal(draft)
        files.give_to_owner(draft, file if file.exists() else file.parent)
        kept = _name_for_old(file)
        with idleness.alone_with(file):
            if file.exists():
                files.set_aside(file, kept)
                self._result.old_store = kept
            else:
                files.move_companions(file, kept)
            files.publish(draft, file)

    def _replace_rows(self, draft: Path, kept: Path) -> None:
        with Database(self._url) as target, Database(files.url_of(draft)) as new:
            target.require_writable()
            if target.read(tables.with_rows):
                backups.back_up(self._url, kept)
                self._result.old_store = kept
            idleness.require_idle(self._url)
            new.snapshot(lambda source: target.write(tables.replace_all, source))


def _refuse_to_mix(new: Database, old: Database) -> None:
    try:
        was_simulated = old.read(simulation.is_simulated)
    except (exc.DBAPIError, PswsoapError):
        return  # a damaged store must still be replaceable
    if was_simulated != new.read(simulation.is_simulated):
        one, other = ("old store", "backup") if was_simulated else ("backup", "old store")
        raise SettingsError(
            f"the {one} holds simulated traffic and the {other} does not; "
            "to restore this backup, set store.url to a new store"
        )


def _name_for_old(beside: Path) -> Path:
    return beside.with_name(f"pswsoap-replaced-{datetime.now(UTC):%Y%m%dT%H%M%S.%f}Z.db").absolute()


def _highest(connection: Connection, ids: ColumnElement[int]) -> int:
    return connection.scalar(select(func.max(ids))) or 0


def _count(connection: Connection, which: ColumnElement[bool]) -> int:
    return connection.execute(select(func.count()).where(which)).scalar_one()
