"""Conditions for the partitioned indexes: those on phone numbers and on the gateway's references.

Such keys come in no order. In a plain index each new row would change a page of its own, anywhere
in all the history. So these indexes begin with the row's partition, which is a range of ids, and
new rows change only the last one. In return, a query must name the partitions to look in, at one
look-up for each. Without that it is still right, but reads the whole table.
"""

from typing import Any

from sqlalchemy import (
    BigInteger,
    ColumnElement,
    FromClause,
    Table,
    func,
    literal_column,
    select,
)
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.functions import FunctionElement

from pswsoap.store.database.schema import PARTITION_SIZE, messages

SCHEMA_OPTION = "schema_of_whole_tables"
"""The execution option of a query in which a table's bare name stands for only a part of it."""

_ID = literal_column("id", BigInteger)
_SIZE = literal_column(str(PARTITION_SIZE), BigInteger)  # a parameter would not match the index


def every(rows: Table, alias: FromClause | None = None) -> ColumnElement[bool]:
    """Return the condition that names all the partitions of a table, or of an alias of it."""
    return _from_id(rows, _End(literal_column(rows.name), func.min(_ID)), alias)


def latest(rows: Table, count: int) -> ColumnElement[bool]:
    """Return the condition that names the last `count` partitions."""
    return _from_id(
        rows, _last_id(rows) - literal_column(str((count - 1) * PARTITION_SIZE), BigInteger)
    )


def from_first_message(*which: ColumnElement[bool]) -> ColumnElement[bool]:
    """Name the partitions from that of the oldest such message on, and the one before them.

    That one is for the messages whose ids are not in the order of their times.
    """
    oldest = select(messages.c.id).where(*which).order_by(messages.c.created_at).limit(1)
    return _from_id(messages, oldest.correlate(None).scalar_subquery() - _SIZE)


def _last_id(rows: Table) -> ColumnElement[int]:
    return _End(literal_column(rows.name), func.max(_ID))


def _from_id(
    rows: Table, first: ColumnElement[int], alias: FromClause | None = None
) -> ColumnElement[bool]:
    ids = ((rows if alias is None else alias).c.id, first, _last_id(rows))
    return _InSeries(*(each // _SIZE for each in ids)).as_comparison(1, 2)


class _End(FunctionElement[int]):
    """A table's lowest or highest id."""

    inherit_cache = True
    type = BigInteger()


@compiles(_End)
def _write_end(end: _End, compiler: SQLCompiler, **options: Any) -> str:
    name, aggregate = (compiler.process(each, **options) for each in end.clauses)
    statement: Any = compiler.statement
    if schema := statement.get_execution_options().get(SCHEMA_OPTION):
        name = f"{compiler.preparer.quote_schema(schema)}.{name}"
    return f"(SELECT {aggregate} FROM {name})"


class _InSeries(FunctionElement[bool]):
    """As BETWEEN, but by listing the values. Only then is an index's next column searched too."""

    inherit_cache = True


@compiles(_InSeries)
def _write_in_series(series: _InSeries, compiler: SQLCompiler, **options: Any) -> str:
    value, first, last = (compiler.process(each, **options) for each in series.clauses)
    if compiler.dialect.name == "postgresql":
        return f"{value} = ANY(ARRAY(SELECT generate_series({first}, {last})))"
    steps = f"SELECT {first} UNION ALL SELECT n + 1 FROM series WHERE n < {last}"
    return f"{value} IN (WITH RECURSIVE series(n) AS ({steps}) SELECT n FROM series)"
