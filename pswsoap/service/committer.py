"""Shared commits. A flush to disk costs the same for one request as for a hundred."""

import asyncio
import logging
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

from sqlalchemy import Connection

from pswsoap.errors import Unavailable
from pswsoap.loops import stragglers
from pswsoap.service.workers import watched
from pswsoap.store.database import STORE_ERRORS, CommitUncertain, Database, StoreUnavailable

log = logging.getLogger(__name__)

Item = TypeVar("Item")
T = TypeVar("T")
Work = Callable[[Connection, list[Item]], Sequence[T]]

_ANSWER_SECONDS = 12
_GATHER_SECONDS = 0.02


@dataclass
class _Waiter:
    work: Work[Any, Any]
    item: Any
    future: "asyncio.Future[Any]"
    outcome: Any = None
    # Whichever of these is set first decides whether the item is written.
    committing: bool = False
    overdue: bool = False


class NoStore(Unavailable):
    """What a caller is told when its request could not be written."""

    def __init__(self) -> None:
        super().__init__("The store is unavailable. Nothing was taken; try again.")


class _Overdue(Exception):
    """Someone in the group has been told that nothing was written, so nothing may be."""


class Committer:
    """Whatever arrives during one commit shares the next.

    A commit also waits for the requests that are being read, but never for one that may come.
    """

    def __init__(self, database: Database) -> None:
        self._database = database
        self.now = database.now
        self._thread = ThreadPoolExecutor(1, "committer")
        self._waiting: list[_Waiter] = []
        self._task: asyncio.Task[None] | None = None
        self._deciding = threading.Lock()

    async def commit(self, work: Work[Item, T], item: Item) -> T:
        """Return this item's result once it is on disk. `work` answers many items at once."""
        loop = asyncio.get_running_loop()
        future: asyncio.Future[T] = loop.create_future()
        self._waiting.append(waiter := _Waiter(work, item, future))
        if self._task is None or self._task.done():
            self._task = asyncio.create_task(self._drain())
        deadline = loop.call_later(_ANSWER_SECONDS, self._give_up, waiter)
        try:
            return await future
        finally:
            deadline.cancel()

    def close(self) -> None:
        self._thread.shutdown()

    def _give_up(self, waiter: _Waiter) -> None:
        if waiter.future.done():
            return
        with self._deciding:
            waiter.overdue = True
            error = CommitUncertain if waiter.committing else StoreUnavailable
        self._waiting = [each for each in self._waiting if each is not waiter]
        waiter.future.set_exception(error(f"the store did not answer in {_ANSWER_SECONDS} s"))

    async def _drain(self) -> None:
        loop = asyncio.get_running_loop()
        while self._waiting:
            await stragglers(_GATHER_SECONDS)
            group, self._waiting = self._waiting, []
            await loop.run_in_executor(self._thread, watched, self._write, group)
            for waiter in group:
                if waiter.future.done():
                    continue
                if isinstance(waiter.outcome, Exception):
                    waiter.future.set_exception(waiter.outcome)
                else:
                    waiter.future.set_result(waiter.outcome)

    def _write(self, group: list[_Waiter]) -> None:
        try:
            self._database.write(self._transaction, group)
        except _Overdue:
            if rest := [waiter for waiter in group if not waiter.overdue]:
                self._write(rest)
        except STORE_ERRORS as error:
            for waiter in group:
                waiter.outcome = error
        except Exception:
            if len(group) == 1:
                log.exception("A transaction failed")
                group[0].outcome = StoreUnavailable("the store could not take this request")
            else:  # one request's flaw must not fail those that shared its commit
                for waiter in group:
                    self._write([waiter])

    def _transaction(self, connection: Connection, group: list[_Waiter]) -> None:
        _run_all(connection, group)
        with self._deciding:
            if any(waiter.overdue for waiter in group):
                raise _Overdue
            for waiter in group:
                waiter.committing = True


def _run_all(connection: Connection, group: list[_Waiter]) -> None:
    for work in dict.fromkeys(waiter.work for waiter in group):
        waiters = [waiter for waiter in group if waiter.work == work]
        outcomes = work(connection, [waiter.item for waiter in waiters])
        for waiter, outcome in zip(waiters, outcomes, strict=True):
            waiter.outcome = outcome
