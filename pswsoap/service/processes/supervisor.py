"""The parent of a node's processes. It starts them, replaces those that die, and stops them.

It never opens the store or calls anyone, so a fork copies no connection and no half-done work.
"""

import gc
import itertools
import logging
import math
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import wait
from pathlib import Path
from typing import NamedTuple

from pswsoap.breaker import backoff
from pswsoap.errors import PswsoapError
from pswsoap.service import health, logs
from pswsoap.service.handlers import ConsoleFactory
from pswsoap.service.processes.child import Child, ReloadResult, Running
from pswsoap.service.processes.peers import EVERY_ROLE, ForkedPeers, Role, WorkerSlot
from pswsoap.service.processes.shared import Ports, SharedValue, Throttles
from pswsoap.service.reloading import Reloadable, Reloader, cause_of
from pswsoap.service.service import Service
from pswsoap.settings import Settings

log = logging.getLogger(__name__)

CPU_QUOTA_FILE = Path("/sys/fs/cgroup/cpu.max")

_FIRST_PAUSE = 0.25
_LONGEST_PAUSE = 10
_RELOAD_SECONDS = 15  # longer than a process waits for the store
_SETTLED_SECONDS = 30  # a process that has lived this long is replaced with no pause


def assign_roles(wanted: int | None) -> list[Role]:
    """Return the roles of each process, in the order of starting: listeners last.

    There is never a second dispatcher or forwarder, so their settings hold for the whole node.
    """
    count = (wanted or _default_count()) if hasattr(os, "fork") else 1
    if count == 1:
        return [EVERY_ROLE]
    if count == 2:
        return [Role.DISPATCHER | Role.FORWARDER, Role.LISTENER]
    return [Role.DISPATCHER, Role.FORWARDER, *[Role.LISTENER] * (count - 2)]


def _default_count() -> int:
    if sys.platform == "darwin":  # whose system libraries may crash in a forked process
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    # Also on two cores: while one process waits for the disk or the store, another can work.
    return len(Role) if min(cores or 1, _container_cores()) > 1 else 1


def _container_cores() -> float:
    try:
        quota, period = map(int, CPU_QUOTA_FILE.read_text().split())
    except (OSError, ValueError):  # with no quota, the first word is "max"
        return math.inf
    return quota / period


class SettingsVersion(NamedTuple):
    """Numbered settings, on their way from the supervisor, which alone reads the file."""

    number: int
    settings: Settings


class _SettingsFollower:
    """Applies, in a child, the version of the settings that the supervisor has published."""

    def __init__(
        self, published: SharedValue[SettingsVersion], service: Reloadable, number: int
    ) -> None:
        self._published = published
        self._service = service
        self._number = number

    def __call__(self) -> ReloadResult:
        number, settings = self._published.read()
        if number != self._number:
            try:
                self._service.apply(settings)
            except Exception as error:
                return ReloadResult(number, cause_of(error))
            self._number = number
        return ReloadResult(number)


@dataclass
class _Process:
    """A slot, and the child that runs in it or the time when the next one starts."""

    slot: WorkerSlot
    child: Child | None = None
    start_at: float = math.inf
    deaths: int = 0

    def schedule_restart(self, lived: float) -> None:
        """Replace the child at once the first time. Each early death after that waits longer."""
        if lived > _SETTLED_SECONDS:
            self.deaths = 0
        pause = backoff(self.deaths - 1, _FIRST_PAUSE, _LONGEST_PAUSE) if self.deaths else 0
        self.child, self.start_at = None, time.monotonic() + pause
        self.deaths += 1


