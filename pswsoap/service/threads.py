"""Background threads: starting and stopping them, giving them work, and noticing when they hang."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

from pswsoap.store.database import STORE_ERRORS, last_call

log = logging.getLogger(__name__)

T = TypeVar("T")

# Work from this node wakes a worker at once. Polling finds timers, and other nodes' work.
POLL_SECONDS = 0.25
# How long a stopping worker keeps trying to record its results.
LAST_EFFORT_SECONDS = 10

_REPEAT_LOG_SECONDS = 10
_MOST_IDLE_THREADS = 3

# These cover the whole process, since that is the least that can be restarted.
_busy: dict[threading.Thread, tuple[str, float]] = {}
_dead: set[threading.Thread] = set()


def watch(name: str, work: Callable[..., T], *arguments: Any) -> T:
    """Run `work` on this thread. If it hangs, `troubles` reports it under `name`."""
    thread = threading.current_thread()
    _busy[thread] = name, time.monotonic()
    try:
        return work(*arguments)
    finally:
        del _busy[thread]


def troubles(patience: float) -> list[str]:
    """Name each thread that has died, or has shown no sign of life for `patience` seconds.

    Each call to the store is such a sign, so neither a long job nor an outage is a stall.
    """
    long_ago = time.monotonic() - patience
    stalled = {
        f"The {name} has stalled."
        for thread, (name, since) in _busy.copy().items()
        if max(since, last_call.get(thread, since)) < long_ago
    }
    return sorted(stalled | {f"The {thread.name} has died." for thread in _dead.copy()})


class ErrorLog:
    """Logs the errors that a worker survives: each bug, but an outage only now and then."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._quiet_until = -math.inf

    def report(self, error: Exception, name: str | None = None) -> None:
        if not isinstance(error, STORE_ERRORS):
            log.error("The %s met an unexpected error", name or self._name, exc_info=error)
        elif time.monotonic() > self._quiet_until:
            self._quiet_until = time.monotonic() + _REPEAT_LOG_SECONDS
            log.error("The %s is waiting: %s", self._name, error)


class FairQueue:
    """A round-robin queue of the names that have work. Each name is in it at most once.

    With `single_file`, `take` waits until the previous taker has called `pass_on`. Takers that
    compete for one rate limit need that, or a race would decide their order.
    """

    def __init__(self, *, single_file: bool = False) -> None:
        self._single_file = single_file
        self._occupied = False
        self._changed = threading.Condition()
        self._ready: dict[str, None] = {}
        self._paused: dict[str | None, float] = {}
        self._closed = False

    def offer(self, name: str, *, first: bool = False) -> None:
        """Queue a name. One that is already queued keeps its place, unless it is put `first`."""
        with self._changed:
            self._ready = {name: None, **self._ready} if first else {**self._ready, name: None}
            self._changed.notify()

    def pause(self, name: str | None, seconds: float) -> None:
        """Hold one name back, or with None all of them."""
        with self._changed:
            self._paused[name] = max(self._paused.get(name, 0), time.monotonic() + seconds)

    def take(self) -> str | None:
        """Wait for the first name that is not paused, and remove it. Return None once closed."""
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
        """Let the next taker in."""
        with self._changed:
            if self._occupied:
                self._occupied = False
                self._changed.notify()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()


