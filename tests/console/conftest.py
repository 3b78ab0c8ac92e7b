import pytest

from tests.console.rig import Rig
from tests.support import stores


@pytest.fixture
def sqlite_url(tmp_path):
    return stores.new_sqlite(tmp_path / "store.db")


@pytest.fixture
def rig(sqlite_url):
    with Rig(sqlite_url) as running:
        yield running


@pytest.fixture
def each_rig(store_url):
    """On each kind of store."""
    with Rig(store_url) as running:
        yield running
