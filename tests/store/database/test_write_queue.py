"""Each `Database` has its own place in the queue, as a process has."""

import fcntl
import sqlite3
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from statistics import median

import pytest
from sqlalchemy import Connection, text

from pswsoap.store.database import Database, StoreUnavailable
from tests.support.relay import wait_until

URL = "sqlite:///store.db"
WRITE = text("PRAGMA user_version = 1")


def test_a_writer_that_never_rests_does_not_keep_another_out():
    """A woken waiter that gets no processor can be passed, so a single long wait proves nothing."""

    def hog():
        while not over.is_set():
            busy.write(lambda connection: turns.append(time.sleep(0.02)))

    over, turns, waits = threading.Event(), [], []
    with Database(URL) as busy, Database(URL) as other, ThreadPoolExecutor(1) as pool:
        pool.submit(hog)
        try:
            for _ in range(10):
                before = len(turns)
                wait_until(lambda before=before: len(turns) > before)
                before = len(turns)
                waits.append(other.write(lambda connection: len(turns)) - before)
        finally:
            over.set()
    assert median(waits) < 10


def test_a_frozen_holder_of_the_turn_fails_no_write_and_the_queue_recovers(mocker):
    def is_free():
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        fcntl.flock(lock, fcntl.LOCK_UN)
        return True

    mocker.patch("pswsoap.store.database.sqlite.PATIENCE", 0.2)
    with Database(URL) as database, Path("store.db-lock").open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        for _ in range(3):
            database.write(Connection.execute, WRITE)
        fcntl.flock(lock, fcntl.LOCK_UN)
        wait_until(lambda: not database.write(lambda connection: is_free()))
        wait_until(is_free)


def test_the_time_in_the_queue_comes_off_the_wait_for_the_lock(mocker):
    def patience(connection):
        return connection.scalar(text("PRAGMA busy_timeout"))

    mocker.patch("pswsoap.store.database.sqlite.PATIENCE", 0.2)
    with Database(URL) as database, Path("store.db-lock").open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        assert [database.write(patience), database.write(patience)] == [0, 200]
        with closing(sqlite3.connect("store.db")) as holder:
            holder.execute("BEGIN IMMEDIATE")
            with pytest.raises(StoreUnavailable, match="locked"):
                database.write(Connection.execute, WRITE)
