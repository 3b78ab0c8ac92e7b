"""PostgreSQL behind a pooler that hangs, with the time limits made short."""

import time
from contextlib import closing

import psycopg
import pytest
from sqlalchemy import Connection, text

from pswsoap.store.database import CommitUncertain, Database, StoreUnavailable, schema
from pswsoap.store.database.sql import lock
from tests.store.rig import at_once
from tests.support.databases import Pooler, execute
from tests.support.postgres import Postgres
from tests.support.relay import wait_until

pytestmark = pytest.mark.slow

SILENCE = "pswsoap.store.database.watchdog.SILENCE_SECONDS"
MARK = schema.marks.insert().values(name="test")


@pytest.fixture
def pooler(postgres_url):
    Database(postgres_url).close()
    with closing(Pooler(postgres_url)) as pooler:
        yield pooler


@pytest.fixture
def database(pooler, mocker):
    mocker.patch(SILENCE, 1)
    with Database(pooler.url) as database:
        yield database


def test_a_whole_pool_of_silent_connections_costs_one_wait(database, pooler, postgres_url):
    at_once(*[lambda: database.read(Connection.scalar, text("SELECT pg_sleep(0.2)"))] * 8)
    pooler.hang()
    database.write(Connection.execute, MARK)
    assert execute(postgres_url, "SELECT name FROM marks") == [("test",)]


def test_a_silent_commit_is_uncertain_and_its_locks_are_freed(database, pooler, postgres_url):
    def work(connection):
        lock(connection, "test")
        connection.execute(MARK)

    pooler.hangs_at = b"COMMIT\0"
    with pytest.raises(CommitUncertain):
        database.write(work)
    pooler.hangs_at = None
    database.write(work)
    assert execute(postgres_url, "SELECT name FROM marks") == [("test",)]


@pytest.mark.parametrize("step", [b"SET lock_timeout", b"pg_catalog.version", b"ROLLBACK"])
def test_silence_at_any_step_ends_in_an_error(pooler, mocker, step):
    mocker.patch(SILENCE, 0.2)
    pooler.hangs_at = step
    with pytest.raises(StoreUnavailable):
        Database(pooler.url)


def test_a_server_that_never_greets_is_given_up(pooler):
    pooler.hangs_at = b""
    with pytest.raises(StoreUnavailable, match="timeout"):
        Database(pooler.url + "?connect_timeout=2")


def test_long_work_is_not_taken_for_silence(postgres_url, mocker):
    def work(connection):
        runs.append(connection.scalar(text("SELECT 1 FROM pg_sleep(2.5)")))

    runs = []
    with Database(postgres_url) as database:
        mocker.patch(SILENCE, 2)
        database.write(work)
    assert runs == [1]


def test_a_pause_between_statements_is_not_taken_for_silence(database, caplog):
    def work(connection):
        connection.execute(MARK)
        time.sleep(1.3)

    database.write(work)
    assert "silent" not in caplog.text


def test_a_frozen_node_loses_its_locks_and_another_program_does_not(postgres_url, mocker):
    mocker.patch(SILENCE, 1)
    mocker.patch("pswsoap.store.database.postgres.PATIENCE", 1)
    with (
        Database(postgres_url) as database,
        closing(psycopg.connect(postgres_url, application_name="psql")) as other,
    ):
        other.execute("LOCK marks")
        with pytest.raises(StoreUnavailable, match="lock timeout"):
            database.write(Connection.execute, MARK)
    mocker.patch("pswsoap.store.database.postgres.PATIENCE", 5)
    with (
        Database(postgres_url) as database,
        closing(psycopg.connect(postgres_url, application_name="pswsoap")) as frozen,
    ):
        frozen.execute("LOCK marks")
        database.write(Connection.execute, MARK)


def test_after_a_failover_writes_go_to_the_new_primary(postgres_url, pooler):
    name = pooler.url.rpartition("/")[2]
    with (
        closing(Postgres(durable=False)) as old,
        closing(Pooler(old.new_database(name))) as first,
        Database(
            f"postgresql://postgres@{first.place},{pooler.place}/{name}"
            "?target_session_attrs=read-write"
        ) as database,
    ):
        old.demote()
        wait_until(
            lambda: database.read(Connection.scalar, text("SHOW transaction_read_only")) == "on"
        )
        database.write(Connection.execute, MARK)
    assert execute(postgres_url, "SELECT name FROM marks") == [("test",)]
