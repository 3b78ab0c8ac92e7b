"""What is erased must not be readable in SQLite's files.

Texts of unequal length make SQLite move rows between pages, which leaves copies behind.
"""

import random
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from sqlalchemy import Connection

from pswsoap.store.database import Database, schema
from pswsoap.store.maintenance import erasure
from tests.store.rig import Store, result, sms
from tests.support.commands import rows, run_forked
from tests.support.harness import Cluster
from tests.support.relay import to_each, wait_until

pytestmark = pytest.mark.slow

URL = "sqlite:///pswsoap.db"
# Each ends with its own digits again, so that a partly overwritten copy cannot look like another.
NUMBERS = [f"479{n}{n % 1000:03}" for n in range(1000, 3000)]


def backlog():
    """Each text repeats its own number."""
    lengths = random.Random(2)
    return [(f"kode{number} " * 30)[: lengths.randint(20, 420)] for number in NUMBERS]


def readable(pattern):
    """Another process reads the files: closing one here would drop this process's locks on it."""
    found = subprocess.run(
        ["grep", "-aohE", pattern, *Path().glob("pswsoap.db*")], stdout=subprocess.PIPE
    )
    return set(found.stdout.decode().split())


def is_sound(database):
    return database.read(lambda c: c.exec_driver_sql("PRAGMA integrity_check").all()) == [("ok",)]


def send_backlog(store):
    store.order(*map(sms, backlog(), NUMBERS))
    while (batch := store.reserve()).items:
        store.confirm(batch)
        store.settle(batch, *(result("accepted", f"ref-{id_}") for id_ in batch.ids))


def test_forget_leaves_no_copy_while_another_connection_goes_on_writing():
    def traffic():
        """It changes the pages that held the copies, and must not write those back."""
        while not over.is_set():
            store.order(*(sms("Hei", number) for number in random.sample(kept, 20)))

    kept, forgotten, over = NUMBERS[::4], set(NUMBERS) - set(NUMBERS[::4]), threading.Event()
    with Database(URL) as database, ThreadPoolExecutor(1) as pool:
        send_backlog(store := Store(database))
        stored = store.outbox()
        store.write(lambda c: [erasure.forget(c, number, "me", store.now) for number in forgotten])
        writing = pool.submit(traffic)
        try:
            assert rows("forget", min(forgotten))
        finally:
            over.set()
        writing.result()
        store.order(*(sms("Hei", number) for number in kept))
        assert readable("479[0-9]{7}") & set(NUMBERS) == set(kept)
        assert is_sound(database)
        for before in random.sample([each for each in stored if each.message.to in kept], 50):
            assert store.message(before.reference) == before


@pytest.mark.parametrize("ending", ["running", "stopped"])
def test_a_backlog_of_secret_texts_leaves_no_copy(simulator, partner, ending):
    with Cluster(URL, simulator, partner) as cluster:
        cluster.sections["partners"]["erp"]["secret_text"] = True
        cluster.sections["gateway"]["batch_size"] = 100
        cluster.start(lease_seconds=60)
        assert run_forked("pause").returncode == 0
        for first in range(0, len(NUMBERS), 500):
            cluster.node(0).submit(*to_each(backlog()[first : first + 500], first))
        assert len(readable("kode479[0-9]{7}")) > 1900
        assert run_forked("resume").returncode == 0
        wait_until(lambda: len(simulator.accepted) == len(NUMBERS))
        if ending == "stopped":
            assert cluster.node(0).running.stop() == 0
            assert not readable("kode479[0-9]{7}")
        wait_until(lambda: not readable("kode479[0-9]{7}"))
        assert sorted(each.text for each in simulator.accepted) == sorted(backlog())
        assert is_sound(cluster.node(0).database)


def test_with_secret_texts_the_copies_from_before_the_start_go_too():
    with Database(URL) as database:
        Store(database).order(*map(sms, backlog(), NUMBERS))
        everything = schema.messages.update()
        database.write(Connection.execute, everything.values(secret=schema.messages.c.payload))
        database.write(Connection.execute, everything.values(payload="", secret=""))
    assert readable("kode479[0-9]{7}")
    with Database(URL) as database:
        wait_until(lambda: database.tidy(always=True) or not readable("kode479[0-9]{7}"))


def test_a_writer_that_closes_leaves_no_copy_though_another_has_the_store_open():
    """As when a node's processes stop together, and none is the last that SQLite sees."""

    def tidy_during_a_read(reading):
        reading.execute(schema.messages.select())
        Store(database).order(*map(sms, backlog(), NUMBERS))
        database.tidy(always=True)

    with Database(URL) as other:
        with Database(URL) as database:
            other.snapshot(tidy_during_a_read)
            everything = schema.messages.update()
            database.write(Connection.execute, everything.values(secret=schema.messages.c.payload))
            database.write(Connection.execute, everything.values(payload="", secret=""))
        assert not readable("kode479[0-9]{7}")
