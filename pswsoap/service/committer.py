"""Shared commits. A flush to disk costs the same for one request as for a hundred."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

from sqlalchemy import Connection

from pswsoap.store.database import STORE_ERRORS, Database, StoreUnavailable

log = logging.getLogger(__name__)

Item = TypeVar("Item")
T = TypeVar("T")
Work = Callable[[Connection, list[Item]], Sequence[T]]


@dataclass
class _Waiter:
    work: Work[Any, Any]
    item: Any
    future: "asyncio.Future[Any]"
    outcome: Any = None


class Committer:
    """Whatever arrives during one commit shares the next. Nobody waits for a batch to fill."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._thread = ThreadPoolExecutor(1, "committer")
        self._waiting: list[_Waiter] = []
        self._task: asyncio.Task[None] | None = None

    async def commit(self, work: Work[Item, T], item: Item) -> T:
        """Return this item's result once it is on disk. `work` answers many items at once."""
        future: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        self._waiting.append(_Waiter(work, item, future))
        if self._task is None or self._task.done():
            self._task = asyncio.create_task(self._drain())
        return await future

    def close(self) -> None:
        self._thread.shutdown()

    async def _drain(self) -> None:
        while self._waiting:
            group, self._waiting = self._waiting, []
            await asyncio.get_running_loop().run_in_executor(self._thread, self._write, group)
            for waiter in group:
                if waiter.future.done():
                    continue
                if isinstance(waiter.outcome, Exception):
                    waiter.future.set_exception(waiter.outcome)
                else:
                    waiter.future.set_result(waiter.outcome)

    def _write(self, group: list[_Waiter]) -> None:
        try:
            self._database.write(_run_all, group)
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


def _run_all(connection: Connection, group: list[_Waiter]) -> None:
    for work in dict.fromkeys(waiter.work for waiter in group):
        waiters = [waiter for waiter in group if waiter.work == work]
        outcomes = work(connection, [waiter.item for waiter in waiters])
        for waiter, outcome in zip(waiters, outcomes, strict=True):
            waiter.outcome = outcome
