"""PostgreSQL behind PgBouncer, with no connection to spare, and without its standby."""

import threading
import time
import uuid
from contextlib import closing, suppress

import pytest
from sqlalchemy import Connection, make_url, text

from pswsoap.errors import SettingsError
from pswsoap.store.database import CommitUncertain, Database, StoreUnavailable, schema
from tests.store.database.test_deadlines import MARK, SILENCE
from tests.store.rig import Store, at_once
from tests.support.commands import gateway_section, run, write_config
from tests.support.databases import Pooler, execute
from tests.support.postgres import PgBouncer, Postgres
from tests.support.relay import wait_until

pytestmark = pytest.mark.slow


def backends(url, which="true"):
    ours = "datname = current_database() AND application_name = 'pswsoap'"
    return execute(url, f"SELECT count(*) FROM pg_stat_activity WHERE {ours} AND {which}")[0][0]


def sleep(database, seconds):
    return database.read(Connection.scalar, text(f"SELECT 1 FROM pg_sleep({seconds})"))


@pytest.mark.parametrize(
    "settings",
    [
        {"pool_mode": "transaction"},
        {"pool_mode": "transaction", "default_pool_size": 1},
        {"pool_mode": "transaction", "server_round_robin": 1},
        {"pool_mode": "statement"},
    ],
)
def test_a_pooler_that_shares_sessions_is_refused(postgres_url, settings):
    with closing(PgBouncer(postgres_url, **settings)) as pooler:
        for clients in (1, 2, 3):  # which leave that many backends in the pool
            at_once(*[lambda: execute(pooler.url, "SELECT pg_sleep(0.1)")] * clients)
            with pytest.raises(SettingsError, match="set pool_mode = session"):
                Database(pooler.url)


def test_check_and_serve_name_pgbouncer(postgres_url, simulator):
    with closing(PgBouncer(postgres_url, pool_mode="transaction")) as pooler:
        listen = {"listen": "127.0.0.1:0"}
        write_config(gateway=gateway_section(simulator), store={"url": pooler.url}, server=listen)
        for done in (run("check"), run("serve")):
            assert (done.returncode, "PgBouncer" in done.stderr) == (2, True)


@pytest.mark.parametrize("nodes", [1, 4])
def test_session_mode_works_also_with_a_small_pool(postgres_url, mocker, nodes):
    def work():
        with Database(pooler.url) as database:
            return [Store(database).status(Store(database).queue()) for _ in range(10)]

    if nodes == 1:
        mocker.patch(SILENCE, 2)
    size = 1 if nodes == 1 else 20
    with closing(PgBouncer(postgres_url, pool_mode="session", default_pool_size=size)) as pooler:
        assert at_once(*[work] * nodes) == [["queued"] * 10] * nodes


def test_long_work_runs_on_when_the_pooler_is_full(postgres_url, mocker, caplog):
    Database(postgres_url).close()
    wait_until(lambda: backends(postgres_url) == 0)
    mocker.patch(SILENCE, 2)
    with (
        closing(PgBouncer(postgres_url, pool_mode="session", default_pool_size=3)) as pooler,
        Database(pooler.url) as database,
    ):
        wait_until(lambda: backends(postgres_url) == 2)
        assert at_once(*[lambda: sleep(database, 3)] * 2) == [1, 1]
    assert "silent" not in caplog.text


@pytest.fixture
def one_connection(postgres_url, mocker):
    """The URL of a role that may have no more."""
    Database(postgres_url).close()
    url = make_url(postgres_url)
    execute(postgres_url, f"CREATE ROLE {url.database} LOGIN CONNECTION LIMIT 1")
    execute(postgres_url, f"GRANT ALL ON ALL TABLES IN SCHEMA public TO {url.database}")
    mocker.patch(SILENCE, 1)
    return url.set(username=url.database).render_as_string()


def test_long_work_runs_on_when_the_server_is_full(one_connection, caplog):
    with Database(one_connection) as database:
        assert sleep(database, 2) == 1
    assert "silent" not in caplog.text


def test_silence_from_a_full_server_still_has_a_deadline(one_connection, mocker):
    mocker.patch("pswsoap.store.database.watchdog.UNCONFIRMED_SECONDS", 1)
    with closing(Pooler(one_connection)) as pooler, Database(pooler.url) as database:
        pooler.hangs_at = b"COMMIT\0"
        with pytest.raises(CommitUncertain):
            database.write(Connection.execute, MARK)


@pytest.mark.parametrize("writers", [1, 8, 15])
def test_a_lost_standby_costs_no_more_than_the_usual_connections(mocker, writers):
    def mark(connection):
        connection.execute(schema.marks.insert().values(name=uuid.uuid4().hex))

    def commit_together():
        with pytest.raises(CommitUncertain):
            database.write(lambda connection: (mark(connection), together.wait(30)))

    def read():
        with suppress(StoreUnavailable):
            return database.read(lambda _: (time.sleep(0.2), backends(server.url))[1])

    def write():
        with suppress(StoreUnavailable):
            return database.write(mark) is None

    together = threading.Barrier(writers)
    with closing(Postgres(durable=False)) as server, Database(server.url) as database:
        mocker.patch(SILENCE, 2)
        server.await_standby("lost")
        at_once(*[commit_together] * writers)
        with pytest.raises(StoreUnavailable, match="synchronous standby"):
            database.write(mark)
        counts = [count for count in at_once(*[read] * 15) if count]
        assert (bool(counts), max(counts, default=0) <= 16) == (writers < 15, True)
        with Database(server.url) as restarted, pytest.raises(StoreUnavailable, match="standby"):
            restarted.write(mark)
        assert backends(server.url, "wait_event = 'SyncRep'") == writers
        assert execute(server.url, "SELECT * FROM marks") == []
        server.await_standby("")
        wait_until(write)
