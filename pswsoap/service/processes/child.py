"""One forked process, from both sides: the supervisor's handle on it, and its own life."""

import ctypes
import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from multiprocessing.connection import Connection, wait
from typing import NamedTuple

from pswsoap.errors import OutcomeUnknown, PswsoapError, SettingsError
from pswsoap.service import logs

log = logging.getLogger(__name__)

Facts = Mapping[str, str | None]
"""What a process tells of itself once it has started."""


class Reply(NamedTuple):
    """To a SIGHUP: which edition of the settings was tried, and why it could not be applied."""

    edition: int
    failure: str | None = None


class Duties(NamedTuple):
    facts: Facts
    reload: Callable[[], Reply]


Work = Callable[[], AbstractContextManager[Duties]]

_PR_SET_PDEATHSIG = 1


class Child:
    """A process that enters `work`, reloads on SIGHUP, and leaves it on SIGTERM."""

    def __init__(self, work: Work) -> None:
        self.facts: Facts | None = None
        self.error: PswsoapError | None = None
        self._reply = Reply(-1)
        self.born_at = time.monotonic()
        context = multiprocessing.get_context("fork")
        self._hearing, telling = context.Pipe(duplex=False)
        self._process = context.Process(target=_live, args=(work, telling))
        # The child keeps these blocked. A terminal sends its signals to every process, and what
        # they mean is for the supervisor to say.
        blocked = {signal.SIGTERM, signal.SIGINT, signal.SIGHUP}
        before = signal.pthread_sigmask(signal.SIG_BLOCK, blocked)
        try:
            self._process.start()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)
            telling.close()
        self.pid = self._process.pid

    @property
    def news(self) -> list[Connection | int]:
        """These turn readable when it has started, failed to, replied, or ended."""
        return [self._process.sentinel, *([] if self._hearing.closed else [self._hearing])]

    @property
    def ending(self) -> str | None:
        """How it ended, or None while it runs."""
        code = self._process.exitcode
        if code is None:
            return None
        return f"exit status {code}" if code >= 0 else f"signal {-code}"

    @property
    def has_failed(self) -> bool:
        return bool(self._process.exitcode)

    def hear(self) -> None:
        """Take in all that it has told."""
        while not self._hearing.closed and self._hearing.poll():
            try:
                told = self._hearing.recv()
            except EOFError:
                self._hearing.close()
            else:
                self._note(told)

    def reload(self, edition: int, seconds: float) -> Reply | None:
        """None if it has ended, or is slow. Then it, or its successor, reloads when it can."""
        self.hear()
        self._reply, deadline = Reply(-1), time.monotonic() + seconds
        if self.pid and self.ending is None:
            os.kill(self.pid, signal.SIGHUP)
        while self._reply.edition != edition:
            if self.ending or not wait(self.news, max(0, deadline - time.monotonic())):
                return None
            self.hear()
        return self._reply

    def ask_to_stop(self) -> None:
        self._process.terminate()
        if self.pid and self.ending is None:
            os.kill(self.pid, signal.SIGCONT)

    def end_by(self, deadline: float) -> None:
        self._process.join(max(0, deadline - time.monotonic()))
        self._process.kill()
        self._process.join()

    def _note(self, told: Facts | Reply | PswsoapError) -> None:
        if isinstance(told, Reply):
            self._reply = told
        elif isinstance(told, PswsoapError):
            self.error = told
        else:
            self.facts = told


def _live(work: Work, telling: Connection) -> None:
    signal.set_wakeup_fd(-1)
    _die_with_parent()
    try:
        with work() as duties:
            telling.send(duties.facts)
            while signal.sigwait({signal.SIGTERM, signal.SIGHUP}) == signal.SIGHUP:
                telling.send(duties.reload())
    except PswsoapError as error:
        telling.send(_plain(error))
        sys.exit(1)
    except Exception:
        log.critical("A process has failed", exc_info=True)
        sys.exit(1)
    finally:
        logs.drain()


def _die_with_parent() -> None:
    """At once, as a node of one process does when it is killed."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    if sys.platform == "linux":  # where the kernel can do it, even to a process that is frozen
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    threading.Thread(target=watch, name="parent", daemon=True).start()


def _plain(error: PswsoapError) -> PswsoapError:
    """The same words and the same exit status, in a form that surely survives pickling."""
    kinds = (SettingsError, OutcomeUnknown, PswsoapError)
    return next(kind for kind in kinds if isinstance(error, kind))(str(error))
