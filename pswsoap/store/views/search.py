"""What people search by, as conditions that find the right index."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import (
    ColumnElement,
    Connection,
    Row,
    Select,
    UnaryExpression,
    or_,
)
from sqlalchemy.sql.operators import custom_op

from pswsoap.store.database.schema import messages
from pswsoap.store.database.sql import storable, to_json

_m = messages.c


@dataclass(frozen=True)
class Search:
    number: str | None = None
    reference: str | None = None
    """Ours or the gateway's."""
    partner: str | None = None
    status: str | None = None
    since: float | None = None
    until: float | None = None
    kind: str | None = None
    """Of an incoming message, which has this in place of a status."""
    actor: str | None = None
    """Of an action: the name of the user who took it."""
    sender: str | None = None
    list_id: int | None = None


# SQLite has no statistics to choose an index by, so all but the narrowest are hidden from it:
# a text behind a unary plus, and a time by adding 0.


def narrowed(
    connection: Connection,
    first: Sequence[ColumnElement[bool]],
    filters: Sequence[tuple[ColumnElement[str], str | None]],
) -> list[ColumnElement[bool]]:
    """Add the filters that have a value. They come with the narrowest first."""
    conditions = list(first)
    for column, value in filters:
        if value:
            hidden = conditions and connection.dialect.name == "sqlite"
            conditions.append((unindexed(column) if hidden else column) == storable(value))
    return conditions


def unindexed(column: ColumnElement[str]) -> ColumnElement[str]:
    return UnaryExpression(column, operator=custom_op("+"), type_=column.type)


def by_reference(reference: str | None) -> list[ColumnElement[bool]]:
    key = key_of(reference or "")
    return [or_(_m.reference == key, _m.gateway_key == key)] if reference else []


def by_origin(sender: str | None, list_id: int | None) -> list[ColumnElement[bool]]:
    """Conditions on messages. A sender is matched in any letter case."""
    conditions = [] if list_id is None else [_m.list_id == list_id]
    if sender is not None:
        # No text can pass for this, since the quotation marks in a text are escaped.
        member = to_json({"sender": storable(sender).removeprefix("+")})[1:-1]
        conditions.append(_m.payload.icontains(member, autoescape=True))
    return conditions


def key_of(reference: str) -> str:
    return storable(reference).strip().lower()


def within(at: ColumnElement[float], search: Search) -> list[ColumnElement[bool]]:
    since = [] if search.since is None else [at >= search.since]
    return since if search.until is None else [*since, at < search.until]


def by_id(
    connection: Connection, query: Select[Any], most: int, after: int | None, newest_first: bool
) -> Sequence[Row[Any]]:
    key = query.selected_columns.id
    if after is not None:
        query = query.where(key < after if newest_first else key > after)
    return connection.execute(query.order_by(key.desc() if newest_first else key).limit(most)).all()
