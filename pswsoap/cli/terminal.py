"""The terminal of `pswsoap bulk`: its output, its question and its progress bar."""

import json
import logging
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import typer
from rich import progress
from rich.console import Console

from pswsoap.bulk.sending.report import Progress
from pswsoap.cli.common import Exit, shown, stop_signal

_LOG_EVERY_SECONDS = 10


class Stopped(Exception):
    """The command cannot go on. The words say why, and what to do."""

    def __init__(self, words: str, status: Exit = Exit.REFUSED) -> None:
        super().__init__(words)
        self.status = status


@dataclass(frozen=True)
class Prompt:
    as_json: bool
    """Standard output is then for the records alone."""

    def say(self, lines: Iterable[str]) -> None:
        for line in lines:
            print(shown(line), file=sys.stderr if self.as_json else sys.stdout)

    def ask(self, question: str) -> None:
        """Raise `Stopped` unless the answer is yes."""
        if not (sys.stdin and sys.stdin.isatty()):
            words = "nothing was sent: there is no terminal to ask on, so give --yes"
            raise Stopped(words, Exit.USAGE)
        if not typer.confirm(question, err=True):
            raise Stopped("nothing was sent")

    def write_records(self, records: Iterable[dict[str, Any]]) -> None:
        if self.as_json:
            sys.stdout.writelines(json.dumps(record) + "\n" for record in records)

    @contextmanager
    def watch(self, total: int) -> Iterator[tuple[threading.Event, Progress]]:
        """Show the progress of a list. Give the event that Ctrl-C sets, and what to report to."""
        with _without_service_log(), _progress(total) as advance:
            yield stop_signal(), advance


@contextmanager
def _without_service_log() -> Iterator[None]:
    """Log only errors meanwhile. The warnings, one for each batch, would bury the bar."""
    log = logging.getLogger("pswsoap")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)


@contextmanager
def _progress(total: int) -> Iterator[Progress]:
    """Show a bar on a terminal, and otherwise a line now and then. Each trouble is said once."""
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
