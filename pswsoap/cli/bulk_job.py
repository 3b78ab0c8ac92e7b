"""What `pswsoap bulk` does and says. Each way through it ends in an exit status."""

import json
import logging
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import typer
from rich import progress
from rich.console import Console

from pswsoap.bulk import cells, checking, files, history, report, results, sending
from pswsoap.bulk.checking import Wording
from pswsoap.bulk.history import Repeat, Survey
from pswsoap.bulk.source import Reading
from pswsoap.cli.common import Exit, complain, load_settings, shown, stop_signal, store_of
from pswsoap.errors import InvalidMessage, UnreadableInput
from pswsoap.model import numbers
from pswsoap.service.settings import Settings
from pswsoap.store import lists
from pswsoap.store.database import Database
from pswsoap.store.lists import Run
from pswsoap.store.statuses import Status

# The exit status tells of the gateway's answer. It must not hang on how soon a report comes.
_TAKEN = {Status.ACCEPTED, Status.DELIVERED, Status.FAILED, Status.NO_REPORT}
_LEFT_OUT = {results.INVALID, results.REPEATED, results.SKIPPED}
_LOG_EVERY_SECONDS = 10


@dataclass(frozen=True)
class Consent:
    """What the user has agreed to beforehand."""

    skip_bad: bool
    yes: bool
    repeat: Repeat | None


def settings_for(config: Path | None, region: str | None) -> Settings:
    settings = load_settings(config)
    if region is None:
        return settings
    try:
        gateway = settings.gateway.model_copy(update={"region": numbers.check_region(region)})
    except InvalidMessage as error:
        raise typer.BadParameter(error.rule, param_hint="--region") from None
    return settings.model_copy(update={"gateway": gateway})


def cancel(file: Path, settings: Settings) -> Exit:
    with store_of(settings) as database:
        done = database.write(lists.withdraw, _name(file), time.time(), settings.policy)
    if not done.runs:
        _leave(f"{file} has no unfinished list")
    print(f"The list is given up, and {report.count(done.cancelled, 'queued message')} cancelled.")
    if done.in_flight:
        _leave(f"{done.in_flight:,} more are being sent; --cancel again catches any that come back")
    return Exit.DONE


class Job:
    """A file, read and checked."""

    def __init__(
        self,
        file: Path,
        reading: Reading,
        wording: Wording,
        settings: Settings,
        export: Path | None,
        as_json: bool,
    ) -> None:
        self._name = _name(file)
        self._settings = settings
        self._export = export
        self._as_json = as_json
        try:
            table = files.load(file, reading)
            self._mailing = checking.check(table, reading.to_column, wording, settings)
        except UnreadableInput as error:
            _leave(f"{file}: {error}", Exit.USAGE)
        if export:
            _check_export(export, file)

    def preview(self, skip_bad: bool) -> Exit:
        self._say(report.overview(self._mailing))
        self._put([results.checked(row) for row in self._mailing.rows])
        return Exit.DONE if self._may_go(skip_bad) else Exit.REFUSED

    def status(self) -> Exit:
        with store_of(self._settings) as database:
            survey = self._survey(database)
            if not survey.run.id and not survey.held:
                _leave("this list has not been sent; give the same options as when it was")
            return self._conclude(database, survey.run)

    def send(self, consent: Consent, patience: float) -> Exit:
        if not self._may_go(consent.skip_bad):
            self.preview(consent.skip_bad)
            advice = ", or give --skip-bad" if self._mailing.sendable else ""
            _leave(f"nothing was sent; mend the bad rows{advice}")
        self._say(report.overview(self._mailing))
        settings = self._settings
        with store_of(settings) as database, sending.connected(database, settings) as client:
            survey = self._survey(database, consent.repeat)
            if survey.is_spent:
                complain(report.spent(survey))
                return max(self._conclude(database, survey.run), Exit.REFUSED)
            run, spared = self._begin(database, survey, consent)
            work = sending.Sending(database, client, settings, self._mailing, run, spared, patience)
            with _without_service_log(), _progress(run.total) as advance:
                obstacle = work.see_through(stop_signal(), advance)
            return self._conclude(database, run, obstacle)

    def _may_go(self, skip_bad: bool) -> bool:
        return bool(self._mailing.sendable) and (skip_bad or not self._mailing.bad)

    def _survey(self, database: Database, repeat: Repeat | None = None) -> Survey:
        return database.read(history.survey, self._mailing, self._name, repeat, time.time())

    def _begin(self, database: Database, survey: Survey, consent: Consent) -> tuple[Run, set[str]]:
        """The run, and the keys to leave out of it."""
        spared = _settle_doubt(survey, consent)
        self._say(report.precedents(survey))
        if not consent.yes:
            left = {key for key, each in survey.held.items() if each.is_pending}
            left |= {row.key for row in survey.fresh} - spared
            _ask(f"Send {report.cost([row for row in self._mailing.sendable if row.key in left])}?")
        run = database.write(lists.begin, survey.run, time.time(), self._settings.policy)
        if not survey.run.id:  # a service may have sent more of the old version meanwhile
            spared = _settle_doubt(self._survey(database), consent)
        return run, spared

    def _conclude(self, database: Database, run: Run, obstacle: str | None = None) -> Exit:
        run = next(iter(database.read(lists.runs, id=run.id)), run)
        held = database.read(lists.held, self._mailing.keys, run.since_id, void=True)
        records = list(results.outcomes(self._mailing, run, held))
        statuses = [record["status"] for record in records]
        self._say([*report.failures(records), report.tally(statuses)])
        if obstacle:
            complain(obstacle)
        if (
            run.id
            and not run.ended
            and {Status.QUEUED, Status.SENDING, results.WAITING} & set(statuses)
        ):
            complain(
                "the list is unfinished: the same command resumes it, and --cancel gives it up; "
                "until then a running service sends what is queued"
            )
        if Status.REJECTED in statuses:
            complain("with --only-new, the same command tries the rejected ones again")
        self._put(records)
        if Status.UNKNOWN in statuses:
            complain("some may or may not have been sent; see pswsoap outbox --status unknown")
            return Exit.UNKNOWN
        return Exit.DONE if set(statuses) <= _TAKEN | _LEFT_OUT else Exit.REFUSED

    def _say(self, lines: Iterable[str]) -> None:
        for line in lines:
            print(shown(line), file=sys.stderr if self._as_json else sys.stdout)

    def _put(self, records: list[dict[str, Any]]) -> None:
        if self._export:
            # Excel splits at semicolons wherever the comma is the decimal sign.
            semicolons = cells.Style.of(self._settings.gateway.region).point == ","
            separator = ";" if semicolons or self._mailing.separator == ";" else ","
            try:
                results.export(self._export, records, separator)
            except OSError as error:
                complain(f"cannot write {self._export}: {error.strerror}; --status can redo it")
        if self._as_json:
            sys.stdout.writelines(json.dumps(record) + "\n" for record in records)


