import pytest

from tests.console.rig import Rig


@pytest.fixture
def rig(sqlite_url):
    with Rig(sqlite_url) as running:
        yield running


@pytest.fixture
def each_rig(store_url):
    """On each kind of store."""
    with Rig(store_url) as running:
        yield running
