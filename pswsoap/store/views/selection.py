"""Choosing the messages or events that an operator acts on, and telling if they have changed since.

Each comes with a version: a number that is different once the same action has been taken on it. So
an action that is repeated, by anyone, finds nothing left to do. No clock is involved.
"""

import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Table, case, false, func, null, select

from pswsoap.store.database.schema import events, lists, messages, uploads
from pswsoap.store.database.sql import chunks, storable
from pswsoap.store.inbox.replaying import TIMES_REPLAYED
from pswsoap.store.statuses import ERASED, Forwarding, Status
from pswsoap.store.views.search import Filter, by_origin, by_reference, events_of_person, within

Conditions = Iterator[ColumnElement[bool]]

_m, _e = messages.c, events.c
_ID = re.compile(r"[0-9]{1,18}")

IS_READABLE = _m.secret.is_distinct_from(ERASED)


class Candidate(NamedTuple):
    id: int
    version: int
    partner: str
    status: str | None
    list_id: int | None


@dataclass(frozen=True)
class Subject:
    """What is acted on: messages or events."""

    noun: str
    table: Table
    columns: tuple[ColumnElement[Any], ...]
    """Those of a `Candidate`."""
    matching: Callable[[Filter], Conditions]
    named: Callable[[str], ColumnElement[bool]]


def _messages_matching(wanted: Filter) -> Conditions:
    yield _m.status == wanted.status
    yield from _common(wanted, _m.partner, _m.created_at)
    if wanted.number is not None:
        yield _m.receiver == storable(wanted.number)
    yield from by_origin(wanted)


def _events_matching(wanted: Filter) -> Conditions:
    is_dead = wanted.status == Forwarding.DEAD  # an index has just those
    yield _e.dead_at.is_not(None) if is_dead else _e.forwarding == wanted.status
    yield from _common(wanted, _e.partner, _e.received_at)
    yield from events_of_person(wanted.number)
    if wanted.kind:
        yield _e.kind == wanted.kind
    if origin := by_origin(wanted):
        yield select(_m.id).where(_m.reference == _e.message_reference, *origin).exists()


def _common(wanted: Filter, partner: Any, at: Any) -> Conditions:
    yield from within(at, wanted)
    if wanted.partner is not None:
        yield partner == storable(wanted.partner)


# A queued message is the same to an operator however often it has failed to get through.
_ATTEMPTS = case((_m.status == Status.QUEUED.value, 0), else_=_m.attempts)

MESSAGES = Subject(
    "message",
    messages,
    (_m.id, _ATTEMPTS, _m.partner, _m.status, _m.list_id),
    _messages_matching,
    lambda name: by_reference(name or "?")[0],
)
EVENTS = Subject(
    "event",
    events,
    (_e.id, TIMES_REPLAYED, _e.partner, _e.forwarding, null()),
    _events_matching,
    lambda name: _e.id == int(name) if _ID.fullmatch(name) else false(),
)


def find(
    connection: Connection,
    subject: Subject,
    conditions: Sequence[ColumnElement[bool]],
    most: int | None = None,
) -> list[Candidate]:
    """Return those that meet the conditions, the oldest first."""
    query = select(*subject.columns).where(*conditions)
    if most is not None:  # otherwise sorting here leaves the planner free to take the best index
        query = query.order_by(subject.table.c.id).limit(most)
    return sorted(map(Candidate._make, connection.execute(query)))


def find_named(
    connection: Connection, subject: Subject, names: Collection[str]
) -> dict[str, Candidate]:
    """Look up messages by their references, or events by their ids."""
    return {
        name: found for name in names for found in find(connection, subject, [subject.named(name)])
    }


def lock_unchanged(
    connection: Connection,
    subject: Subject,
    versions: Mapping[int, int],
    conditions: Sequence[ColumnElement[bool]],
) -> list[Candidate]:
    """Lock these, and return those that still have their version and meet the conditions."""
    key = subject.table.c.id
    # The lock comes first, so that the next statement sees what its last holder has committed.
    connection.execute(select(key).where(key.in_(versions)).order_by(key).with_for_update())
    # The conditions are columns here, so that no planner takes their index instead of the key.
    query = select(*subject.columns, *conditions).where(key.in_(versions)).order_by(key)
    width = len(subject.columns)
    passed = (Candidate(*row[:width]) for row in connection.execute(query) if all(row[width:]))
    return [each for each in passed if each.version == versions[each.id]]


def sole_partner(connection: Connection, subject: Subject, ids: Sequence[int]) -> str | None:
    """Return the partner that all of these belong to, if there is just one."""
    columns = subject.table.c
    names: set[str | None] = set()
    for part in chunks(ids):
        names.update(connection.scalars(select(columns.partner).where(columns.id.in_(part))))
        if len(names) > 1:
            return None
    return next(iter(names), None)


class ListSummary(NamedTuple):
    id: int
    name: str
    partner: str | None
    has_rows_left: bool


_OWNER = func.coalesce(
    select(uploads.c.partner).filter_by(list_id=lists.c.id).scalar_subquery(),
    select(_m.partner).filter_by(list_id=lists.c.id).limit(1).scalar_subquery(),
)
_LISTS = select(lists.c.id, lists.c.name, _OWNER, lists.c.enqueued < lists.c.total)


def unfinished_lists(connection: Connection) -> list[ListSummary]:
    query = _LISTS.where(lists.c.ended.is_(None)).order_by(lists.c.id)
    return list(map(ListSummary._make, connection.execute(query)))


def find_list(connection: Connection, typed: str) -> ListSummary | None:
    """Find a list by its number, or the latest sending of a file by its path."""
    which = lists.c.name == storable(os.path.realpath(storable(typed, 4096)), 4096)
    if _ID.fullmatch(typed):
        which = lists.c.id == int(typed)
    row = connection.execute(_LISTS.where(which).order_by(lists.c.id.desc()).limit(1)).first()
    return ListSummary(*row) if row else None
