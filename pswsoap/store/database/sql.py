"""Small pieces that the queries share, and the few that differ between the two databases."""

import hashlib
import os
import re
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any, TypeVar

import pydantic_core
from sqlalchemy import (
    BigInteger,
    Column,
    ColumnElement,
    Connection,
    Insert,
    Select,
    Table,
    Text,
    bindparam,
    func,
    literal_column,
    select,
)
from sqlalchemy.dialects import postgresql, sqlite

from pswsoap.model.text import UNSENDABLE

T = TypeVar("T")

# It writes and reads a payload in a third of the time that the standard library takes.
from_json = pydantic_core.from_json

_KEY = bindparam("key", type_=BigInteger)
_LOCK = select(func.pg_advisory_xact_lock(_KEY))
_LOCK_SHARED = select(func.pg_advisory_xact_lock_shared(_KEY))


def to_json(value: object) -> str:
    """Write JSON with no spaces, and letters unescaped, since searches look for text in it."""
    return pydantic_core.to_json(value).decode()


def new_reference() -> str:
    """Return a version 7 UUID: shaped like the gateway's, and in time order for the index."""
    clock, digits = f"{time.time_ns() // 1_000_000:012x}", _random_digits()
    return f"{clock[:8]}-{clock[8:]}-7{digits[:3]}-8{digits[3:6]}-{digits[6:]}"


def made_at(reference: str) -> float | None:
    """Return when `new_reference` made a reference, by that machine's clock, or None."""
    clock = re.match(r"([0-9a-f]{8})-([0-9a-f]{4})-7", reference)
    return int(clock[1] + clock[2], 16) / 1000 if clock else None


_unused_digits: list[str] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_unused_digits.clear)


def _random_digits() -> str:
    """Return 18 random hex digits.

    Many are drawn at once, since each draw gives up the interpreter's lock in mid-transaction.
    """
    while True:
        try:
            return _unused_digits.pop()
        except IndexError:
            _unused_digits.extend(os.urandom(9 * 512).hex(" ", 9).split())


def digest(*parts: str) -> str:
    return hashlib.sha256("\0".join(parts).encode(errors="replace")).hexdigest()[:40]


def storable(text: str, most: int = 200) -> str:
    """Return a peer's text, cut and cleaned so that an indexed column can hold it."""
    return UNSENDABLE.sub("?", text[:most])


def chunks(items: Sequence[T], size: int = 500) -> Iterator[Sequence[T]]:
    return (items[start : start + size] for start in range(0, len(items), size))


def insert_if_new(connection: Connection, table: Table) -> Insert:
    return _insert(connection, table).on_conflict_do_nothing()


def insert_or_replace(connection: Connection, table: Table) -> Insert:
    return _upsert(connection, table, lambda old, new: new)


def insert_or_add(connection: Connection, table: Table) -> Insert:
    """Build an INSERT for a table of sums. A row whose key is there is added to that row."""
    return _upsert(connection, table, lambda old, new: old + new)


def _upsert(connection: Connection, table: Table, merge: Callable[[Any, Any], Any]) -> Insert:
    insert = _insert(connection, table)
    merged = {c.name: merge(c, insert.excluded[c.name]) for c in table.c if not c.primary_key}
    return insert.on_conflict_do_update(index_elements=list(table.primary_key), set_=merged)


def _insert(connection: Connection, table: Table) -> sqlite.Insert | postgresql.Insert:
    return sqlite.insert(table) if connection.dialect.name == "sqlite" else postgresql.insert(table)


def writes_alone(connection: Connection) -> bool:
    """Whether nothing else can commit while this transaction writes."""
    return connection.dialect.name == "sqlite"


def lock(connection: Connection, name: str, *, shared: bool = False) -> None:
    """Hold a named lock until the transaction ends."""
    if not writes_alone(connection):
        key = zlib.crc32(f"pswsoap {name}".encode())
        connection.execute(_LOCK_SHARED if shared else _LOCK, {"key": key})


def earliest_by(keys: Sequence[Column[Any]], due: Column[float]) -> "Select[*tuple[Any, ...]]":
    """Select each combination of keys with work waiting, and when its first is due.

    The keys lead an index. It hops through that, where GROUP BY would read every entry.
    """

    def least(column: Column[Any], values: Sequence[Any], *more: ColumnElement[bool]) -> Any:
        same = (key == value for key, value in zip(keys, values, strict=False))
        query = select(column).where(due.is_not(None), *same, *more)
        return query.order_by(column).limit(1).scalar_subquery()

    found: list[Any] = []
    for key in keys:
        first = select(*found, least(key, found).label(key.name))
        hops = first.where(*(each.is_not(None) for each in found)).cte(recursive=True)
        *outer, last = hops.c
        following = select(*outer, least(key, outer, key > last)).where(last.is_not(None))
        found = list(hops.union_all(following).c)
    return select(*found, least(due, found)).where(found[-1].is_not(None))


def constant(value: str) -> ColumnElement[str]:
    """Write a text of our own into the SQL. A partial index is not used for a parameter."""
    return literal_column(f"'{value}'", Text)


def unindexed(column: ColumnElement[str]) -> ColumnElement[str]:
    """Return a text column in a form that no index can serve.

    Use it in a condition that many rows meet, such as a status or a partner. The planner then
    takes the index of the query's narrow condition, also when its statistics are missing or stale.
    """
    return column.concat(constant(""))


def distinct(connection: Connection, column: Column[str], *only: ColumnElement[bool]) -> list[str]:
    """Return a column's distinct values, as `distinct_values` selects them."""
    return list(connection.scalars(distinct_values(column, *only)))


@lru_cache(maxsize=32)
def distinct_values(column: Column[str], *only: ColumnElement[bool]) -> Select[Any]:
    """Select a column's distinct values, by hopping through an index.

    The statement is cached, so the conditions should be constants.
    """
    least = select(func.min(column).label("value")).where(*only)
    hops = least.where(column > constant("")).cte(recursive=True)
    following = least.where(column > hops.c.value).scalar_subquery()
    found = hops.union_all(select(following).where(hops.c.value.is_not(None))).c.value
    return select(found).where(found.is_not(None))
