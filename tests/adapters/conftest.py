from contextlib import ExitStack

import pytest

from pswsoap.testing import Simulator
from tests.adapters.rig import Inbox


@pytest.fixture(scope="module")
def gateway():
    """One simulator for a module, of which `accepted` holds only the latest message."""
    with Simulator("acme", "p&ssørd", most_kept=1) as simulator:
        yield simulator


@pytest.fixture(scope="module")
def _running_inbox():
    with ExitStack() as stack:
        yield Inbox(stack)


@pytest.fixture
def inbox(_running_inbox):
    _running_inbox.clear()
    return _running_inbox
