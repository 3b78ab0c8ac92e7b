"""The delivery rules hold in whatever order things happen. `machine.py` has the steps."""

from hypothesis import settings
from hypothesis.stateful import run_state_machine_as_test

from tests.promises.machine import Promises
from tests.promises.stores import postgresql_stores, sqlite_stores


def test_on_sqlite(tmp_path):
    new_store = sqlite_stores(tmp_path)
    runs = settings(max_examples=40, stateful_step_count=60)
    run_state_machine_as_test(lambda: Promises(new_store), settings=runs)


def test_on_postgresql(postgres):
    new_store = postgresql_stores(postgres)
    runs = settings(max_examples=15, stateful_step_count=60)
    run_state_machine_as_test(lambda: Promises(new_store), settings=runs)
