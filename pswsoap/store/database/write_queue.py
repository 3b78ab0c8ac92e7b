"""The queue in which processes wait to write an SQLite file.

SQLite's own way is to sleep and try again, for up to a tenth of a second at a time, so a busy
process can keep another out for ever. A waiter here is woken by the kernel as soon as the lock is
free, also when its holder was killed. The queue only gives order: SQLite's lock still protects the
data, so a writer that cannot have its turn goes on without one.
"""

import os
import queue
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from pathlib import Path

if sys.platform != "win32":
    import fcntl


class WriteQueue:
    """This process's place in the queue. One thread at a time may use it."""

    def __init__(self, store: Path) -> None:
        self._store = store
        self._descriptor: int | None = None
        self._requests: queue.SimpleQueue[Future[None] | None] | None = None
        self._is_waiting = False

    @contextmanager
    def turn(self, seconds: float) -> Iterator[None]:
        """Enter when it is our turn, or after `seconds` in any case."""
        descriptor = self._open()
        # If we still wait for a turn that we gave up on, its holder is frozen or very slow.
        if descriptor is None or self._is_waiting or not self._take(descriptor, seconds):
            yield
            return
        try:
            yield
        finally:
            fcntl.flock(descriptor, fcntl.LOCK_UN)

    def close(self) -> None:
        if self._requests:
            # The thread may be waiting on the file, so it does the closing.
            self._requests.put(None)
        elif self._descriptor is not None:
            os.close(self._descriptor)
        self._descriptor = self._requests = None

    def _open(self) -> int | None:
        if self._descriptor is None and sys.platform != "win32":
            with suppress(OSError):
                store, path = self._store.stat(), f"{self._store.resolve()}-lock"
                self._descriptor = os.open(path, os.O_RDONLY | os.O_CREAT, store.st_mode & 0o666)
                if os.geteuid() == 0:  # a command run by root must not shut the service out
                    os.fchown(self._descriptor, store.st_uid, store.st_gid)
        return self._descriptor

    def _take(self, descriptor: int, seconds: float) -> bool:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return self._wait(descriptor, seconds)
        except OSError:  # this file system has no such locks
            return False
        return True

    def _wait(self, descriptor: int, seconds: float) -> bool:
        """Wait for the lock, and return whether it came in time.

        `flock` has no time limit, so a thread does the waiting.
        """
        if self._requests is None:
            self._requests = queue.SimpleQueue()
            arguments = (descriptor, self._requests)
            threading.Thread(target=self._grant, args=arguments, name="queue", daemon=True).start()
        request: Future[None] = Future()
        self._is_waiting = True
        self._requests.put(request)
        try:
            wait([request], seconds)
        finally:
            is_granted = not request.cancel()
        return is_granted

    def _grant(self, descriptor: int, requests: "queue.SimpleQueue[Future[None] | None]") -> None:
        while request := requests.get():
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            if request.set_running_or_notify_cancel():
                self._is_waiting = False
                request.set_result(None)
            else:
                fcntl.flock(descriptor, fcntl.LOCK_UN)
                self._is_waiting = False
        os.close(descriptor)
