import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from pswsoap.store.database import Database
from tests.store.rig import Store
from tests.support.commands import rows, run, write_config
from tests.support.relay import ANNA

pytestmark = pytest.mark.slow


def copies():
    """Not in the -shm file: closing that would drop this process's locks on it."""
    return any(ANNA.encode() in Path(f"pswsoap.db{end}").read_bytes() for end in ("", "-wal"))


def test_forget_admits_to_copies_while_a_read_is_open_and_erases_them_afterwards():
    with Database("sqlite:///pswsoap.db") as database:
        Store(database).queue()
        with closing(sqlite3.connect("pswsoap.db")) as backup:
            backup.executescript("BEGIN; SELECT * FROM marks")
            done = run("forget", ANNA, "--json")
        assert (done.returncode, "pswsoap.db-wal" in done.stderr) == (1, True)
        assert json.loads(done.stdout).items() >= {"messages": 1, "copies_remain": True}.items()
        assert rows("forget", ANNA) == [{"messages": 0, "events": 0, "unreadable": 0}]
        assert not copies()


def test_forget_admits_to_the_dead_rows_of_postgresql(postgres_url):
    write_config(store={"url": postgres_url})
    done = run("forget", ANNA, "--json")
    assert (done.returncode, "dead rows" in done.stderr) == (0, True)
    assert json.loads(done.stdout)["copies_remain"]