def _name(file: Path) -> str:
    return shown(os.fsencode(file.resolve()).decode(errors="replace"))


def _leave(words: str, status: Exit = Exit.REFUSED) -> NoReturn:
    complain(words)
    raise typer.Exit(status)


def _check_export(export: Path, file: Path) -> None:
    """Before sending, so that a mistyped path does not come to light when it is all over."""
    if export.exists() and export.samefile(file):
        _leave("--export would overwrite the list itself", Exit.USAGE)
    try:
        export.open("ab").close()
    except OSError as error:
        _leave(f"cannot write {export}: {error.strerror}", Exit.USAGE)


def _settle_doubt(survey: Survey, consent: Consent) -> set[str]:
    if (doubt := report.doubt(survey)) and not consent.repeat:
        _leave(f"nothing was sent: {doubt}")
    return {row.key for row in survey.reworded if consent.repeat is Repeat.ONLY_NEW}


def _ask(question: str) -> None:
    if not (sys.stdin and sys.stdin.isatty()):
        _leave("nothing was sent: there is no terminal to ask on, so give --yes", Exit.USAGE)
    if not typer.confirm(question, err=True):
        _leave("nothing was sent")


@contextmanager
def _without_service_log() -> Iterator[None]:
    """Its warnings, one a batch, would bury the bar. Its errors are still worth seeing."""
    log = logging.getLogger("pswsoap")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)


@contextmanager
def _progress(total: int) -> Iterator[Callable[[int, str | None], None]]:
    """A bar on a terminal, and otherwise a line now and then. Each new trouble is said once."""
    console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    columns = progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn()
    said: set[str] = set()
    logged = time.monotonic()

    def advance(done: int, trouble: str | None) -> None:
        nonlocal logged
        bar.update(task, completed=done)
        if trouble and trouble not in said:
            said.add(trouble)
            console.print(f"Still trying: {shown(trouble)}")
        if not console.is_terminal and time.monotonic() - logged > _LOG_EVERY_SECONDS:
            logged = time.monotonic()
            console.print(f"{done:,} of {total:,}")

    with progress.Progress(*columns, console=console, disable=not console.is_terminal) as bar:
        task = bar.add_task("", total=total)
        yield advance
