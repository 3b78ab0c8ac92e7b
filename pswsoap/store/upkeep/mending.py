"""Cancelling, resending and replaying by a filter: first the count, and then the act.

Invariants:
- The act touches only what was counted, and of that only what still matches.
- Acting twice on one count sends nothing twice: what has changed since the count is left alone.
- The work is done in short transactions with gaps between them, so other traffic goes on.
- The record of the action is committed with the first of them.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

from sqlalchemy import Connection, Table, func, select, update

from pswsoap.rules import Refusal, Rulebooks
from pswsoap.settings import Settings
from pswsoap.store import audit
from pswsoap.store.database import Database
from pswsoap.store.database.schema import events, history, lists, messages
from pswsoap.store.database.sql import chunks
from pswsoap.store.inbox import replaying
from pswsoap.store.outbox import intervention
from pswsoap.store.outbox.lists import WITHDRAWN
from pswsoap.store.statuses import ERASED, Forwarding, Status
from pswsoap.store.upkeep.selection import Conditions, Found, Selection, find_events, find_messages

_AT_A_TIME = 1000
_GAP_SECONDS = 0.01
_WARNINGS: dict[tuple[str, str], str] = {
    ("cancel", Status.QUEUED): "A cancelled message cannot be brought back.",
    (
        "cancel",
        Status.UNKNOWN,
    ): "These may have been delivered, though they will show as cancelled.",
    ("resend", Status.UNKNOWN): (
        "The gateway may have taken these already. Each may arrive twice, "
        "and a premium message may be charged twice."
    ),
    ("replay", Forwarding.FORWARDED): "The partner has had these already, and will get them again.",
}


@dataclass
class Mending(ABC):
    verb: ClassVar[str]
    result: ClassVar[str]
    noun: ClassVar[str] = "message"
    statuses: ClassVar[tuple[str, ...]]
    """Those that it applies to. The first is the default, since it can do no harm unseen."""
    _table: ClassVar[Table] = messages

    database: Database
    selection: Selection
    actor: str
    settings: Settings
    refused: dict[int, Refusal] = field(default_factory=dict, init=False)
    """What the gate has kept `act` from changing, by id."""

    @property
    def warning(self) -> str | None:
        """What to think of before saying yes."""
        return _WARNINGS.get((self.verb, self.selection.status))

    def with_status(self, status: str) -> Self:
        return replace(self, selection=replace(self.selection, status=status))

    def count(self) -> tuple[Found, float]:
        """Return what matches now, and the mark of this moment to give to `act`."""
        counted_at = self.database.read(self._mark)
        return self.database.read(self._find), counted_at

    def act(
        self, ids: Sequence[int], counted_at: float, running_lists: Collection[int] = ()
    ) -> Iterator[list[int]]:
        """Give the ids of those that were changed, a transaction at a time."""

        def step(connection: Connection, part: Sequence[int], is_first: bool) -> list[int]:
            now = self.database.now()
            if is_first:
                self._begin(connection, len(ids), running_lists, now)
            return self._change(connection, self._still(connection, part, counted_at), now)

        for index, part in enumerate(chunks(ids, _AT_A_TIME)):
            time.sleep(_GAP_SECONDS if index else 0)
            yield self.database.write(step, part, index == 0)

    def _find(self, connection: Connection) -> Found:
        return find_messages(connection, *self._matching())

    def _mark(self, connection: Connection) -> float:
        return self.database.now()

    def _matching(self) -> Conditions:
        return self.selection.of_messages()

    def _unchanged(self, counted_at: float) -> Conditions:
        yield from ()

    def _begin(
        self, connection: Connection, count: int, running_lists: Collection[int], now: float
    ) -> None:
        target = f"{count:,} {self.noun}{'s' * (count != 1)}: {self.selection}"
        audit.record_action(connection, self.actor, f"{self.verb} by filter", [target], now)

    def _still(self, connection: Connection, ids: Sequence[int], counted_at: float) -> list[int]:
        """The filter is a column here, and no condition, so that no planner takes its index."""
        key = self._table.c.id
        tests = [*self._matching(), *self._unchanged(counted_at)]
        query = select(key, *tests).where(key.in_(ids)).order_by(key)
        rows: Any = connection.execute(query.with_for_update(of=self._table))
        return [id_ for id_, *passed in rows if all(passed)]

    @abstractmethod
    def _change(self, connection: Connection, ids: list[int], now: float) -> list[int]: ...


class Cancelling(Mending):
    """It also stops the running lists that it cuts into, or they would refill the queue."""

    verb, result = "cancel", "cancelled"
    statuses = (Status.QUEUED, Status.UNKNOWN)

    def _find(self, connection: Connection) -> Found:
        found = super()._find(connection)
        if self.selection.number is not None or self.selection.status != Status.QUEUED:
            found.running_lists.clear()
        return found

    def _begin(
        self, connection: Connection, count: int, running_lists: Collection[int], now: float
    ) -> None:
        super()._begin(connection, count, running_lists, now)
        running = update(lists).where(lists.c.id.in_(running_lists), lists.c.ended.is_(None))
        if partner := self.selection.partner:
            theirs = select(messages.c.id).filter_by(list_id=lists.c.id, partner=partner)
            running = running.where(theirs.exists())
        connection.execute(running.values(ended=WITHDRAWN))

    def _change(self, connection: Connection, ids: list[int], now: float) -> list[int]:
        return intervention.cancel_ids(connection, ids, self.actor, now, self.settings.policy)


class Resending(Mending):
    verb, result = "resend", "queued to be sent again"
    statuses = (Status.REJECTED, Status.UNKNOWN)

    def _find(self, connection: Connection) -> Found:
        found = super()._find(connection)
        found.running_lists.clear()
        return found

    def _matching(self) -> Conditions:
        yield from super()._matching()
        yield messages.c.secret.is_distinct_from(ERASED)

    def _mark(self, connection: Connection) -> float:
        """Return the latest step in any history. Unlike a time, it cannot be set back."""
        return connection.scalar(select(func.max(history.c.id))) or 0

    def _unchanged(self, counted_at: float) -> Conditions:
        latest = select(func.max(history.c.id)).where(history.c.message_id == messages.c.id)
        yield func.coalesce(latest.scalar_subquery(), 0) <= counted_at

    def _change(self, connection: Connection, ids: list[int], now: float) -> list[int]:
        rules, policy = Rulebooks(self.settings), self.settings.policy
        done, refused = intervention.resend_ids(connection, ids, self.actor, rules, now, policy)
        self.refused |= refused
        return done


class Replaying(Mending):
    verb, result = "replay", "queued to be forwarded again"
    noun = "event"
    statuses = (Forwarding.DEAD, Forwarding.FORWARDED)
    _table = events

    def _find(self, connection: Connection) -> Found:
        return find_events(connection, *self._matching())

    def _matching(self) -> Conditions:
        return self.selection.of_events()

    def _unchanged(self, counted_at: float) -> Conditions:
        yield func.coalesce(events.c.dead_at, events.c.pushed_at, 0) <= counted_at

    def _change(self, connection: Connection, ids: list[int], now: float) -> list[int]:
        return replaying.requeue(connection, ids, now)
