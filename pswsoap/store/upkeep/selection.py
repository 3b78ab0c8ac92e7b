"""Choosing messages or events by a filter, for an operator to act on."""

import os
import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, Connection, func, select

from pswsoap.stamps import stamp
from pswsoap.store.database.schema import events, lists, messages
from pswsoap.store.database.sql import storable
from pswsoap.store.views.search import by_origin

Conditions = Iterator[ColumnElement[bool]]

_m, _e = messages.c, events.c


@dataclass(frozen=True)
class Selection:
    status: str
    """A message's status, or how far an event has been forwarded."""
    partner: str | None = None
    since: float | None = None
    until: float | None = None
    number: str | None = None
    """The person's: a message's receiver, or whom an event is from or about."""
    sender: str | None = None
    """A message's, in any letter case. For events, it finds the reports on such messages."""
    list_id: int | None = None
    """For events, it finds the reports on the list's messages, and the replies."""
    kind: str | None = None
    """Of an event."""

    def __str__(self) -> str:
        """For the record of actions, which must not hold a person's number."""
        terms = {
            "status": self.status,
            "since": stamp(self.since),
            "until": stamp(self.until),
            "one": self.number and "number",
            "sender": self.sender and storable(self.sender),
            "list": self.list_id,
            "kind": self.kind,
            "partner": self.partner and storable(self.partner),  # last, where a scope looks for it
        }
        return ", ".join(f"{name} {value}" for name, value in terms.items() if value)

    def of_messages(self) -> Conditions:
        yield _m.status == self.status
        yield from self._shared(_m.partner, _m.created_at, _m.receiver)
        yield from by_origin(self.sender, self.list_id)

    def of_events(self) -> Conditions:
        yield _e.dead_at.is_not(None) if self.status == "dead" else _e.forwarding == self.status
        yield from self._shared(_e.partner, _e.received_at, _e.number)
        if self.kind:
            yield _e.kind == self.kind
        if origin := by_origin(self.sender, self.list_id):
            yield select(_m.id).where(_m.reference == _e.message_reference, *origin).exists()

    def _shared(self, partner: Any, at: Any, number: Any) -> Conditions:
        if self.partner is not None:
            yield partner == storable(self.partner)
        if self.since is not None:
            yield at >= self.since
        if self.until is not None:
            yield at < self.until
        if self.number is not None:
            yield number == storable(self.number)


@dataclass(frozen=True)
class Found:
    ids: list[int]
    """The oldest first."""
    by_partner: Counter[str]
    running_lists: dict[int, str]
    """The names of the lists among them that have more rows to queue."""


def find_messages(connection: Connection, *conditions: ColumnElement[bool]) -> Found:
    rows = connection.execute(select(_m.id, _m.partner, _m.list_id).where(*conditions)).all()
    running = select(lists.c.id, lists.c.name).where(
        lists.c.ended.is_(None), lists.c.enqueued < lists.c.total
    )
    theirs = {list_id for _, _, list_id in rows}
    return _found(rows, {id_: name for id_, name in connection.execute(running) if id_ in theirs})


def find_events(connection: Connection, *conditions: ColumnElement[bool]) -> Found:
    return _found(connection.execute(select(_e.id, _e.partner).where(*conditions)).all(), {})


def _found(rows: Collection[Any], running_lists: dict[int, str]) -> Found:
    return Found(sorted(row[0] for row in rows), Counter(row[1] for row in rows), running_lists)


def find_list(connection: Connection, typed: str) -> tuple[int, str | None] | None:
    """By its number, or the latest by its file's path. Gives its number and its partner."""
    which = lists.c.name == storable(os.path.realpath(typed), 4096)
    if re.fullmatch(r"[0-9]{1,18}", typed):
        which = lists.c.id == int(typed)
    if list_id := connection.scalar(select(func.max(lists.c.id)).where(which)):
        return list_id, connection.scalar(select(_m.partner).filter_by(list_id=list_id).limit(1))
    return None
