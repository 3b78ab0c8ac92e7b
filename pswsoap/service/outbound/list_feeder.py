"""Feeding uploaded lists to the outbox.

Only a few seconds' worth is queued at a time, so a partner's other messages never wait behind
the whole of a list. All that is known about a list is in the store, so any node can go on with it.
"""

import math
from collections.abc import Callable

from pswsoap.rules import Rulebooks
from pswsoap.settings import Settings
from pswsoap.store import pauses
from pswsoap.store.database import Database
from pswsoap.store.outbox import lists, uploads
from pswsoap.store.outbox.uploads import Upload

_SECONDS_QUEUED = 5


def rate(settings: Settings, name: str) -> float:
    partner = settings.partners.get(name)
    rates = (settings.dispatch.rate, partner.rate if partner else None)
    return min(filter(None, rates), default=math.inf)


def window(settings: Settings, partner: str) -> int:
    """How many of a list's messages may be in the queue. It leaves room for the partner's own."""
    dispatch = settings.dispatch
    busy = 3 * dispatch.workers * settings.gateway.batch_size
    return max(1, int(min(busy, dispatch.max_queue / 2, rate(settings, partner) * _SECONDS_QUEUED)))


class ListFeeder:
    EVERY_SECONDS = 0.5

    def __init__(self, database: Database, settings: Settings, wake: Callable[[str], None]) -> None:
        self._database = database
        self._settings = settings
        self._wake = wake
        self._rules = Rulebooks(settings)

    def __call__(self) -> None:
        for upload in self._database.read(uploads.still_open):
            self._tend(upload)

    def sweep(self) -> None:
        for upload_id in self._database.read(uploads.abandoned, self._database.now()):
            while self._database.write(uploads.discard, upload_id):
                pass

    def _tend(self, upload: Upload) -> None:
        database, policy, partner = self._database, self._settings.policy, upload.partner
        (run,) = database.read(lists.runs, id=upload.list_id)
        if run.ended or (run.enqueued == run.total and database.read(uploads.is_settled, upload)):
            database.write(uploads.close, upload, run, database.now(), policy)
        elif run.enqueued < run.total and self._may_go(upload):
            most = window(self._settings, partner)
            if database.read(uploads.room, upload, most) >= max(1, most // 4):
                rules = self._rules[partner]
                database.write(uploads.feed, upload, most, rules, database.now(), policy)
                self._wake(partner)

    def _may_go(self, upload: Upload) -> bool:
        if upload.start_at > self._database.now() or not self._settings.knows(upload.partner):
            return False
        found = self._database.read(pauses.in_force)
        return not pauses.covering(found, pauses.Flow.SENDING, upload.partner, upload.list_id)
