import pytest
from sqlalchemy import select

from pswsoap.store.database import rowsets
from pswsoap.store.database.schema import marks

NAMES = ["blåbær 🫐", 'say "hei"', "a,b", "{c}", "back\\slash", "NULL", "007", "7"]
CHOSEN = select(marks.c.name).where(rowsets.among(marks.c.name, "names"))


@pytest.fixture
def chosen(store):
    rows = [{"name": name} for name in NAMES]
    store.write(lambda connection: rowsets.insert(connection, marks, rows))
    return lambda names: store.read(lambda c: c.scalars(CHOSEN, {"names": names}).all())


def test_among_finds_each_value_as_it_is_written(chosen):
    assert [chosen([name]) for name in NAMES] == [[name] for name in NAMES]


def test_among_nothing_finds_nothing(chosen):
    assert chosen([]) == []


def test_among_takes_more_values_than_a_statement_has_parameters(chosen):
    assert chosen([f"other {index}" for index in range(300_000)] + ["7"]) == ["7"]
