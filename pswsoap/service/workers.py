"""Threads for background work, and the turn-taking between those that it is done for."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, TypeVar

from pswsoap.errors import PswsoapError
from pswsoap.store.database import STORE_ERRORS, last_call

log = logging.getLogger(__name__)

T = TypeVar("T")

# Work from this node wakes a worker at once. Polling finds timers, and other nodes' work.
POLL_SECONDS = 0.25
LAST_EFFORT_SECONDS = 10

# Of the whole process, since no less than that can be restarted.
_busy_since: dict[threading.Thread, float] = {}
_dead: set[threading.Thread] = set()
_has_unrecorded = threading.Event()


def watched(work: Callable[..., object], *arguments: Any) -> None:
    """Do one piece of work on this thread, where `troubles` will see it if it never ends."""
    thread = threading.current_thread()
    _busy_since[thread] = time.monotonic()
    try:
        work(*arguments)
    finally:
        del _busy_since[thread]


def troubles(patience: float) -> list[str]:
    """The workers that have died, or have shown no sign of life for `patience` seconds.

    Each call to the store is such a sign, so neither a long chore nor an outage is a stall.
    """
    long_ago = time.monotonic() - patience
    stalled = {
        f"The {thread.name} has stalled."
        for thread, since in _busy_since.copy().items()
        if max(since, last_call.get(thread, since)) < long_ago
    }
    return sorted(stalled | {f"The {thread.name} has died." for thread in _dead.copy()})


def note_unrecorded(consequence: str) -> None:
    """Log that a stopping worker has given up on recording results, and make the stop fail."""
    _has_unrecorded.set()
    log.error("Stopping with a result unrecorded; %s", consequence)


@contextmanager
def checking_stop(service: AbstractContextManager[T]) -> Iterator[T]:
    """Enter `service`, and raise if leaving it left results unrecorded."""
    with service as entered:
        yield entered
        _has_unrecorded.clear()  # what an earlier reload left has been tried again since
    if _has_unrecorded.is_set():
        raise PswsoapError("stopped with results that the store would not record; see the log")


class Turns:
    """Round robin over the names that have work. One that is taken goes to the back on return.

    In `single_file`, a turn is not given until the one before has called `pass_on`. Turns that
    compete for one allowance need that, or the order of the queue would be left to a race.
    """

    def __init__(self, *, single_file: bool = False) -> None:
        self._single_file = single_file
        self._occupied = False
        self._changed = threading.Condition()
        self._ready: dict[str, None] = {}
        self._paused: dict[str | None, float] = {}
        self._closed = False

    def offer(self, name: str, *, first: bool = False) -> None:
        with self._changed:
            self._ready = {name: None, **self._ready} if first else {**self._ready, name: None}
            self._changed.notify()

    def pause(self, name: str | None, seconds: float) -> None:
        """Hold one name back, or with None all of them."""
        with self._changed:
            self._paused[name] = max(self._paused.get(name, 0), time.monotonic() + seconds)

    def take(self) -> str | None:
        """Wait for a name whose turn it is. None once closed."""
        with self._changed:
            while not self._closed:
                now = time.monotonic()
                everyone = self._paused.get(None, 0)
                names = () if self._occupied else self._ready
                waits = {name: max(everyone, self._paused.get(name, 0)) - now for name in names}
                if name := next((name for name, wait in waits.items() if wait <= 0), None):
                    del self._ready[name]
                    self._occupied = self._single_file
                    if self._ready:
                        self._changed.notify()
                    return name
                self._changed.wait(min(waits.values(), default=None))
        return None

    def pass_on(self) -> None:
        with self._changed:
            if self._occupied:
                self._occupied = False
                self._changed.notify()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()


class Crew:
    """Threads that outlive any error in their work, and stop together. `troubles` watches them."""

    def __init__(self, name: str) -> None:
        self.stopping = threading.Event()
        self.name = name
        self._threads: list[threading.Thread] = []
        self._complained_at = 0.0

    def every(self, seconds: float, chore: Callable[[], object]) -> None:
        def repeat() -> None:
            while True:
                self.guarded(chore)
                if self.stopping.wait(seconds):
                    return

        self.spawn(repeat)

    def serve(self, turns: Turns, work: Callable[[str], object]) -> None:
        def repeat() -> None:
            while name := turns.take():
                if not self.guarded(work, name):
                    turns.pause(name, 1)

        self.spawn(repeat)

    def insist(self, write: Callable[[], object]) -> None:
        """Keep trying a write through an outage: it holds what only this process knows."""
        patience: float = LAST_EFFORT_SECONDS  # runs down only once we are told to stop
        while patience > 0:
            started = time.monotonic()
            try:
                write()
            except STORE_ERRORS as error:
                self._complain(error)
                time.sleep(POLL_SECONDS)
                patience -= (time.monotonic() - started) * self.stopping.is_set()
            else:
                return
        note_unrecorded("its lease will run out")

    def join(self) -> None:
        self.stopping.set()
        self.wait()

    def wait(self) -> None:
        """For threads that end by themselves."""
        for thread in self._threads:
            thread.join()
            _dead.discard(thread)

    def spawn(self, target: Callable[[], None]) -> None:
        def live() -> None:
            try:
                target()
            except BaseException:
                _dead.add(threading.current_thread())
                log.critical("The %s has died", self.name, exc_info=True)

        self._threads.append(threading.Thread(target=live, name=self.name, daemon=True))
        self._threads[-1].start()

    def guarded(self, work: Callable[..., object], *arguments: Any) -> bool:
        try:
            watched(work, *arguments)
        except STORE_ERRORS as error:
            self._complain(error)
        except Exception:
            log.exception("The %s met an unexpected error", self.name)
        else:
            return True
        return False

    def _complain(self, error: Exception) -> None:
        if time.monotonic() - self._complained_at > 10:
            self._complained_at = time.monotonic()
            log.error("The %s is waiting: %s", self.name, error)
