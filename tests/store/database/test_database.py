import sqlite3
import stat
import threading
from pathlib import Path

import psycopg
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import Connection, exc, inspect, text

from pswsoap.errors import SettingsError
from pswsoap.store.database import (
    CommitUncertain,
    Database,
    StoreUnavailable,
    migrations,
    schema,
    simulation,
)
from pswsoap.store.database.sql import lock
from tests.store.rig import Store, at_once

MARK = schema.marks.insert().values(name="test")


def described(connection):
    """What Alembic's comparison leaves out: checks, and the whole definition of each index."""
    inspector = inspect(connection)
    indexes = {
        "sqlite": "SELECT sql FROM sqlite_master WHERE type = 'index' AND sql IS NOT NULL",
        "postgresql": "SELECT indexdef FROM pg_indexes WHERE schemaname = current_schema()",
    }
    return set(connection.scalars(text(indexes[connection.dialect.name]))), {
        table: (
            sorted((c["name"], c["sqltext"]) for c in inspector.get_check_constraints(table)),
            inspector.get_pk_constraint(table)["constrained_columns"],
        )
        for table in schema.metadata.tables
    }


@pytest.mark.filterwarnings("ignore:.*expression-based index")  # `described` has those
def test_the_migrations_build_what_the_schema_declares(store):
    def differences(connection):
        options = {"version_table": migrations.VERSION_TABLE, "compare_server_default": True}
        context = MigrationContext.configure(connection, opts=options)
        return compare_metadata(context, schema.metadata)

    assert store.read(differences) == []
    migrated = store.read(described)
    store.write(schema.metadata.drop_all)
    store.write(schema.metadata.create_all)
    assert store.read(described) == migrated


def test_nodes_may_start_on_an_empty_store_at_the_same_moment(store_url):
    def start():
        with Database(store_url) as database:
            return Store(database).queue()

    references = at_once(*[start] * 6)
    with Database(store_url) as database:
        assert [Store(database).status(each) for each in references] == ["queued"] * 6


def test_a_store_from_a_newer_release_is_refused(store, store_url):
    newer = text(f"UPDATE {migrations.VERSION_TABLE} SET version_num = '9999'")
    store.write(Connection.execute, newer)
    with pytest.raises(SettingsError, match="newer pswsoap"):
        Database(store_url)


def test_a_failed_transaction_leaves_nothing(store):
    def work(connection):
        connection.execute(MARK)
        connection.execute(MARK)

    with pytest.raises(exc.IntegrityError):
        store.write(work)
    assert store.count(schema.marks) == 0


def test_a_failed_commit_is_uncertain_and_is_not_finished_by_the_next(store, mocker):
    dialect = store.read(lambda connection: type(connection.dialect))
    driver = sqlite3 if dialect.name == "sqlite" else psycopg
    failing = mocker.patch.object(dialect, "do_commit", side_effect=driver.OperationalError("I/O"))
    with pytest.raises(CommitUncertain):
        store.write(Connection.execute, MARK)
    mocker.stop(failing)
    assert store.status(store.queue()) == "queued"
    assert store.count(schema.marks) == 0


def test_sqlite_flushes_every_commit_to_a_private_file():
    with Database("sqlite:///store.db") as database:
        assert database.write(Connection.scalar, text("PRAGMA synchronous")) == 2
    assert stat.S_IMODE(Path("store.db").stat().st_mode) == 0o600


def test_postgresql_flushes_every_commit_whatever_its_default(postgres_url):
    url = postgres_url + "&options=-csynchronous_commit%3Doff"
    with Database(url) as database:
        assert database.write(Connection.scalar, text("SHOW synchronous_commit")) == "on"


def test_postgresql_compiles_no_query_whatever_its_default(postgres_url):
    with Database(postgres_url + "&options=-cjit%3Don") as database:
        assert database.read(Connection.scalar, text("SHOW jit")) == "off"


def test_a_lock_that_is_never_released_makes_the_store_unavailable(store, store_url, mocker):
    for kind in ("sqlite", "postgres"):
        mocker.patch(f"pswsoap.store.database.{kind}.PATIENCE", 0.1)

    def while_holding(connection):
        connection.execute(MARK)
        with pytest.raises(StoreUnavailable):
            impatient.write(Connection.execute, MARK)

    with Database(store_url) as impatient:
        store.write(while_holding)


def test_connections_that_postgresql_has_dropped_are_replaced_unnoticed(postgres, postgres_url):
    with Database(postgres_url) as database:
        postgres.disconnect(postgres_url)
        assert Store(database).queue()


def test_a_deadlock_is_tried_again(postgres_url):
    both_hold_one = threading.Barrier(2)
    runs = []

    def take(connection, first, second):
        runs.append(first)
        lock(connection, first)
        if runs.count(first) == 1:
            both_hold_one.wait()
        lock(connection, second)

    with Database(postgres_url) as database:
        at_once(lambda: database.write(take, "a", "b"), lambda: database.write(take, "b", "a"))
    assert len(runs) == 3


@pytest.mark.parametrize(
    ("url", "words"),
    [
        ("mysql://user:hemmelig@127.0.0.1/db", "must be sqlite"),
        ("hemmelig", "must be sqlite"),
        ("sqlite://", "must be sqlite"),
        ("sqlite:///:memory:", "must be sqlite"),
        ("sqlite:///no/such/folder/store.db", "cannot create"),
        ("sqlite:///notes.txt", "not a database"),
    ],
)
def test_an_unusable_url_is_explained(url, words):
    Path("notes.txt").write_text("These are not the pages of a database. " * 9)
    with pytest.raises(SettingsError, match=words) as caught:
        Database(url)
    assert "hemmelig" not in str(caught.value)


def test_a_server_that_is_down_is_named_without_the_password(tmp_path):
    with pytest.raises(StoreUnavailable) as caught:
        Database(f"postgresql://user:hemmelig@/db?host={tmp_path}")
    assert "hemmelig" not in str(caught.value)


def test_the_simulator_may_not_use_a_live_store(store):
    store.write(simulation.mark_live)
    with pytest.raises(SettingsError, match="real gateway"):
        store.write(simulation.mark_simulated)


def test_simulated_messages_are_not_sent_for_real(store):
    store.write(simulation.mark_simulated)
    with pytest.raises(SettingsError, match="really be sent"):
        store.write(simulation.mark_live)
    store.write(simulation.mark_simulated)
    assert store.read(simulation.is_simulated)
