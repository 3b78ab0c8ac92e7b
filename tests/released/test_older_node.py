"""No migration while a node of an earlier release runs. The nodes come from git's history."""

import signal
import time
from contextlib import ExitStack, closing

import psycopg
import pytest

from pswsoap.errors import SettingsError
from pswsoap.store.database import Database, migrations
from tests.released.conftest import FIRST, LAST
from tests.store.rig import at_once
from tests.support import commands
from tests.support.harness import InstalledRelay
from tests.support.postgres import PgBouncer
from tests.support.relay import wait_until

pytestmark = pytest.mark.slow

REFUSAL = "the store is in use by .* cannot be migrated"


@pytest.fixture
def older(releases, simulator):
    def running(commit, url):
        commands.configure(simulator, url)
        return InstalledRelay().start(env=releases(commit))

    return running


@pytest.fixture
def impatient(mocker):
    mocker.patch("pswsoap.store.database.in_use.PATIENCE", 0.5)


def is_migrated(url):
    with Database(url, migrates=False) as database:
        return not database.read(migrations.is_behind)


def test_the_commands_name_the_older_node_and_leave_it_at_work(older, store_url, simulator):
    with older(LAST, store_url) as node:
        name = str(node.running.family()[-1].pid) if "sqlite" in store_url else "own host (backend "
        for done in at_once(
            *(lambda c=c: commands.run_forked(c) for c in ("serve", "check", "outbox"))
        ):
            assert done.returncode == 2, done.stderr
            assert name in done.stderr
            assert "cannot be migrated" in " ".join(done.stderr.split())
        node.send("still here")
        wait_until(lambda: simulator.accepted)
        assert node.running.stop() == 0
    assert not is_migrated(store_url)
    assert [done.returncode for done in at_once(*[lambda: commands.run_forked("outbox")] * 4)] == [
        0
    ] * 4
    assert is_migrated(store_url)


@pytest.mark.parametrize("commit", [FIRST, LAST])
def test_an_idle_or_frozen_node_is_seen_and_a_killed_one_is_not(
    older, store_url, commit, impatient
):
    with older(commit, store_url) as node:
        with pytest.raises(SettingsError, match=REFUSAL):
            Database(store_url)
        for process in node.running.family():
            process.send_signal(signal.SIGSTOP)
        time.sleep(2)  # until it no longer counts as lately active
        with pytest.raises(SettingsError, match=REFUSAL):
            Database(store_url)
        for process in reversed(node.running.family()):
            process.kill()
    Database(store_url).close()
    assert is_migrated(store_url)


def test_a_node_behind_pgbouncer_is_seen_and_the_connections_that_it_left_are_not(
    older, postgres_url, impatient
):
    with closing(PgBouncer(postgres_url, pool_mode="session")) as pooler:
        with older(LAST, pooler.url), pytest.raises(SettingsError, match=REFUSAL):
            Database(pooler.url)
        Database(pooler.url).close()


def test_a_node_that_starts_during_the_migration_undoes_it(older, postgres_url, impatient, mocker):
    def upgrade_and_start_one(connection):
        had_work = upgrade(connection)
        stack.enter_context(closing(psycopg.connect(postgres_url, application_name="pswsoap")))
        return had_work

    with older(LAST, postgres_url):
        upgrade = migrations.upgrader()
    mocker.patch.object(migrations, "upgrader", return_value=upgrade_and_start_one)
    with ExitStack() as stack, pytest.raises(SettingsError, match=REFUSAL):
        Database(postgres_url)
    assert not is_migrated(postgres_url)


def test_nodes_may_start_on_an_older_store_at_the_same_moment(older, store_url):
    with older(LAST, store_url):
        pass
    with ExitStack() as stack:
        assert len(at_once(*[lambda: stack.enter_context(Database(store_url))] * 8)) == 8
    assert is_migrated(store_url)
