"""A list from its file to its results, for whoever sits at the `Desk`."""

import os
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from typing import Any, Protocol

from pswsoap.bulk import checking
from pswsoap.bulk.checking import SuspectList, Wording
from pswsoap.bulk.reading import files
from pswsoap.bulk.reading.source import Reading
from pswsoap.bulk.sending import feeding, history, report, results
from pswsoap.bulk.sending.forecast import foresee
from pswsoap.bulk.sending.history import Repeat, Survey
from pswsoap.errors import SettingsError, UnreadableInput
from pswsoap.model.text import escaped
from pswsoap.rules import Moment
from pswsoap.service.inbound import older_stops
from pswsoap.settings import Settings
from pswsoap.store import audit
from pswsoap.store.database import STORE_ERRORS, Database, has_begun
from pswsoap.store.outbox import consent as opt_outs
from pswsoap.store.outbox import lists, uploads
from pswsoap.store.outbox.lists import Run
from pswsoap.store.statuses import Status

Advance = Callable[[int, str | None], None]

# The ending tells of the gateway's answer. It must not hang on how soon a report comes.
_TAKEN = {Status.ACCEPTED, Status.DELIVERED, Status.FAILED, Status.NO_REPORT}
_LEFT_OUT = {results.INVALID, results.REPEATED, results.SKIPPED}
_UNFINISHED = (
    "the list is unfinished: the same command resumes it, and --cancel gives it up; "
    "until then a running service sends what is queued"
)


class Ending(Enum):
    DONE = auto()
    REFUSED = auto()
    USAGE = auto()
    UNKNOWN = auto()


class Stopped(Exception):
    """The job cannot go on. The words say why, and what to do."""

    def __init__(self, words: str, ending: Ending = Ending.REFUSED) -> None:
        super().__init__(words)
        self.ending = ending


class Desk(Protocol):
    """Where a job talks with the person who runs it."""

    @property
    def actor(self) -> str:
        """Who that is, for the record."""

    def say(self, lines: Iterable[str]) -> None: ...

    def complain(self, words: str) -> None: ...

    def ask(self, question: str) -> None:
        """Raise `Stopped` unless the answer is yes."""

    def put(self, records: Iterable[dict[str, Any]]) -> None:
        """Take each row's result."""

    def open_store(self, settings: Settings) -> Database: ...

    def watch(self, total: int) -> AbstractContextManager[tuple[threading.Event, Advance]]:
        """While sending: an event that interrupts it, and where to tell of its progress."""


@dataclass(frozen=True)
class Consent:
    """What the user has agreed to beforehand."""

    skip_bad: bool
    yes: bool
    repeat: Repeat | None


def cancel(file: Path, settings: Settings, desk: Desk) -> Ending:
    with desk.open_store(settings) as database:
        done = database.write(lists.withdraw, _name(file), database.now(), settings.policy)
        targets = [_name(file)] if done.stopped or done.cancelled else []
        database.write(audit.record_action, desk.actor, "cancel list", targets, database.now())
    if not (targets or done.in_flight):
        raise Stopped(f"{file} has no unfinished list")
    cancelled = report.count(len(done.cancelled), "queued message")
    desk.say([f"The list is given up, and {cancelled} cancelled."])
    if done.in_flight:
        raise Stopped(
            f"{done.in_flight:,} more are being sent; --cancel again catches any that come back"
        )
    return Ending.DONE


