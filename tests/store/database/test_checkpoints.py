"""No checkpoint may run beside a commit: up to SQLite 3.51.2, that can corrupt the file."""

import re
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
from sqlalchemy import Connection, text

from pswsoap.store.database import Database, StoreUnavailable
from tests.support import strace

URL = "sqlite:///store.db"
WRITE_LOCK, CHECKPOINT_LOCK = 120, 121  # bytes of the -shm file: sqlite.org/walformat.html
EVERY_KIND_OF_CHECKPOINT = f"""
from pswsoap.store.database import Database
with Database("{URL}") as database:
    for name in "abc":
        big = f"CREATE TABLE {{name}} AS SELECT zeroblob(9e6)"
        database.write(lambda c: c.exec_driver_sql(big))
    database.tidy(always=True)
    assert database.scrub()
"""


def test_nothing_is_copied_while_a_writer_outside_the_queue_could_commit(mocker):
    mocker.patch("pswsoap.store.database.sqlite.PATIENCE", 0.1)
    with Database(URL) as database, closing(sqlite3.connect("store.db")) as other:
        size = Path("store.db").stat().st_size
        other.execute("BEGIN IMMEDIATE")
        database.tidy(always=True)
        assert not database.scrub()
        assert Path("store.db").stat().st_size == size
        other.rollback()
        assert database.scrub()
        assert Path("store.db").stat().st_size > size


def test_writes_alone_keep_the_log_short():
    with Database(URL) as database:
        for name in "abc":
            database.write(Connection.execute, text(f"CREATE TABLE {name} AS SELECT zeroblob(9e6)"))
        assert Path("store.db-wal").stat().st_size <= 16 * 2**20


@pytest.mark.slow
def test_every_checkpoint_holds_the_write_lock():
    script = [sys.executable, "-c", EVERY_KIND_OF_CHECKPOINT]
    subprocess.run([*strace.command("fcntl"), *script], check=True, stderr=subprocess.PIPE)
    held, checkpoints = set(), 0
    for call in strace.calls():
        lock = re.search(r"F_SETLK, .*=F_(WR|UN)LCK.*l_start=(\d+), l_len=(\d+)", call.text)
        if lock and call.target.endswith("-shm") and call.succeeded:
            span = set(range(int(lock[2]), int(lock[2]) + int(lock[3])))
            held = held | span if lock[1] == "WR" else held - span
            assert CHECKPOINT_LOCK not in held or WRITE_LOCK in held
            checkpoints += CHECKPOINT_LOCK in held & span
    assert checkpoints >= 3


def test_a_file_whose_pages_cannot_be_told_apart_is_not_written_directly():
    with closing(sqlite3.connect("store.db")) as connection:
        connection.executescript("PRAGMA auto_vacuum=FULL; VACUUM")
    with Database(URL) as database:
        for clear in (database.scrub, lambda: database.tidy(always=True)):
            with pytest.raises(StoreUnavailable, match="auto_vacuum"):
                clear()
        assert Path("store.db-wal").stat().st_size < 10_000
