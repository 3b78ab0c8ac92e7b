"""Many rows in one statement and one JSON value, in either direction.

The SQLite driver gives up the interpreter's lock for each row that it writes and each value that
it reads, and must then win it back from the threads that are writing SOAP. Row by row, that
costs more than the SQL does. On PostgreSQL it spares the driver's work for each row.
"""

import typing
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from operator import itemgetter
from typing import Any, NamedTuple

from sqlalchemy import (
    JSON,
    ColumnElement,
    Connection,
    Insert,
    Select,
    Table,
    Text,
    Update,
    bindparam,
    cast,
    func,
    literal_column,
    select,
)
from sqlalchemy.dialects.postgresql import ARRAY, JSONB
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.functions import FunctionElement

from pswsoap.store.database.sql import from_json, to_json

Rows = Sequence[Mapping[str, Any]]
"""At least one, all with the same keys, and with no bytes among the values."""


class _Shape(NamedTuple):
    """What decides a statement's text, and so is its key in the cache."""

    dialect: str
    table: Table
    varying: tuple[str, ...]
    shared: tuple[str, ...]
    """The columns that are alike in every row, and so are passed once."""


def insert(connection: Connection, table: Table, rows: Rows) -> None:
    """Insert rows with one statement."""
    shape, parameters = _pack(connection, table, rows)
    connection.execute(_inserting(shape), parameters)


def update(connection: Connection, statement: Update, rows: Rows, **parameters: Any) -> None:
    """Run `statement`, a constant, on the rows with these ids, and set their other values too."""
    shape, packed = _pack(connection, typing.cast(Table, statement.table), rows)
    connection.execute(_updating(statement, shape), {**parameters, **packed})


def _pack(connection: Connection, table: Table, rows: Rows) -> tuple[_Shape, dict[str, Any]]:
    columns = {name: list(map(itemgetter(name), rows)) for name in rows[0]}
    _, *others = columns  # the first always goes row by row, so that the rows can be counted
    shared = [name for name in others if columns[name].count(rows[0][name]) == len(rows)]
    parameters = {f"all_{name}": columns.pop(name)[0] for name in shared}
    parameters["rows"] = to_json(list(zip(*columns.values(), strict=True)))
    return _Shape(connection.dialect.name, table, tuple(columns), tuple(shared)), parameters


def _unpacking(shape: _Shape) -> dict[str, ColumnElement[Any]]:
    """Return an expression for each column, over the parameters that `_pack` made."""
    types = {column.name: column.type for column in shape.table.c}
    rows = bindparam("rows", type_=Text)
    values: list[ColumnElement[Any]]
    if shape.dialect == "postgresql":
        row = func.jsonb_array_elements(cast(rows, JSONB)).table_valued("value").c.value
        values = [
            cast(row.op("->>")(literal_column(str(index))), types[name])
            for index, name in enumerate(shape.varying)
        ]
    else:
        row = func.json_each(rows).table_valued("value").c.value
        paths = (literal_column(f"'$[{index}]'", Text) for index in range(len(shape.varying)))
        values = [func.json_extract(row, path) for path in paths]
    shared = {name: bindparam(f"all_{name}", type_=types[name]) for name in shape.shared}
    return {**dict(zip(shape.varying, values, strict=True)), **shared}


@lru_cache(maxsize=256)
def _inserting(shape: _Shape) -> Insert:
    columns = _unpacking(shape)
    return shape.table.insert().from_select(list(columns), select(*columns.values()))


@lru_cache(maxsize=256)
def _updating(statement: Update, shape: _Shape) -> Update:
    columns = _unpacking(shape)
    return statement.where(shape.table.c.id == columns.pop("id")).values(columns)


def fetch(connection: Connection, query: Select[Any], parameters: Mapping[str, Any]) -> list[Any]:
    """Return a query's rows as lists, in no set order. It is cached, so it must be a constant."""
    return _unpack(connection.scalar(_fetching(connection.dialect.name, query), parameters))


def fetch_once(connection: Connection, query: Select[Any]) -> list[Any]:
    """Like `fetch`, for a query that was built for this call."""
    return _unpack(connection.scalar(_packing(connection.dialect.name, query)))


def _unpack(packed: str | None) -> list[Any]:
    rows: list[Any] = from_json(packed or "[]")
    return rows


@cache
def _fetching(dialect: str, query: Select[Any]) -> Select[Any]:
    return _packing(dialect, query)


def _packing(dialect: str, query: Select[Any]) -> Select[Any]:
    columns = query.subquery().c
    if dialect == "postgresql":
        return select(cast(func.json_agg(func.json_build_array(*columns)), Text))
    return select(func.json_group_array(func.json_array(*columns)))


def among(column: ColumnElement[Any], parameter: str) -> ColumnElement[bool]:
    """Return the condition that a column is in the list that is given as this parameter.

    The list goes as one value, so it may have any length and the statement's text never changes.
    """
    values = bindparam(parameter, type_=ARRAY(column.type).with_variant(JSON(), "sqlite"))
    return _Among(column, values).as_comparison(1, 2)


class _Among(FunctionElement[bool]):
    inherit_cache = True


@compiles(_Among)
def _write_among(among: _Among, compiler: SQLCompiler, **options: Any) -> str:
    column, values = (compiler.process(each, **options) for each in among.clauses)
    if compiler.dialect.name == "postgresql":
        return f"{column} = ANY({values})"
    return f"{column} IN (SELECT value FROM json_each({values}))"
