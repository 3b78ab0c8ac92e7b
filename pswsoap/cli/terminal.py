"""The terminal, as the desk of a list's job."""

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

from pswsoap.bulk.sending.job import Advance, Ending, Stopped
from pswsoap.cli.common import actor, complain, shown, stop_signal, store_of
from pswsoap.settings import Settings
from pswsoap.store.database import Database

_LOG_EVERY_SECONDS = 10


@dataclass(frozen=True)
class Terminal:
    as_json: bool

    @property
    def actor(self) -> str:
        return actor()

    def say(self, lines: Iterable[str]) -> None:
        for line in lines:
            print(shown(line), file=sys.stderr if self.as_json else sys.stdout)

    def complain(self, words: str) -> None:
        complain(words)

    def ask(self, question: str) -> None:
        if not (sys.stdin and sys.stdin.isatty()):
            words = "nothing was sent: there is no terminal to ask on, so give --yes"
            raise Stopped(words, Ending.USAGE)
        if not typer.confirm(question, err=True):
            raise Stopped("nothing was sent")

    def put(self, records: Iterable[dict[str, Any]]) -> None:
        if self.as_json:
            sys.stdout.writelines(json.dumps(record) + "\n" for record in records)

    def open_store(self, settings: Settings) -> Database:
        return store_of(settings)

    @contextmanager
    def watch(self, total: int) -> Iterator[tuple[threading.Event, Advance]]:
        with _without_service_log(), _progress(total) as advance:
            yield stop_signal(), advance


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
def _progress(total: int) -> Iterator[Advance]:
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
