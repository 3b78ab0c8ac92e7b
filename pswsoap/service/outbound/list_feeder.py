"""Feeding lists to the outbox, for the service and for `pswsoap bulk`.

Only a few seconds' worth is queued at a time, so a partner's other messages never wait behind
the whole of a list. All that is known about a list is in the store, so any node can go on with it.
"""

import math
from collections.abc import Callable

from pswsoap.rules import Rulebooks
from pswsoap.settings import Settings
from pswsoap.store import pauses
from pswsoap.store.database import Database
from pswsoap.store.outbox import lists, staging
from pswsoap.store.outbox.lists import ListBacklog, StoredList
from pswsoap.store.outbox.staging import Staging

_SECONDS_QUEUED = 5
_FEWEST_UNKNOWN_TO_STALL = 100


def rate(settings: Settings, name: str) -> float:
    """Return how many of a partner's messages may leave in a second."""
    partner = settings.partners.get(name)
    rates = (
        settings.first_account(name).rate or settings.dispatch.rate,
        partner.rate if partner else None,
    )
    return min(filter(None, rates), default=math.inf)


def window(settings: Settings, partner: str) -> int:
    """Return how many of a list's messages may be pending. It leaves room for the partner's own."""
    dispatch = settings.dispatch
    busy = 3 * dispatch.workers * settings.first_account(partner).batch_size
    return max(1, int(min(busy, dispatch.max_queue / 2, rate(settings, partner) * _SECONDS_QUEUED)))


def is_stalled(settings: Settings, staged: Staging, unknown: int) -> bool:
    """Return whether so many outcomes are unknown that the rest of the list must wait.

    A gateway that takes messages and never answers must not use up the whole list. The command
    has its `--patience` for that.
    """
    most = max(window(settings, staged.partner), _FEWEST_UNKNOWN_TO_STALL)
    return unknown >= most and not staged.by_command


class ListFeeder:
    EVERY_SECONDS = 0.5

    def __init__(self, database: Database, settings: Settings, wake: Callable[[str], None]) -> None:
        self._database = database
        self._settings = settings
        self._wake = wake
        self._rules = Rulebooks(settings)

    def __call__(self) -> None:
        """Feed each list that is left to the service."""
        read = self._database.read
        for staged in read(staging.for_service):
            if stored := read(lists.get, staged.list_id or 0):
                self.feed(stored, staged, read(lists.backlog, stored.id, staged.partner))

    def feed(self, stored: StoredList, staged: Staging, backlog: ListBacklog) -> str | None:
        """Queue more of a list if there is room, or close it. Return how it has ended, if so."""
        write, now, policy = self._database.write, self._database.now(), self._settings.policy
        if stored.ended == lists.CANCELLED:  # a failed attempt may have queued a message again
            write(lists.cancel, [stored.id], None, now, policy)
        elif stored.ended or stored.enqueued == stored.total:
            if not backlog.pending and write(lists.finish, stored.id, now):
                return lists.FINISHED
        elif self._may_feed(staged, backlog):
            most, rules = window(self._settings, staged.partner), self._rules[staged.partner]
            write(staging.feed, stored.id, most, rules, now, policy)
            self._wake(staged.partner)
        return stored.ended

    def _may_feed(self, staged: Staging, backlog: ListBacklog) -> bool:
        settings, partner = self._settings, staged.partner
        most = window(settings, partner)
        return (
            most - backlog.pending >= max(1, most // 4)
            and staged.start_at <= self._database.now()
            and settings.knows(partner)
            and not is_stalled(settings, staged, backlog.unknown)
            and not pauses.covering(
                self._database.read(pauses.in_force), pauses.Flow.SENDING, partner, staged.list_id
            )
        )


def sweep(database: Database) -> None:
    """Delete the rows that were staged for no list."""
    for staging_id in database.read(staging.abandoned, database.now()):
        discard(database, staging_id)


def discard(database: Database, staging_id: int) -> None:
    """Delete a staging and its rows, in short transactions."""
    while database.write(staging.discard, staging_id):
        pass