class Job:
    """A file, read and checked."""

    def __init__(
        self,
        file: Path,
        reading: Reading,
        wording: Wording,
        settings: Settings,
        export: Path | None,
        desk: Desk,
    ) -> None:
        self._name = _name(file)
        self._settings = settings
        self._partner = wording.partner
        self._export = export
        self._desk = desk
        self._ignores_opt_outs = wording.ignores_opt_outs
        self._opted_out: set[str] = set()
        self._forecast: list[str] = []
        try:
            table = files.load(file, reading)
            self._mailing = checking.check(table, reading, wording, settings)
        except SuspectList as error:
            advice = report.overruling(error.suspicion)
            raise Stopped(f"{file}: {error}. {advice}", Ending.USAGE) from None
        except UnreadableInput as error:
            raise Stopped(f"{file}: {error}", Ending.USAGE) from None
        if export:
            _check_export(export, file)

    def preview(self, skip_bad: bool, repeat: Repeat | None = None) -> Ending:
        try:
            self._look_ahead(repeat)
        except (SettingsError, *STORE_ERRORS) as error:
            self._desk.complain(f"opt-outs and caps could not be looked up: {error}")
        self._introduce()
        self._put(map(results.foreseen, self._mailing.rows))
        return Ending.DONE if self._may_go(skip_bad) else Ending.REFUSED

    def status(self) -> Ending:
        with self._desk.open_store(self._settings) as database:
            survey = self._survey(database)
            # A cancelled run is not the one to resume, but it is the one to tell of.
            begun = database.read(lists.runs, fingerprint=survey.run.fingerprint)
            if not begun and not survey.held:
                raise Stopped("this list has not been sent; give the same options as when it was")
            return self._conclude(database, begun[0] if begun else survey.run)

    def send(self, consent: Consent, patience: float) -> Ending:
        if not self._may_go(consent.skip_bad):
            self.preview(consent.skip_bad)
            advice = ", or give --skip-bad" if self._mailing.sendable else ""
            raise Stopped(f"nothing was sent; mend the bad rows{advice}")
        self._look_ahead(consent.repeat)
        self._introduce()
        settings = self._settings
        with (
            self._desk.open_store(settings) as database,
            feeding.connected(database, settings) as client,
        ):
            survey = self._survey(database, consent.repeat)
            if survey.is_spent:
                self._desk.complain(report.spent(survey))
                ending = self._conclude(database, survey.run)
                return Ending.REFUSED if ending is Ending.DONE else ending
            run, spared = self._begin(database, survey, consent)
            terms = feeding.Terms(spared, patience, self._ignores_opt_outs)
            work = feeding.Sending(database, client, settings, self._mailing, run, terms)
            with self._desk.watch(run.total) as (stop, advance):
                obstacle = work.see_through(stop, advance)
            return self._conclude(database, run, obstacle)

    def _look_ahead(self, repeat: Repeat | None) -> None:
        """Without beginning a store. This is only to tell of it: sending looks again."""
        store, mailing = self._settings.store, self._mailing
        if not has_begun(store.url.get_secret_value()):
            if store.doubt:
                raise SettingsError(store.doubt)
            self._forecast = foresee(None, mailing.rules, mailing.going, time.time())
            return
        with self._desk.open_store(self._settings) as database:
            self._find_opt_outs(database)
            is_counted = mailing.rules.applies(Moment.COMMIT)
            rows = self._survey(database, repeat).fresh if is_counted else mailing.sendable
            going = [row for row in rows if not row.opted_out]
            self._forecast = database.read(foresee, mailing.rules, going, database.now())

    def _find_opt_outs(self, database: Database) -> None:
        rows = self._mailing.sendable
        older_stops.catch_up(database, self._settings)
        people = [row.receiver for row in rows if row.receiver]
        self._opted_out = database.read(opt_outs.opted_out, None, people)
        for row in rows:
            row.opted_out = row.receiver in self._opted_out and not self._ignores_opt_outs

    def _introduce(self) -> None:
        self._desk.say([*report.overview(self._mailing), *self._forecast])
        if self._ignores_opt_outs:
            self._desk.say([report.ignoring(len(self._opted_out))])

    def _record_ignoring(self, database: Database) -> None:
        target = f"list {self._name}, with {len(self._opted_out):,} opted out"
        actor, now = self._desk.actor, database.now()
        database.write(audit.record_action, actor, "ignore opt-outs", [target], now)

    def _may_go(self, skip_bad: bool) -> bool:
        return bool(self._mailing.sendable) and (skip_bad or not self._mailing.bad)

    def _survey(self, database: Database, repeat: Repeat | None = None) -> Survey:
        self._mailing = database.read(history.recognised, self._mailing)
        return database.read(history.survey, self._mailing, self._name, repeat, database.now())

    def _begin(self, database: Database, survey: Survey, consent: Consent) -> tuple[Run, set[str]]:
        """The run, and the keys to leave out of it."""
        upload = database.read(uploads.find, list_id=survey.run.id)
        if upload and upload.start_at > database.now():
            raise Stopped(f"nothing was sent: {report.in_the_console(upload)}")
        spared = _settle_doubt(survey, consent)
        self._desk.say(report.precedents(survey))
        if not consent.yes:
            left = {key for key, each in survey.held.items() if each.is_pending}
            left |= {row.key for row in survey.fresh} - spared
            self._desk.ask(
                f"Send {report.cost([row for row in self._mailing.going if row.key in left])}?"
            )
        if self._ignores_opt_outs:
            self._record_ignoring(database)
        target = f"{self._name}, {survey.run.total:,} rows for {self._partner}"
        database.write(audit.record_action, self._desk.actor, "send list", [target], database.now())
        run = database.write(lists.begin, survey.run, database.now(), self._settings.policy)
        if not survey.run.id:  # a service may have sent more of the old version meanwhile
            spared = _settle_doubt(self._survey(database), consent)
        return run, spared

    def _conclude(self, database: Database, run: Run, obstacle: str | None = None) -> Ending:
        run = next(iter(database.read(lists.runs, id=run.id)), run)
        held = database.read(lists.held, self._mailing.keys, run.since_id, void=True)
        fates = list(results.fates(self._mailing, run, held))
        statuses = Counter(fate.status for fate in fates)
        self._desk.say([*report.failures(fates), report.tally(statuses)])
        if obstacle:
            self._desk.complain(obstacle)
        if (
            run.id
            and not run.ended
            and {Status.QUEUED, Status.SENDING, results.WAITING} & set(statuses)
        ):
            upload = database.read(uploads.find, list_id=run.id)
            self._desk.complain(report.in_the_console(upload) if upload else _UNFINISHED)
        if Status.REJECTED in statuses:
            self._desk.complain("with --only-new, the same command tries the rejected ones again")
        if self._ignores_opt_outs and Status.SUPPRESSED in statuses:
            self._desk.complain("with --only-new, the same command texts those who were left out")
        self._put(fate.record() for fate in fates)
        if Status.UNKNOWN in statuses:
            self._desk.complain(
                "some may or may not have been sent; see pswsoap outbox --status unknown"
            )
            return Ending.UNKNOWN
        # To a partner with `opt_out`, a suppressed message is a failure, and is reported as one.
        is_failure = self._mailing.partner in self._settings.policy.opting_out
        fine = _TAKEN | _LEFT_OUT | (set() if is_failure else {Status.SUPPRESSED})
        return Ending.DONE if set(statuses) <= fine else Ending.REFUSED

    def _put(self, records: Iterable[dict[str, Any]]) -> None:
        """They are made only if they are asked for."""
        if self._export:
            records = list(records)
            usual = results.separator(self._settings.gateway.region)
            separator = ";" if self._mailing.separator == ";" else usual
            try:
                results.export(self._export, records, separator)
            except OSError as error:
                self._desk.complain(
                    f"cannot write {self._export}: {error.strerror}; --status can redo it"
                )
        self._desk.put(records)


def _name(file: Path) -> str:
    return escaped(os.fsencode(file.resolve()).decode(errors="replace"))


def _check_export(export: Path, file: Path) -> None:
    """Before sending, so that a mistyped path does not come to light when it is all over."""
    if export.exists() and export.samefile(file):
        raise Stopped("--export would overwrite the list itself", Ending.USAGE)
    try:
        export.open("ab").close()
    except OSError as error:
        raise Stopped(f"cannot write {export}: {error.strerror}", Ending.USAGE) from None


def _settle_doubt(survey: Survey, consent: Consent) -> set[str]:
    if (doubt := report.doubt(survey)) and not consent.repeat:
        raise Stopped(f"nothing was sent: {doubt}")
    return survey.spared(consent.repeat)
