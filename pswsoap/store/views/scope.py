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
    BigInteger,
    ColumnElement,
    Connection,
    SelectBase,
    Table,
    case,
    column,
    event,
    exists,
    false,
    func,
    inspect,
    or_,
    select,
    table,
    text,
    true,
)

from pswsoap.store.database import Database
from pswsoap.store.database.schema import events, messages, metadata, uploads
from pswsoap.store.database.transactions import Work
from pswsoap.store.outbox.consent import EVERY_PARTNER
from pswsoap.store.views import strays
from pswsoap.store.views.search import unindexed

P = ParamSpec("P")
T = TypeVar("T")
Names = Sequence[str]

_BEFORE_A_NAME = (" for ", " to ", ", partner ")
"""An action that concerns one partner ends its target with one of these, and the name."""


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


def _own_action(row: Any, partners: Names) -> ColumnElement[bool]:
    is_event = (row.action == "replay") & (func.ltrim(row.target, "0123456789") == "")
    return or_(
        row.target.in_([strays.target(each) for each in partners]),
        *(_ends_with(row.target, word + each) for word in _BEFORE_A_NAME for each in partners),
        _has(messages, messages.c.reference == row.target),
        _has(events, events.c.id == case((is_event, row.target.cast(BigInteger)))),
    )


def _has(narrowed: Table, unique: ColumnElement[bool]) -> ColumnElement[bool]:
    """For an EXISTS, PostgreSQL may read the whole table where this looks up one row."""
    return select(narrowed.c.id).where(unique).scalar_subquery().is_not(None)


def _ends_with(words: ColumnElement[str], end: str) -> ColumnElement[bool]:
    """SQLite's LIKE ignores letter case, which partners' names do not."""
    return func.substr(words, func.length(words) - len(end) + 1) == end


def _own_or_everyones(row: Any, partners: Names) -> ColumnElement[bool]:
    return or_(row.partner.in_(partners), row.partner == EVERY_PARTNER)


_OWN_ROWS: dict[str, Callable[[Any, Names], ColumnElement[bool]]] = {
    "history": _own_step,
    "lists": _own_list,
    "upload_rows": _own_upload,
    "actions": _own_action,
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
