"""The parent of a node's processes. It starts them, replaces those that die, and stops them.

It never opens the store or calls anyone, so a fork copies no connection and no half-done work.
"""

import gc
import itertools
import logging
import math
import signal
import socket
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import wait

from pswsoap.errors import PswsoapError
from pswsoap.service import health, logs
from pswsoap.service.front import PagesFactory
from pswsoap.service.processes.board import Board
from pswsoap.service.processes.child import Child, Duties
from pswsoap.service.processes.editions import Edition, Follower
from pswsoap.service.processes.ports import Ports
from pswsoap.service.processes.roles import Role
from pswsoap.service.processes.team import ForkedTeam, Post
from pswsoap.service.processes.throttle import Throttles
from pswsoap.service.reloading import Reloader
from pswsoap.service.service import Service
from pswsoap.service.workers import checking_stop
from pswsoap.settings import Settings

log = logging.getLogger(__name__)

_FIRST_PAUSE = 0.25
_LONGEST_PAUSE = 10
_RELOAD_SECONDS = 15  # longer than a process waits for the store
_SETTLED_SECONDS = 30  # a process that has lived this long is replaced with no pause


@dataclass
class _Seat:
    post: Post
    child: Child | None = None
    fill_at: float = math.inf
    pause: float = 0

    def vacate(self, lived: float) -> None:
        """Each early death doubles the pause before the next start."""
        pause = 0 if lived > _SETTLED_SECONDS else self.pause
        self.child, self.fill_at = None, time.monotonic() + pause
        self.pause = min(2 * pause or _FIRST_PAUSE, _LONGEST_PAUSE)


class Supervisor:
    def __init__(self, settings: Settings, cast: Sequence[Role], console: PagesFactory) -> None:
        # What can be refused without the store is refused before anything is sent.
        settings.require_guards()
        self._numbers = itertools.count()
        self._edition = Edition(next(self._numbers), settings)
        self._board = Board(self._edition)
        self._console = console
        self._seats = [_Seat(Post(roles)) for roles in cast]
        self._throttles = Throttles.for_listeners(cast.count(Role.LISTENER))
        self._ports = Ports(settings)

    def run(self, stop: threading.Event, reloader: Reloader) -> None:
        """Return when a signal's handler has set `stop`, and every process has ended."""
        gc.freeze()  # else the collector would write to the pages that the processes share
        with _signals() as self._signalled:
            try:
                self._start(stop)
                while not stop.is_set():
                    reloader.tend(self)
                    for seat in self._seats:
                        self._tend(seat)
                    self._wait()
            finally:
                failed = self._stop()
        if failed:
            raise PswsoapError("a process did not stop cleanly; see the log")

    def apply(self, settings: Settings) -> None:
        """In every process or in none. Listeners come last, so workers know every partner."""
        tls, edition = settings.tls_context(), Edition(next(self._numbers), settings)
        if failure := next(self._publish(edition), None):
            for trouble in self._publish(self._edition):
                log.error("A process could not go back to the old settings: %s", trouble)
            raise PswsoapError(failure)
        self._edition, self._ports.tls = edition, tls
        logs.set_level(settings.server.log_level)

    def _publish(self, edition: Edition) -> Iterator[str]:
        """Have one process after another apply it, and yield why any could not."""
        self._board.show(edition)
        for child in filter(None, (seat.child for seat in self._seats)):
            reply = child.reload(edition.number, _RELOAD_SECONDS)
            if reply is None:
                log.warning("A process will reload when it can", extra={"pid": child.pid})
            elif reply.failure:
                yield reply.failure

    def _start(self, stop: threading.Event) -> None:
        """One at a time, so that the first migrates the store and a fault is told only once."""
        for seat in self._seats:
            child = self._fill(seat)
            while child.facts is None:
                if stop.is_set():
                    return
                self._await_start(child, seat.post.roles)
        log.info("Listening", extra={**(child.facts or {}), "processes": len(self._seats)})

    def _await_start(self, child: Child, roles: Role) -> None:
        self._wait([child])
        ending = child.ending
        child.hear()
        if child.error:
            raise child.error
        if ending and child.facts is None:
            raise PswsoapError(f"the {roles.words} process ended at its start, with {ending}")

    def _fill(self, seat: _Seat) -> Child:
        try:
            seat.child = Child(partial(self._work, seat.post))
        except OSError as error:
            raise PswsoapError(f"cannot start a process: {error.strerror}") from None
        seat.fill_at = math.inf
        log.info("Started a process", extra={"pid": seat.child.pid, "role": seat.post.roles.words})
        return seat.child

    @contextmanager
    def _work(self, post: Post) -> Iterator[Duties]:
        """This alone runs in the child."""
        number, settings = self._edition
        logs.configure(settings.server.log_level)
        if Role.LISTENER not in post.roles:
            self._ports.close()
        team = ForkedTeam(post, [seat.post for seat in self._seats], self._throttles)
        with checking_stop(Service(settings, self._console, team, self._ports)) as service:
            gc.freeze()
            yield Duties(service.whereabouts, Follower(self._board, service, number))
        service.require_clean_stop()

    def _tend(self, seat: _Seat) -> None:
        if child := seat.child:
            ending = child.ending
            child.hear()
            if ending:
                self._bury(seat, child)
        if time.monotonic() >= seat.fill_at:
            try:
                self._fill(seat)
            except PswsoapError as error:
                log.error("Will try again: %s", error)
                seat.vacate(lived=0)

    def _bury(self, seat: _Seat, child: Child) -> None:
        _tell_of_end("A process has ended, and will be replaced", seat, child)
        seat.vacate(lived=time.monotonic() - child.born_at)
        listeners = (each.child for each in self._seats if Role.LISTENER in each.post.roles)
        if child.facts is None and not any(listeners):
            self._ports.refuse()  # it may be long until one starts, and callers should not hang

    def _wait(self, children: Sequence[Child] = ()) -> None:
        """For a signal, for news of these children or of any, or until one is due to start."""
        children = children or [seat.child for seat in self._seats if seat.child]
        news = [each for child in children for each in child.news]
        seconds = min(seat.fill_at for seat in self._seats) - time.monotonic()
        if self._signalled in wait([self._signalled, *news], max(0, min(seconds, 60))):
            self._signalled.recv(1024)

    def _stop(self) -> bool:
        """Return whether any process failed to finish its work."""
        self._ports.close()
        running = [(seat, seat.child) for seat in self._seats if seat.child]
        for _, child in running:
            child.ask_to_stop()
        deadline = time.monotonic() + health.patience(self._edition.settings)
        for _, child in running:
            child.end_by(deadline)
            child.hear()
        failed = [(seat, child) for seat, child in running if child.facts and child.has_failed]
        for seat, child in failed:
            _tell_of_end("A process did not stop cleanly", seat, child)
        return bool(failed)


def _tell_of_end(words: str, seat: _Seat, child: Child) -> None:
    cause = child.error or child.ending
    log.error(words, extra={"pid": child.pid, "role": seat.post.roles.words, "cause": str(cause)})


@contextmanager
def _signals() -> Iterator[socket.socket]:
    """A socket that turns readable when a signal has come."""
    hearing, telling = socket.socketpair()
    with hearing, telling:
        telling.setblocking(False)
        before = signal.set_wakeup_fd(telling.fileno())
        try:
            yield hearing
        finally:
            signal.set_wakeup_fd(before)