class Supervisor:
    """Runs one child for each entry of `roles`."""

    def __init__(self, settings: Settings, roles: Sequence[Role], console: ConsoleFactory) -> None:
        # What can be refused without the store is refused before anything is sent.
        settings.require_guards()
        self._numbers = itertools.count()
        self._version = SettingsVersion(next(self._numbers), settings)
        self._published = SharedValue(self._version)
        self._console = console
        self._processes = [_Process(WorkerSlot(each)) for each in roles]
        self._throttles = Throttles.for_listeners(roles.count(Role.LISTENER))
        self._ports = Ports(settings)

    def run(self, stop: threading.Event, reloader: Reloader) -> None:
        """Keep the processes running until a signal's handler sets `stop`, and then stop them."""
        gc.freeze()  # else the collector would write to the pages that the processes share
        with _signals() as self._signalled:
            try:
                self._start(stop)
                while not stop.is_set():
                    reloader.reload_if_asked(self)
                    for process in self._processes:
                        self._check(process)
                    self._wait()
            finally:
                failed = self._stop()
        if failed:
            raise PswsoapError("a process did not stop cleanly; see the log")

    def apply(self, settings: Settings) -> None:
        """Put other settings in force in every process, or in none.

        Listeners come last, so that the others already know each partner that they let in.
        """
        tls, version = settings.tls_context(), SettingsVersion(next(self._numbers), settings)
        if failure := next(self._publish(version), None):
            for trouble in self._publish(self._version):
                log.error("A process could not go back to the old settings: %s", trouble)
            raise PswsoapError(failure)
        self._version, self._ports.tls = version, tls
        logs.set_level(settings.server.log_level)

    def _publish(self, version: SettingsVersion) -> Iterator[str]:
        """Make one process after another apply a version, and yield why any could not."""
        self._published.write(version)
        for child in filter(None, (process.child for process in self._processes)):
            result = child.reload(version.number, _RELOAD_SECONDS)
            if result is None:
                log.warning("A process will reload when it can", extra={"pid": child.pid})
            elif result.failure:
                yield result.failure

    def _start(self, stop: threading.Event) -> None:
        """Start the processes one at a time: the first migrates, and a fault is reported once."""
        for process in self._processes:
            child = self._fork(process)
            while child.start_info is None:
                if stop.is_set():
                    return
                self._await_start(child, process.slot.roles)
        log.info("Listening", extra={**(child.start_info or {}), "processes": len(self._processes)})

    def _await_start(self, child: Child, roles: Role) -> None:
        self._wait([child])
        exit_cause = child.exit_cause
        child.receive()
        if child.error:
            raise child.error
        if exit_cause and child.start_info is None:
            raise PswsoapError(f"the {roles.words} process ended at its start, with {exit_cause}")

    def _fork(self, process: _Process) -> Child:
        try:
            process.child = Child(partial(self._work, process.slot))
        except OSError as error:
            raise PswsoapError(f"cannot start a process: {error.strerror}") from None
        process.start_at = math.inf
        log.info(
            "Started a process", extra={"pid": process.child.pid, "role": process.slot.roles.words}
        )
        return process.child

    @contextmanager
    def _work(self, slot: WorkerSlot) -> Iterator[Running]:
        """Run a service in this slot. This is the only method that runs in the child."""
        number, settings = self._version
        logs.configure(settings.server.log_level)
        if Role.LISTENER not in slot.roles:
            self._ports.close()
        peers = ForkedPeers(slot, [process.slot for process in self._processes], self._throttles)
        with Service(settings, self._console, peers, self._ports) as service:
            gc.freeze()
            yield Running(service.log_fields, _SettingsFollower(self._published, service, number))
        service.require_clean_stop()

    def _check(self, process: _Process) -> None:
        """Notice that a child has ended, and start its successor when that is due."""
        if child := process.child:
            exit_cause = child.exit_cause
            child.receive()
            if exit_cause:
                self._note_exit(process, child)
        if time.monotonic() >= process.start_at:
            try:
                self._fork(process)
            except PswsoapError as error:
                log.error("Will try again: %s", error)
                process.schedule_restart(lived=0)

    def _note_exit(self, process: _Process, child: Child) -> None:
        _log_exit("A process has ended, and will be replaced", process, child)
        process.schedule_restart(lived=time.monotonic() - child.started_at)
        listeners = (each.child for each in self._processes if Role.LISTENER in each.slot.roles)
        if child.start_info is None and not any(listeners):
            self._ports.refuse()  # it may be long until one starts, and callers should not hang

    def _wait(self, children: Sequence[Child] = ()) -> None:
        """Wait for a signal, for one of these children (by default any), or for a restart."""
        children = children or [process.child for process in self._processes if process.child]
        waitables = [each for child in children for each in child.waitables]
        seconds = min(process.start_at for process in self._processes) - time.monotonic()
        if self._signalled in wait([self._signalled, *waitables], max(0, min(seconds, 60))):
            self._signalled.recv(1024)

    def _stop(self) -> bool:
        """Stop every process, and return whether any failed to finish its work."""
        self._ports.close()
        running = [(process, process.child) for process in self._processes if process.child]
        for _, child in running:
            child.ask_to_stop()
        deadline = time.monotonic() + health.stall_seconds(self._version.settings)
        for _, child in running:
            child.end_by(deadline)
            child.receive()
        failed = [
            (process, child) for process, child in running if child.start_info and child.has_failed
        ]
        for process, child in failed:
            _log_exit("A process did not stop cleanly", process, child)
        return bool(failed)


def _log_exit(words: str, process: _Process, child: Child) -> None:
    cause = child.error or child.exit_cause
    log.error(
        words, extra={"pid": child.pid, "role": process.slot.roles.words, "cause": str(cause)}
    )


@contextmanager
def _signals() -> Iterator[socket.socket]:
    """Yield a socket that turns readable when a signal has come."""
    receiver, sender = socket.socketpair()
    with receiver, sender:
        sender.setblocking(False)
        before = signal.set_wakeup_fd(sender.fileno())
        try:
            yield receiver
        finally:
            signal.set_wakeup_fd(before)
