"""Finding messages, and their history."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from sqlalchemy import (
    Connection,
    select,
    tuple_,
)

from pswsoap.model import Attempt, Outcome
from pswsoap.store.database.schema import history, messages
from pswsoap.store.database.sql import chunks, from_json
from pswsoap.store.outbox.withdrawal import own_ids
from pswsoap.store.rows import StoredMessage
from pswsoap.store.views.search import Search, by_origin, by_reference, narrowed, within

_AT_A_TIME = 50  # a row may hold a whole MMS

_m = messages.c


@dataclass(frozen=True)
class Step:
    at: float
    what: str
    detail: str | None
    routes: tuple[Attempt, ...]
    """Empty unless the step is an attempt."""


def find_messages(
    connection: Connection,
    search: Search,
    most: int,
    after: tuple[float, int] | None = None,
    *,
    newest_first: bool = True,
) -> list[StoredMessage]:
    """One page. `after` is the `created_at` and `id` of the last message of the page before."""
    filters = (
        (_m.receiver, search.number),
        (_m.status, search.status),
        (_m.partner, search.partner),
    )
    conditions = narrowed(connection, by_reference(search.reference), filters)
    conditions += by_origin(search.sender, search.list_id)
    at = _m.created_at + 0 if search.reference else _m.created_at
    query = select(messages).where(*conditions, *within(at, search))
    key = tuple_(at, _m.id)
    if after:
        query = query.where(key < after if newest_first else key > after)
    order = (at.desc(), _m.id.desc()) if newest_first else (at, _m.id)
    rows = connection.execute(query.order_by(*order).limit(most))
    return [StoredMessage.from_row(row) for row in rows]


def find_messages_of(
    connection: Connection,
    partners: Iterable[str],
    search: Search,
    most: int,
    after: tuple[float, int] | None = None,
    *,
    newest_first: bool = True,
) -> list[StoredMessage]:
    """The same for some partners. One at a time, a quiet one is not sought among all the rest."""
    find = partial(find_messages, connection, most=most, after=after, newest_first=newest_first)
    found = [each for name in set(partners) for each in find(replace(search, partner=name))]
    return sorted(found, key=lambda each: (each.created_at, each.id), reverse=newest_first)[:most]


def message(connection: Connection, reference: str) -> StoredMessage | None:
    return next(iter(find_messages(connection, Search(reference=reference or "?"), 1)), None)


def messages_by_id(connection: Connection, ids: Sequence[int]) -> list[StoredMessage]:
    rows = connection.execute(select(messages).where(_m.id.in_(ids)).order_by(_m.id))
    return [StoredMessage.from_row(row) for row in rows]


def describe_own(
    connection: Connection, partner: str, references: Sequence[str]
) -> list[dict[str, Any] | None]:
    """For each reference, its message's fields. None unless the message is this partner's."""
    ids = own_ids(connection, partner, references)
    described: dict[int | None, dict[str, Any]] = {
        row.id: StoredMessage.from_row(row).describe()
        for chunk in chunks(list(filter(None, set(ids))), _AT_A_TIME)
        for row in connection.execute(select(messages).where(_m.id.in_(chunk)))
    }
    return [described.get(each) for each in ids]


def steps_of(connection: Connection, message_id: int) -> list[Step]:
    rows = connection.execute(
        select(history).filter_by(message_id=message_id).order_by(history.c.id)
    )
    return [Step(row.at, row.what, row.detail, _routes(row.routes)) for row in rows]


def _routes(text: str | None) -> tuple[Attempt, ...]:
    routes = from_json(text or "[]")
    return tuple(Attempt(**{**route, "outcome": Outcome(route["outcome"])}) for route in routes)
