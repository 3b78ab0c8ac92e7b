"""Stores that the service cannot use, and the room that one takes."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from sqlalchemy import Connection, make_url, text

from pswsoap.errors import SettingsError
from pswsoap.store.database import Database, StoreUnavailable, migrations, probe, schema
from tests.support.commands import gateway_section, run, write_config
from tests.support.databases import execute

SQLITE = "sqlite:///pswsoap.db"


def assert_refused(url, cause):
    with pytest.raises(SettingsError, match=cause):
        probe(url)
    with pytest.raises(SettingsError, match=cause), Database(url) as database:
        database.require_writable()


def make_read_only(url):
    """For SQLite, by a mark in the file's header, since no file mode stops root."""
    if url.startswith("sqlite"):
        with Path(make_url(url).database).open("r+b") as file:
            file.seek(18)
            file.write(b"\3")
    else:
        execute(
            url, f"ALTER DATABASE {make_url(url).database} SET default_transaction_read_only=on"
        )


@pytest.fixture
def guest_url(postgres_url):
    """As a role with no rights of its own."""
    url = make_url(postgres_url)
    execute(postgres_url, f"CREATE ROLE {url.database} LOGIN")
    return url.set(username=url.database).render_as_string()


def test_an_old_sqlite_is_named(mocker):
    mocker.patch.multiple(sqlite3, sqlite_version_info=(3, 34, 1), sqlite_version="3.34.1")
    assert_refused(SQLITE, r"SQLite 3\.34\.1.*3\.35")


def test_an_old_postgresql_is_named(postgres_url, mocker):
    mocker.patch("psycopg.ConnectionInfo.server_version", 110_022)
    assert_refused(postgres_url, "PostgreSQL 11")


@pytest.mark.parametrize("encoding", ["LATIN1", "SQL_ASCII"])
def test_another_encoding_is_named(postgres, encoding):
    assert_refused(postgres.new_database(encoding=encoding), f"{encoding}, not UTF-8")


def test_each_right_that_a_role_lacks_is_named(postgres_url, guest_url):
    def grant(what):
        execute(postgres_url, f"GRANT {what} public TO {make_url(guest_url).username}")

    assert_refused(guest_url, "may not create tables")
    Database(postgres_url).close()
    grant("SELECT, INSERT, UPDATE ON ALL TABLES IN SCHEMA")
    assert_refused(guest_url, "lacks DELETE on")
    grant("DELETE ON ALL TABLES IN SCHEMA")
    assert_refused(guest_url, "lacks USAGE on")
    grant("USAGE ON ALL SEQUENCES IN SCHEMA")
    probe(guest_url)
    grant("CREATE ON SCHEMA")
    execute(postgres_url, f"UPDATE {migrations.VERSION_TABLE} SET version_num = '0001'")
    assert_refused(guest_url, "does not own")


def test_a_read_only_store_can_be_read_but_fails_check_and_serve(store_url, simulator):
    Database(store_url).close()
    make_read_only(store_url)
    with Database(store_url) as database:
        assert database.read(Connection.scalar, schema.marks.select()) is None
        with pytest.raises(StoreUnavailable, match=r"read-?only"):
            database.write(Connection.execute, schema.marks.insert().values(name="test"))
    listen = {"listen": "127.0.0.1:0"}
    write_config(gateway=gateway_section(simulator), store={"url": store_url}, server=listen)
    for done in (run("check"), run("serve")):
        assert (done.returncode, "the store is read-only" in done.stderr) == (2, True)


def test_check_looks_at_a_default_store_that_exists(simulator):
    with Database(SQLITE) as database:
        newer = text(f"UPDATE {migrations.VERSION_TABLE} SET version_num = '9999'")
        database.write(Connection.execute, newer)
    write_config(gateway=gateway_section(simulator))
    done = run("check")
    assert (done.returncode, "newer pswsoap" in done.stderr) == (2, True)


def test_a_probe_creates_nothing(postgres_url):
    probe(SQLITE)
    assert list(Path().iterdir()) == []
    Path("pswsoap.db").touch()
    probe(SQLITE)
    assert [path.stat().st_size for path in Path().iterdir()] == [0]
    probe(postgres_url)
    assert execute(postgres_url, "SELECT * FROM pg_tables WHERE schemaname = 'public'") == []


def test_a_full_sqlite_is_unavailable():
    def overfill(connection):
        connection.exec_driver_sql("PRAGMA max_page_count=1")
        connection.execute(schema.marks.insert().values(name="x" * 100_000))

    with Database(SQLITE) as database:
        with pytest.raises(StoreUnavailable, match="full"):
            database.write(overfill)
        assert database.refused_at


def test_the_log_shrinks_once_a_long_reader_has_gone():
    log = Path("pswsoap.db-wal")
    with Database(SQLITE) as database:
        with closing(sqlite3.connect("pswsoap.db")) as backup:
            backup.executescript("BEGIN; SELECT * FROM marks")
            database.write(Connection.execute, text("CREATE TABLE big AS SELECT zeroblob(25e6)"))
            database.tidy()
            assert log.stat().st_size > 25e6
        database.tidy()
        assert log.stat().st_size < 10_000
