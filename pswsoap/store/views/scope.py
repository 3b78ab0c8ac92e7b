"""Reading the store as if it held only some partners' rows.

Each query is given a WITH clause that puts a narrowed table in the place of every real one. So the
database does the leaving out, in joins and counts too, and no query can forget it. A table whose
rows cannot be told to be a partner's reads as empty.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, ParamSpec, TypeVar

from sqlalchemy import (
    CTE,
    ColumnElement,
    Connection,
    SelectBase,
    Table,
    column,
    event,
    exists,
    false,
    inspect,
    or_,
    select,
    table,
    text,
    true,
)

from pswsoap.store.database import Database
from pswsoap.store.database.schema import events, messages, metadata, uploads
from pswsoap.store.database.sql import unindexed
from pswsoap.store.database.transactions import Work
from pswsoap.store.outbox.opt_outs import EVERY_PARTNER

P = ParamSpec("P")
T = TypeVar("T")
Names = Sequence[str]


class ScopedDatabase(Database):
    """An open store, of which reads see only these partners. `write` is not narrowed."""

    def __init__(self, whole: Database, partners: Names) -> None:
        vars(self).update(vars(whole))
        self._partners = tuple(partners)

    def read(self, work: Work[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        return super().read(lambda each: work(self._narrowed(each), *args, **kwargs))

    def snapshot(self, work: Work[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        return super().snapshot(lambda each: work(self._narrowed(each), *args, **kwargs))

    def _narrowed(self, connection: Connection) -> Connection:
        schema = inspect(connection).default_schema_name
        stand_ins = _stand_ins(self._partners, connection.dialect.name, schema)

        def narrow(_: Connection, query: object, many: Any, one: Any, __: Any) -> tuple[Any, ...]:
            if not isinstance(query, SelectBase):
                raise TypeError("only a select() can be narrowed to some partners")
            return query.add_cte(*stand_ins), many, one

        event.listen(connection, "before_execute", narrow, retval=True)
        return connection


# Within these conditions, `messages`, `events` and `uploads` are already the narrowed ones.


def _own_list(row: Any, _: Names) -> ColumnElement[bool]:
    return or_(*(exists().where(each.c.list_id == row.id) for each in (uploads, messages)))


def _own_upload(row: Any, _: Names) -> ColumnElement[bool]:
    return _has(uploads, uploads.c.id == row.upload_id)


def _own_step(row: Any, _: Names) -> ColumnElement[bool]:
    return _has(messages, messages.c.id == row.message_id)


def _own_replay(row: Any, _: Names) -> ColumnElement[bool]:
    return _has(events, events.c.id == row.event_id)


def _has(narrowed: Table, unique: ColumnElement[bool]) -> ColumnElement[bool]:
    """Test for one row by a look-up. For an EXISTS, PostgreSQL may read the whole table."""
    return select(narrowed.c.id).where(unique).scalar_subquery().is_not(None)


def _own_or_everyones(row: Any, partners: Names) -> ColumnElement[bool]:
    return or_(row.partner.in_(partners), row.partner == EVERY_PARTNER)


_OWN_ROWS: dict[str, Callable[[Any, Names], ColumnElement[bool]]] = {
    "history": _own_step,
    "lists": _own_list,
    "upload_rows": _own_upload,
    "replays": _own_replay,
    "opt_outs": _own_or_everyones,
    "pauses": _own_or_everyones,
    "usage_open": _own_step,
    "usage_mark": lambda row, partners: true(),
}
"""For the tables where a `partner` column does not say it."""


@lru_cache(maxsize=64)
def _stand_ins(partners: Names, dialect: str, schema: str | None) -> list[CTE]:
    in_order = sorted(metadata.tables.values(), key=lambda each: each.name in _OWN_ROWS)
    return [_stand_in(each, partners, dialect, schema) for each in in_order]


def _stand_in(real: Table, partners: Names, dialect: str, schema: str | None) -> CTE:
    columns = (column(each.name, each.type) for each in real.c)
    whole = table(real.name, *columns, schema=schema).alias("whole")
    own: ColumnElement[bool] = false()
    if real.name in _OWN_ROWS:
        own = _OWN_ROWS[real.name](whole.c, partners)
    elif "partner" in real.c:  # the query's own conditions are to choose SQLite's index
        own = (unindexed(whole.c.partner) if dialect == "sqlite" else whole.c.partner).in_(partners)
    rows = select(text("*")).select_from(whole).where(own)
    return rows.cte(real.name).prefix_with("NOT MATERIALIZED")
