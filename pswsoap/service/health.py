"""`/healthz`, which says whether to restart the node, and `/readyz`, whether to send it work."""

import asyncio
import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Generic, TypeVar

from pswsoap.endpoints.http import Request, Response, plain
from pswsoap.service import threads
from pswsoap.service.status import Status
from pswsoap.settings import Settings
from pswsoap.store.database import STORE_ERRORS, Database, NewerFormat, readiness

log = logging.getLogger(__name__)

T = TypeVar("T")

_ANSWER_SECONDS = 3
_PAUSE_SECONDS = 0.2
_REFUSAL_SECONDS = 15  # for how long a refused write outweighs a probe that passes
_STALL_SECONDS = 300  # on top of what the time limits in the settings allow
_SILENT = "The store does not answer."


class Inquiry(Generic[T]):
    """A question to the store, put by one thread and with pauses, however many want the answer.

    An answer is never older than the asking: all who ask meanwhile share the next one.
    """

    def __init__(self, question: Callable[[], T]) -> None:
        self._question = question
        self._thread = ThreadPoolExecutor(1, "inquiry")
        self._lock = threading.Lock()
        self._next: Future[T] | None = None
        self._not_before = 0.0

    def ask(self) -> Future[T]:
        with self._lock:
            self._next = self._next or self._thread.submit(self._put)
            return self._next

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)

    def _put(self) -> T:
        time.sleep(max(0, self._not_before - time.monotonic()))
        with self._lock:
            self._next = None
        try:
            return self._question()
        finally:
            self._not_before = time.monotonic() + _PAUSE_SECONDS


class Health:
    """Answers for the whole node. `others` tells of its other processes."""

    def __init__(
        self, database: Database, settings: Settings, others: Callable[[], list[Status]]
    ) -> None:
        self._database = database
        self._others = others
        self._patience = patience(settings)
        self._logged: str | None = None
        self.probe = Inquiry(self._store_trouble)

    def allow_for(self, settings: Settings) -> None:
        """Work that was begun under the earlier settings still gets its time."""
        self._patience = max(self._patience, patience(settings))

    def own_troubles(self) -> list[str]:
        return threads.troubles(self._patience)

    async def alive(self, request: Request) -> Response:
        theirs = (trouble for status in self._others() for trouble in status.troubles)
        troubles = sorted({*self.own_troubles(), *theirs})
        return plain(503, " ".join(troubles)) if troubles else plain(200, "alive")

    async def ready(self, request: Request) -> Response:
        answer = asyncio.wrap_future(self.probe.ask())
        await asyncio.wait([answer], timeout=_ANSWER_SECONDS)
        trouble = answer.result() if answer.done() else _SILENT
        return plain(503, trouble) if trouble else plain(200, "ready")

    def store_is_up(self) -> bool:
        """What `ready` says, for a caller that may block."""
        answer = self.probe.ask()
        return bool(wait([answer], _ANSWER_SECONDS).done) and answer.result() is None

    def close(self) -> None:
        self.probe.close()

    def _store_trouble(self) -> str | None:
        """Anyone may read these words, so the store's own are left to the log."""
        try:
            self._database.write(readiness.rehearse, self._database.now())
        except STORE_ERRORS as error:
            if self._logged != str(error):
                self._logged = str(error)
                log.error("Not ready: %s", error)
            if isinstance(error, NewerFormat):
                return "The store has been migrated by a newer release."
            return "The store cannot be written."
        except Exception:
            log.exception("The store failed unexpectedly")
            return "The store cannot be written."
        self._logged = None
        refusals = [self._database.refused_at, *(status.refused_at for status in self._others())]
        if any(time.monotonic() - at < _REFUSAL_SECONDS for at in refusals if at is not None):
            return "The store has just refused a write. Its disk may be full."
        return None


def patience(settings: Settings) -> float:
    """The seconds after which a piece of work has surely stalled."""
    return _STALL_SECONDS + 3 * _longest_wait(settings)


def _longest_wait(settings: Settings) -> float:
    """A batch may time out on every route and in a logon, and a push at both its addresses."""
    pushes = (each.deliver.longest_push for each in settings.partners.values() if each.deliver)
    return max([settings.gateway.timeout * (len(settings.gateway.routes) + 1), *pushes])
