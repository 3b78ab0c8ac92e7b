"""Calling the store from an event loop, with group commit."""

import asyncio
import contextvars
import logging
import threading
import time
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar

from sqlalchemy import Connection

from pswsoap.errors import Unavailable
from pswsoap.loops import stragglers
from pswsoap.service.threads import POLL_SECONDS, ErrorLog, watch
from pswsoap.store.database import STORE_ERRORS, CommitUncertain, Database, StoreUnavailable

log = logging.getLogger(__name__)

P = ParamSpec("P")
T = TypeVar("T")
Item = TypeVar("Item")
Work = Callable[Concatenate[Connection, P], T]
GroupWork = Callable[[Connection, list[Item]], Sequence[T]]
"""Writes many items in one transaction, and returns one result for each."""

DEADLINE_SECONDS = 12
GATHER_SECONDS = 0.02  # the longest that a commit waits for the requests that are being read
_COALESCE_SECONDS = 0.2


class NoStore(Unavailable):
    """What a caller is told when its request could not be written."""

    def __init__(self) -> None:
        super().__init__("The store is unavailable. Nothing was stored; try again.")


@dataclass
class _Pending:
    """An item that waits for its group's commit."""

    work: GroupWork[Any, Any]
    item: Any
    future: "asyncio.Future[Any]"
    outcome: Any = None
    # Whichever of these is set first decides whether the item is written.
    committing: bool = False
    overdue: bool = False


class _Overdue(Exception):
    """Rolls a group back: one of its callers has been told that nothing was written."""


class StoreExecutor:
    """Runs calls to the store on threads, for the tasks of one event loop.

    `commit` and `write` share one thread. `read` and `run` have `readers` others, so a slow read
    never delays a commit. Callers that must not wait for each other take an executor each. Threads
    are started when they are first needed.
    """

    def __init__(self, database: Database, name: str, readers: int = 1) -> None:
        self.now = database.now
        self._database = database
        self._name = name
        self._writer = ThreadPoolExecutor(1, f"{name} committer")
        self._readers = ThreadPoolExecutor(readers, f"{name} reader")
        self._errors = ErrorLog(name)
        self._waiting: list[_Pending] = []
        self._task: asyncio.Task[None] | None = None
        self._deciding = threading.Lock()

    async def commit(self, work: GroupWork[Item, T], item: Item) -> T:
        """Write an item together with the others that are waiting, and return its result.

        A flush to disk costs the same for one item as for a hundred, so all that arrive during one
        commit share the next. After `DEADLINE_SECONDS` it raises `StoreUnavailable` if the item
        will never be written, and `CommitUncertain` if it may be.
        """
        loop = asyncio.get_running_loop()
        future: asyncio.Future[T] = loop.create_future()
        self._waiting.append(pending := _Pending(work, item, future))
        if self._task is None or self._task.done():
            self._task = asyncio.create_task(self._commit_waiting())
        deadline = loop.call_later(DEADLINE_SECONDS, self._time_out, pending)
        try:
            return await future
        finally:
            deadline.cancel()

    async def write(self, work: Work[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Await `Database.write`: a transaction of its own, under the store's own time limits."""
        return await self._on_writer(partial(self._database.write, work, *args, **kwargs))

    async def read(self, work: Work[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Await `Database.read`. After `DEADLINE_SECONDS` it raises `StoreUnavailable`."""
        read = partial(self._database.read, work, *args, **kwargs)
        try:
            async with asyncio.timeout(DEADLINE_SECONDS):
                return await self.run(watch, f"{self._name} reader", read)
        except TimeoutError:
            raise StoreUnavailable(_too_slow()) from None

    async def run(self, function: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Await a function that calls the store itself. It sees the caller's context variables."""
        return await asyncio.wrap_future(self.submit(partial(function, *args, **kwargs)))

    def submit(self, function: Callable[[], T]) -> Future[T]:
        """Begin what `run` does, from any thread."""
        return self._readers.submit(contextvars.copy_context().run, function)

    async def or_none(self, call: Awaitable[T]) -> T | None:
        """Await a call for a task that will retry. If it fails, log why, pause, and return None."""
        try:
            return await call
        except Exception as error:
            self._errors.report(error)
        await asyncio.sleep(POLL_SECONDS)
        return None

    def close(self) -> None:
        """Wait for the calls under way. Reads that have not begun are cancelled."""
        self._readers.shutdown(cancel_futures=True)
        self._writer.shutdown()

    def _on_writer(self, function: Callable[..., T], *args: Any) -> Awaitable[T]:
        loop, name = asyncio.get_running_loop(), f"{self._name} committer"
        return loop.run_in_executor(self._writer, watch, name, function, *args)

    def _time_out(self, pending: _Pending) -> None:
        if pending.future.done():
            return
        with self._deciding:
            pending.overdue = True
            error = CommitUncertain if pending.committing else StoreUnavailable
        self._waiting = [each for each in self._waiting if each is not pending]
        pending.future.set_exception(error(_too_slow()))

    async def _commit_waiting(self) -> None:
        while self._waiting:
            await stragglers(GATHER_SECONDS)
            group, self._waiting = self._waiting, []
            await self._on_writer(self._write_group, group)
            for pending in group:
                if pending.future.done():
                    continue
                if isinstance(pending.outcome, Exception):
                    pending.future.set_exception(pending.outcome)
                else:
                    pending.future.set_result(pending.outcome)

    def _write_group(self, group: list[_Pending]) -> None:
        try:
            self._database.write(self._transaction, group)
        except _Overdue:
            if rest := [pending for pending in group if not pending.overdue]:
                self._write_group(rest)
        except STORE_ERRORS as error:
            for pending in group:
                pending.outcome = error
        except Exception:
            if len(group) == 1:
                log.exception("A transaction failed")
                group[0].outcome = StoreUnavailable("the store could not take this request")
            else:  # one request's flaw must not fail those that shared its commit
                for pending in group:
                    self._write_group([pending])

    def _transaction(self, connection: Connection, group: list[_Pending]) -> None:
        _run_all(connection, group)
        with self._deciding:
            if any(pending.overdue for pending in group):
                raise _Overdue
            for pending in group:
                pending.committing = True


class CoalescedCall(Generic[T]):
    """Runs one function that calls the store, a few times a second at most, however many ask.

    A result is never older than the asking: all who ask during one run share the next.
    """

    def __init__(self, database: Database, name: str, function: Callable[[], T]) -> None:
        self._function = function
        self._store = StoreExecutor(database, name)
        self._lock = threading.Lock()
        self._next: Future[T] | None = None
        self._not_before = 0.0

    def ask(self) -> Future[T]:
        with self._lock:
            self._next = self._next or self._store.submit(self._run)
            return self._next

    def close(self) -> None:
        self._store.close()

    def _run(self) -> T:
        time.sleep(max(0, self._not_before - time.monotonic()))
        with self._lock:
            self._next = None
        try:
            return self._function()
        finally:
            self._not_before = time.monotonic() + _COALESCE_SECONDS


def _run_all(connection: Connection, group: list[_Pending]) -> None:
    for work in dict.fromkeys(pending.work for pending in group):
        alike = [pending for pending in group if pending.work == work]
        outcomes = work(connection, [pending.item for pending in alike])
        for pending, outcome in zip(alike, outcomes, strict=True):
            pending.outcome = outcome


def _too_slow() -> str:
    return f"the store did not answer in {DEADLINE_SECONDS} s"