class ThreadGroup:
    """Threads that survive the errors in their work, and stop together."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.stopping = threading.Event()
        self.unrecorded = 0
        """How many times it has stopped trying to record results, because it had to end."""
        self._errors = ErrorLog(name)
        self._threads: set[threading.Thread] = set()

    def spawn(self, target: Callable[[], None]) -> None:
        """Run `target` on a new thread. If it raises, `troubles` reports the thread as dead."""

        def run() -> None:
            try:
                target()
            except BaseException:
                _dead.add(thread)
                log.critical("The %s has died", self.name, exc_info=True)

        thread = threading.Thread(target=run, name=self.name, daemon=True)
        thread.start()
        self._threads -= {old for old in self._threads.copy() if not old.is_alive()} - _dead
        self._threads.add(thread)

    def serve(self, queue: FairQueue, work: Callable[[str], object]) -> None:
        """Start a thread that calls `work` with each name from `queue`, until that is closed."""

        def run() -> None:
            while name := queue.take():
                if not self.guarded(work, name):
                    queue.pause(name, 1)

        self.spawn(run)

    def guarded(self, work: Callable[..., object], *arguments: Any, name: str = "") -> bool:
        """Run `work` on this thread, watched for stalls. If it fails, log why and return False."""
        try:
            watch(name or self.name, work, *arguments)
        except Exception as error:
            self._errors.report(error, name)
            return False
        return True

    def insist(self, write: Callable[[], object]) -> None:
        """Retry a write until the store takes it, for results that only this process knows.

        Once the group is stopping, it gives up after `LAST_EFFORT_SECONDS`.
        """
        patience: float = LAST_EFFORT_SECONDS
        while patience > 0:
            started = time.monotonic()
            try:
                write()
            except STORE_ERRORS as error:
                self._errors.report(error)
                time.sleep(POLL_SECONDS)
                patience -= (time.monotonic() - started) * self.stopping.is_set()
            else:
                return
        self.note_unrecorded("its lease will run out")

    def note_unrecorded(self, consequence: str) -> None:
        """Log and count that results were given up on. `pswsoap serve` then exits with an error."""
        self.unrecorded += 1
        log.error("Stopping with a result unrecorded; %s", consequence)

    def join(self) -> None:
        """Tell the threads to stop, and wait until they have."""
        self.stopping.set()
        self.wait()

    def wait(self) -> None:
        """Wait for the threads to end by themselves, and for any that they start meanwhile."""
        while self._threads:
            for thread in self._threads.copy():
                thread.join()
                self._threads.discard(thread)
                _dead.discard(thread)


@dataclass(frozen=True)
class Job:
    """A function to run at the start, and again `seconds` after each run has ended."""

    name: str
    seconds: float
    run: Callable[[], object]
    until_closed: bool = False
    """Whether it goes on after `Scheduler.stop`, for the sake of work that is still in flight."""


class Scheduler:
    """Runs periodic jobs on a pool of threads.

    No job waits for another: whoever takes the last idle thread starts a new one first. A job never
    overlaps itself, so one that hangs takes one thread and no more.
    """

    def __init__(self) -> None:
        self.stopping = threading.Event()
        """Set by `stop`. A long job should check it between its steps."""
        self._jobs: dict[str, Job] = {}
        self._due = FairQueue()
        self._threads = ThreadGroup("scheduler")
        self._lock = threading.Lock()
        self._idle = 0

    def start(self, jobs: Iterable[Job]) -> None:
        for job in jobs:
            self._jobs[job.name] = job
            self._due.offer(job.name)
        self._keep_one_idle()

    def stop(self) -> None:
        """Begin no more runs, except of the jobs that last `until_closed`."""
        self.stopping.set()

    def close(self) -> None:
        """Begin no more runs at all, and wait for those under way."""
        self.stop()
        self._due.close()
        self._threads.join()

    def _keep_one_idle(self) -> None:
        with self._lock:
            if not self._idle:
                self._threads.spawn(self._work)
                self._idle += 1

    def _work(self) -> None:
        while name := self._due.take():
            with self._lock:
                self._idle -= 1
            self._threads.guarded(self._keep_one_idle)
            self._run(self._jobs[name])
            with self._lock:
                if self._idle >= _MOST_IDLE_THREADS:
                    return
                self._idle += 1

    def _run(self, job: Job) -> None:
        if job.until_closed or not self.stopping.is_set():
            self._threads.guarded(job.run, name=f"{job.name} job")
            self._due.pause(job.name, job.seconds)
            self._due.offer(job.name)
