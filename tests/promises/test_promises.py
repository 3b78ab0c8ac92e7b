"""The delivery rules hold in whatever order things happen. `machine.py` has the steps."""

from contextlib import nullcontext

import pytest
from hypothesis import Phase, settings
from hypothesis.stateful import run_state_machine_as_test

from tests.promises.machine import Promises
from tests.support import stores

pytestmark = pytest.mark.timeout(600)


def search(new_store, runs):
    """A failure prints its steps. Shrinking them would take longer than a test may."""
    limits = settings(
        max_examples=runs,
        stateful_step_count=80,
        phases=[Phase.generate],
        report_multiple_bugs=False,
    )
    run_state_machine_as_test(lambda: Promises(new_store), settings=limits)


def test_on_sqlite():
    search(lambda: nullcontext(stores.new_sqlite()), runs=8)


def test_on_postgresql(postgres):
    search(lambda: stores.new_postgresql(postgres), runs=4)
