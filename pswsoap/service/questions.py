"""Telling partners what became of their own messages, and cancelling queued ones for them."""

import logging
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from sqlalchemy import Connection

from pswsoap.endpoints.handlers import Finding, Question
from pswsoap.endpoints.http import Request
from pswsoap.service.executor import StoreExecutor
from pswsoap.service.outbound.logons import Logons
from pswsoap.settings import Policy
from pswsoap.store import views
from pswsoap.store.database import STORE_ERRORS
from pswsoap.store.outbox.withdrawal import withdraw
from pswsoap.store.statuses import Status

log = logging.getLogger(__name__)

_NO_MESSAGE = Finding(404, "There is no message with this reference.")
# Asking again is safe also when a commit is in doubt, since cancelling twice is cancelling once.
_NO_STORE = Finding(503, "The store is unavailable; ask again.")


class Questions:
    def __init__(
        self,
        store: StoreExecutor,
        logons: Logons,
        policy: Policy,
        wake: Callable[[str], None],
    ) -> None:
        self._store = store
        self._logons = logons
        self._policy = policy
        self._wake = wake

    async def __call__(self, question: Question, request: Request) -> list[Finding]:
        name, _ = await self._logons.identify(request, question.username, question.password)
        try:
            if question.cancels:
                await self._store.commit(self._withdraw, (name, question.references))
                self._wake(name)
            found = await self._store.read(views.describe_own, name, question.references)
        except STORE_ERRORS as error:
            log.error("Could not answer a question: %s", error, extra={"partner": name})
            return [_NO_STORE] * len(question.references)
        return [_finding(each, question) if each else _NO_MESSAGE for each in found]

    def _withdraw(
        self, connection: Connection, wishes: list[tuple[str, Sequence[str]]]
    ) -> list[None]:
        for partner, references in wishes:
            withdraw(connection, partner, references, self._store.now(), self._policy)
        return [None] * len(wishes)


def _finding(message: Mapping[str, Any], question: Question) -> Finding:
    status = message["status"]
    if not question.cancels or status == Status.CANCELLED:
        return Finding(200, "OK", message)
    if status in (Status.QUEUED, Status.SENDING):  # queued, if that attempt has failed since
        words = "an attempt to send it was under way. If it is queued again, it can be cancelled."
    else:
        words = f"its status is {status}, and only a queued message can be cancelled."
    return Finding(409, f"Not cancelled: {words}", message)
