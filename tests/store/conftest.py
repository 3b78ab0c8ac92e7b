import pytest

from pswsoap.store.database import Database
from tests.store.rig import Store


@pytest.fixture
def store(store_url):
    with Database(store_url) as database:
        yield Store(database)


@pytest.fixture
def other(store, store_url):
    """A second node on the same store."""
    with Database(store_url) as database:
        yield Store(database)
