"""One forked process: the supervisor's handle on it, and its own main function."""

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

StartInfo = Mapping[str, str | None]
"""The log fields that a process reports once it has started, such as its URL."""


class ReloadResult(NamedTuple):
    """The answer to a SIGHUP: which version of the settings was tried, and why that failed."""

    version: int
    failure: str | None = None


class Running(NamedTuple):
    """What the work of a child yields once it has started."""

    start_info: StartInfo
    reload: Callable[[], ReloadResult]


Work = Callable[[], AbstractContextManager[Running]]

_PR_SET_PDEATHSIG = 1


class Child:
    """A process that enters `work`, reloads on SIGHUP, and leaves it on SIGTERM."""

    def __init__(self, work: Work) -> None:
        self.start_info: StartInfo | None = None
        self.error: PswsoapError | None = None
        self._reloaded = ReloadResult(-1)
        self.started_at = time.monotonic()
        context = multiprocessing.get_context("fork")
        self._receiver, sender = context.Pipe(duplex=False)
        self._process = context.Process(target=_main, args=(work, sender))
        # The child keeps these blocked. A terminal sends its signals to every process, and what
        # they mean is for the supervisor to say.
        blocked = {signal.SIGTERM, signal.SIGINT, signal.SIGHUP}
        before = signal.pthread_sigmask(signal.SIG_BLOCK, blocked)
        try:
            self._process.start()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)
            sender.close()
        self.pid = self._process.pid

    @property
    def waitables(self) -> list[Connection | int]:
        """What to wait on: these turn readable when it has sent something, or has ended."""
        return [self._process.sentinel, *([] if self._receiver.closed else [self._receiver])]

    @property
    def exit_cause(self) -> str | None:
        """How it ended, or None while it runs."""
        code = self._process.exitcode
        if code is None:
            return None
        return f"exit status {code}" if code >= 0 else f"signal {-code}"

    @property
    def has_failed(self) -> bool:
        return bool(self._process.exitcode)

    def receive(self) -> None:
        """Read all that it has sent, without waiting."""
        while not self._receiver.closed and self._receiver.poll():
            try:
                message = self._receiver.recv()
            except EOFError:
                self._receiver.close()
            else:
                self._note(message)

    def reload(self, version: int, seconds: float) -> ReloadResult | None:
        """Make it apply this version of the settings, and wait for its answer.

        Return None if it has ended, or is slow. Then it, or its successor, reloads when it can.
        """
        self.receive()
        self._reloaded, deadline = ReloadResult(-1), time.monotonic() + seconds
        if self.pid and self.exit_cause is None:
            os.kill(self.pid, signal.SIGHUP)
        while self._reloaded.version != version:
            if self.exit_cause or not wait(self.waitables, max(0, deadline - time.monotonic())):
                return None
            self.receive()
        return self._reloaded

    def ask_to_stop(self) -> None:
        self._process.terminate()
        if self.pid and self.exit_cause is None:
            os.kill(self.pid, signal.SIGCONT)

    def end_by(self, deadline: float) -> None:
        """Wait for it to end, and kill it at the deadline."""
        self._process.join(max(0, deadline - time.monotonic()))
        self._process.kill()
        self._process.join()

    def _note(self, message: StartInfo | ReloadResult | PswsoapError) -> None:
        if isinstance(message, ReloadResult):
            self._reloaded = message
        elif isinstance(message, PswsoapError):
            self.error = message
        else:
            self.start_info = message


def _main(work: Work, sender: Connection) -> None:
    signal.set_wakeup_fd(-1)
    _die_with_parent()
    try:
        with work() as running:
            sender.send(running.start_info)
            while signal.sigwait({signal.SIGTERM, signal.SIGHUP}) == signal.SIGHUP:
                sender.send(running.reload())
    except PswsoapError as error:
        sender.send(_picklable(error))
        sys.exit(1)
    except Exception:
        log.critical("A process has failed", exc_info=True)
        sys.exit(1)
    finally:
        logs.drain()


def _die_with_parent() -> None:
    """Make this process end at once if the supervisor does, as a killed node of one would."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    if sys.platform == "linux":  # where the kernel can do it, even to a process that is frozen
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    threading.Thread(target=watch, name="parent", daemon=True).start()


def _picklable(error: PswsoapError) -> PswsoapError:
    """Copy an error into a class that can be pickled, with the same words and exit status."""
    kinds = (SettingsError, OutcomeUnknown, PswsoapError)
    return next(kind for kind in kinds if isinstance(error, kind))(str(error))
