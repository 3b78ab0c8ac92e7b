"""Finding messages, and their history."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

from sqlalchemy import (
    Connection,
    Select,
    select,
    tuple_,
)

from pswsoap.model import Attempt, Outcome
from pswsoap.store.database.schema import history, messages
from pswsoap.store.database.sql import chunks, from_json, unindexed
from pswsoap.store.outbox.actions import own_ids
from pswsoap.store.rows import StoredMessage
from pswsoap.store.statuses import Status
from pswsoap.store.views.search import Filter, by_origin, by_references, narrowed, within

STATUS_GROUPS: dict[str, Sequence[str]] = {
    "not_delivered": (Status.FAILED, Status.REJECTED, Status.EXPIRED)
}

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
    wanted: Filter,
    most: int,
    after: tuple[float, int] | None = None,
    *,
    newest_first: bool = True,
    partners: Collection[str] | None = None,
) -> list[StoredMessage]:
    """Return one page. `after` is the `created_at` and `id` of the last on the page before.

    Each status of a group, and each of `partners`, is searched alone and the pages are merged. So
    every query follows one index, and a quiet partner is not sought among all the rest.
    """
    is_narrow = wanted.partner or wanted.number or wanted.reference or wanted.client_reference
    names: Collection[str | None] = partners if partners and not is_narrow else [wanted.partner]
    statuses: Sequence[str | None] = STATUS_GROUPS.get(wanted.status or "") or [wanted.status]
    find = partial(_find, connection, most=most, after=after, newest_first=newest_first)
    searches = (
        replace(wanted, partner=name, status=each) for name in set(names) for each in statuses
    )
    found = chain.from_iterable(map(find, searches))
    return sorted(found, key=lambda each: (each.created_at, each.id), reverse=newest_first)[:most]


def _find(
    connection: Connection,
    wanted: Filter,
    most: int,
    after: tuple[float, int] | None,
    newest_first: bool,
) -> list[StoredMessage]:
    filters = (
        (_m.receiver, wanted.number),
        (_m.status, wanted.status),
        (_m.partner, wanted.partner),
    )
    named = by_references(wanted)
    conditions = narrowed(connection, named, filters) + by_origin(wanted)
    # Adding 0 keeps SQLite off the index on time.
    at = _m.created_at + 0 if named else _m.created_at
    query = select(messages).where(*conditions, *within(at, wanted))
    key = tuple_(at, _m.id)
    if after:
        query = query.where(key < after if newest_first else key > after)
    order = (at.desc(), _m.id.desc()) if newest_first else (at, _m.id)
    rows = connection.execute(query.order_by(*order).limit(most))
    return [StoredMessage.from_row(row) for row in rows]


def message(connection: Connection, reference: str) -> StoredMessage | None:
    return next(iter(find_messages(connection, Filter(reference=reference or "?"), 1)), None)


def messages_by_id(connection: Connection, ids: Sequence[int]) -> list[StoredMessage]:
    rows = connection.execute(select(messages).where(_m.id.in_(ids)).order_by(_m.id))
    return [StoredMessage.from_row(row) for row in rows]


def describe_own(
    connection: Connection, partner: str, references: Sequence[str]
) -> list[dict[str, Any] | None]:
    """Return the fields of each reference's message, or None unless it is this partner's."""
    ids = own_ids(connection, partner, references)
    described: dict[int | None, dict[str, Any]] = {
        row.id: StoredMessage.from_row(row).describe()
        for chunk in chunks(list(filter(None, set(ids))), _AT_A_TIME)
        for row in connection.execute(select(messages).where(_m.id.in_(chunk)))
    }
    return [described.get(each) for each in ids]


def own_references(
    connection: Connection, partner: str, client_reference: str, most: int, after: str = ""
) -> list[str] | None:
    """Return the references of a partner's messages with this client reference, the oldest first.

    They begin after the message whose reference is `after`. None if the partner has no such one.
    """
    (last,) = own_ids(connection, partner, [after]) if after else [0]
    if last is None:
        return None
    later = _with_client_reference(partner, client_reference).where(_m.id > last)
    return list(connection.scalars(later.limit(most)))


def queued_references(connection: Connection, partner: str, client_reference: str) -> list[str]:
    """Return the references of all a partner's queued messages with this client reference."""
    is_queued = unindexed(_m.status) == Status.QUEUED.value
    theirs = _with_client_reference(partner, client_reference)
    return list(connection.scalars(theirs.where(is_queued)))


def _with_client_reference(partner: str, client_reference: str) -> Select[str]:
    theirs = select(_m.reference).filter_by(client_reference=client_reference, partner=partner)
    return theirs.order_by(_m.id)


def steps_of(connection: Connection, message_id: int) -> list[Step]:
    rows = connection.execute(
        select(history).filter_by(message_id=message_id).order_by(history.c.id)
    )
    return [Step(row.at, row.what, row.detail, _routes(row.routes)) for row in rows]


def _routes(text: str | None) -> tuple[Attempt, ...]:
    routes = from_json(text or "[]")
    return tuple(Attempt(**{**route, "outcome": Outcome(route["outcome"])}) for route in routes)
