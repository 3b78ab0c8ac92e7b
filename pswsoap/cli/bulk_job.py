"""The steps of `pswsoap bulk`: what it shows, what it asks, and which exit status it gives."""

import os
from collections import Counter
from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pswsoap.bulk import checking
from pswsoap.bulk.checking import Mailing, MessageOptions, SuspectList
from pswsoap.bulk.reading import ReadOptions, read_table
from pswsoap.bulk.sending import report, results
from pswsoap.bulk.sending.review import ListRequest, Review
from pswsoap.bulk.sending.starting import NotStarted
from pswsoap.cli.common import Exit, complain, operator
from pswsoap.cli.terminal import Prompt, Stopped
from pswsoap.errors import SettingsError, UnreadableInput
from pswsoap.formatting import counted
from pswsoap.model.text import escaped
from pswsoap.operations import lists, stores
from pswsoap.operations.context import Context, NotFound
from pswsoap.operations.lists import FileResults, Status
from pswsoap.settings import Settings

# The exit status tells of the gateway's answer. It must not hang on how soon a report comes.
_FINE = {*lists.SENT, results.INVALID, results.REPEATED, results.SKIPPED}
_UNFINISHED = (
    "the list is unfinished: the same command resumes it, and --cancel cancels it; "
    "until then a running service sends what is queued"
)


def name_of(file: Path) -> str:
    """Return the name that a file's lists have in the store."""
    return escaped(os.fsencode(file.resolve()).decode(errors="replace"))


def read(file: Path, how: ReadOptions, options: MessageOptions, settings: Settings) -> Mailing:
    """Read a file, and check every row."""
    try:
        table = read_table(file, how, settings.gateway.region)
        return checking.check(table, how, options, settings)
    except SuspectList as error:
        advice = report.override_advice(error.suspicion)
        raise Stopped(f"{file}: {error}. {advice}", Exit.USAGE) from None
    except UnreadableInput as error:
        raise Stopped(f"{file}: {error}", Exit.USAGE) from None


def check_export(export: Path, file: Path) -> None:
    """Try the export's path before sending, or a typo would come to light when it is all over."""
    if export.exists() and export.samefile(file):
        raise Stopped("--export would overwrite the list itself", Exit.USAGE)
    try:
        export.open("ab").close()
    except OSError as error:
        raise Stopped(f"cannot write {export}: {error.strerror}", Exit.USAGE) from None


def cancel(file: Path, settings: Settings, prompt: Prompt) -> Exit:
    with _open_store(settings) as context:
        done = lists.cancel_by_name(context, name_of(file))
    if not any(done):
        raise Stopped(f"{file} has no unfinished list")
    cancelled = counted(len(done.cancelled), "queued message")
    prompt.say([f"Cancelled the list and {cancelled}."])
    if done.in_flight:
        raise Stopped(
            f"{done.in_flight:,} more are being sent; --cancel again catches any that come back"
        )
    return Exit.DONE


@dataclass(frozen=True)
class BulkJob:
    """What the command can do with a checked list."""

    request: ListRequest
    settings: Settings
    prompt: Prompt
    export: Path | None
    skips_bad: bool

    def dry_run(self) -> Exit:
        review = None
        try:
            if lists.has_history(self.settings):
                with _open_store(self.settings) as context:
                    review = lists.review(context, self.request)
        except (SettingsError, *lists.STORE_ERRORS) as error:
            complain(f"opt-outs and quotas could not be looked up: {error}")
        self._show(review or lists.review_without_store(self.request))
        self._write(map(results.forecast, self.request.mailing.rows))
        return Exit.DONE if self._may_go() else Exit.REFUSED

    def status(self) -> Exit:
        with _open_store(self.settings) as context:
            try:
                return self._conclude(
                    lists.file_results(context, lists.review(context, self.request))
                )
            except NotFound as error:
                raise Stopped(str(error)) from None

    def send(self, patience: float, *, asks: bool) -> Exit:
        if not self._may_go():
            self.dry_run()
            advice = ", or give --skip-bad" if self.request.mailing.sendable else ""
            raise Stopped(f"nothing was sent; fix the bad rows{advice}")
        with _open_store(self.settings) as context:
            review = lists.review(context, self.request)
            self._show(review)
            with lists.foreground_sender(context, review) as run:
                if review.history.is_spent(self.request.choice):
                    complain(report.spent(review.history))
                    return self._conclude(lists.file_results(context, review)) or Exit.REFUSED
                list_id = self._start(context, review, asks)
                with self.prompt.watch(len(self.request.mailing.sendable)) as (stop, progress):
                    obstacle = run(list_id, patience, stop, progress)
            return self._conclude(lists.file_results(context, review, list_id), obstacle)

    def _may_go(self) -> bool:
        mailing = self.request.mailing
        return bool(mailing.sendable) and (self.skips_bad or not mailing.bad)

    def _show(self, review: Review) -> None:
        history, say = review.history, self.prompt.say
        say([*report.overview(self.request.mailing), *review.forecast])
        if self.request.options.ignores_opt_outs:
            say([report.ignoring(len({row.receiver for row in review.opted_out}))])
        say(report.already_texted(history, {n: each.name for n, each in history.lists.items()}))
        say(report.choices(history))
        say(report.other_lists(history, self.request.choice))

    def _start(self, context: Context, review: Review, asks: bool) -> int:
        history, choice = review.history, self.request.choice
        try:
            lists.require_decided(review)
            self.prompt.say(report.plan(history, choice))
            if asks:
                self.prompt.ask(f"Send {report.cost(history.rows(history.left(choice)))}?")
            return lists.send(context, review)
        except NotStarted as error:
            raise Stopped(f"nothing was sent: {error}") from None

    def _conclude(self, found: FileResults, obstacle: str | None = None) -> Exit:
        statuses = Counter(each.status for each in found.rows)
        self.prompt.say([*report.failures(found.rows), report.totals(statuses)])
        if obstacle:
            complain(obstacle)
        is_pending = {Status.QUEUED, Status.SENDING, results.WAITING} & set(statuses)
        if found.entry and not found.entry.stored.ended and is_pending:
            staged = found.entry.staged
            is_ours = not staged or staged.by_command
            complain(report.in_the_console(staged) if staged and not is_ours else _UNFINISHED)
        if Status.REJECTED in statuses:
            complain("with --only-new, the same command tries the rejected ones again")
        if self.request.options.ignores_opt_outs and Status.SUPPRESSED in statuses:
            complain("with --only-new, the same command texts those who were left out")
        self._write(each.record() for each in found.rows)
        if Status.UNKNOWN in statuses:
            complain("some may or may not have been sent; see pswsoap outbox --status unknown")
            return Exit.UNKNOWN
        # To a partner with `opt_out`, a suppressed message is a failure, and is reported as one.
        is_failure = self.request.options.partner in self.settings.policy.opting_out
        fine = _FINE | (set() if is_failure else {Status.SUPPRESSED})
        return Exit.DONE if set(statuses) <= fine else Exit.REFUSED

    def _write(self, records: Iterable[dict[str, Any]]) -> None:
        """Write each row's record where it was asked for. If it was not, none is made."""
        if self.export:
            records = list(records)
            usual = results.separator(self.settings.gateway.region)
            separator = ";" if self.request.mailing.separator == ";" else usual
            try:
                results.export(self.export, records, separator)
            except OSError as error:
                complain(f"cannot write {self.export}: {error.strerror}; --status can redo it")
        self.prompt.write_records(records)


def _open_store(settings: Settings) -> AbstractContextManager[Context]:
    return stores.open_context(settings, operator(), complain, may_create=True)
