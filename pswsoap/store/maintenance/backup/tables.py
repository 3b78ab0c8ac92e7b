"""Copying every table of the schema, so that a new table needs nothing here."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from sqlalchemy import (
    Connection,
    Row,
    Select,
    Table,
    delete,
    exc,
    func,
    inspect,
    literal,
    select,
    table,
    text,
)

from pswsoap.errors import SettingsError
from pswsoap.store.database import migrations
from pswsoap.store.database.errors import words
from pswsoap.store.database.schema import metadata

_PAGE = 200  # rows, each of which may hold an MMS

Page = Sequence[Row[Any]]


class Checksum(NamedTuple):
    """A checksum of rows in any order, since the two databases do not sort text alike."""

    rows: int = 0
    digests: int = 0

    def plus(self, page: Page) -> "Checksum":
        digests = (hashlib.blake2b(repr(tuple(row)).encode()).digest() for row in page)
        return Checksum(self.rows + len(page), self.digests + sum(map(int.from_bytes, digests)))


def pages(connection: Connection, query: "Select[*tuple[Any, ...]]") -> Iterator[Page]:
    with connection.execute(query.execution_options(yield_per=_PAGE)) as result:
        yield from result.partitions()


def replace_all(target: Connection, source: Connection) -> dict[str, int]:
    """Make the target equal to the source, and prove it. Return each table's row count."""
    counts = {each.name: _replace(target, source, each) for each in metadata.sorted_tables}
    skip_ids(target, last_ids(source))
    return counts


def with_rows(connection: Connection) -> list[str]:
    """Return the tables that are not empty, ours or not."""
    names = sorted(set(inspect(connection).get_table_names()) - {migrations.VERSION_TABLE})
    any_row = select(literal(1)).limit(1)
    return [name for name in names if connection.scalar(any_row.select_from(table(name)))]


def last_ids(connection: Connection) -> dict[str, int]:
    """Return the highest id that each table has given out. Its row may be gone."""
    return {
        each.name: max(connection.scalar(select(func.max(key))) or 0, _counter(connection, each))
        for each in metadata.sorted_tables
        if (key := each.autoincrement_column) is not None
    }


def skip_ids(connection: Connection, last: Mapping[str, int]) -> None:
    """Make new ids higher than these, since partners and the usage know rows by them."""
    for name, id_ in last.items():
        if id_ > _counter(connection, metadata.tables[name]):
            _set_counter(connection, metadata.tables[name], id_)


def _replace(target: Connection, source: Connection, which: Table) -> int:
    target.execute(delete(which))
    read = Checksum()
    for page in pages(source, select(which)):
        _insert(target, which, page)
        read = read.plus(page)
    if _checksum(pages(target, select(which))) != read:
        raise SettingsError(f"the copy of the table {which.name} differs, so it was undone")
    return read.rows


def _checksum(some: Iterable[Page]) -> Checksum:
    checksum = Checksum()
    for page in some:
        checksum = checksum.plus(page)
    return checksum


def _insert(target: Connection, which: Table, page: Page) -> None:
    try:
        target.execute(which.insert(), [row._asdict() for row in page])
    except (exc.DataError, exc.IntegrityError) as error:
        raise SettingsError(f"cannot copy the table {which.name}: {words(error)}") from None


def _counter(connection: Connection, which: Table) -> int:
    if connection.dialect.name == "sqlite":
        query = text("SELECT seq FROM sqlite_sequence WHERE name = :name")
        return connection.scalar(query, {"name": which.name}) or 0
    return connection.scalar(select(func.pg_sequence_last_value(_sequence(which)))) or 0


def _set_counter(connection: Connection, which: Table, id_: int) -> None:
    if connection.dialect.name == "sqlite":
        row = {"name": which.name, "id": id_}
        connection.execute(text("DELETE FROM sqlite_sequence WHERE name = :name"), row)
        connection.execute(text("INSERT INTO sqlite_sequence VALUES (:name, :id)"), row)
    else:
        connection.execute(select(func.setval(_sequence(which), id_)))


def _sequence(which: Table) -> Any:
    assert which.autoincrement_column is not None
    name = func.pg_get_serial_sequence(which.name, which.autoincrement_column.name)
    return func.to_regclass(name)
