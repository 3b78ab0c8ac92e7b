from contextlib import ExitStack, closing

import pytest

from pswsoap.service.inbound.forwarder import Forwarder
from pswsoap.service.metrics import Metrics
from pswsoap.settings import Settings, loading
from pswsoap.store.database import Database
from tests.service.inbound.forwarding.rig import Inbox, Webhook
from tests.service.inbound.test_forwarding import SECRET
from tests.support.relay import PATIENCE


@pytest.fixture
def url(sqlite_url):
    """A test that must hold on both databases overrides this with `store_url`."""
    return sqlite_url


@pytest.fixture
def store(url):
    with Database(url) as database:
        yield Inbox(database)


@pytest.fixture
def hook():
    with closing(Webhook()) as server:
        yield server


@pytest.fixture
def node(store, url, hook):
    """Start a forwarder, with connections of its own. Keywords go to `deliver`."""

    def node(names=("erp",), longest_backoff=0.1, lease_seconds=10, **changes):
        deliver = {"protocol": "webhook", "url": hook.url, "secret": SECRET, "timeout": PATIENCE}
        sections = {
            "dispatch": {"longest_backoff": longest_backoff, "lease_seconds": lease_seconds},
            "partners": {name: {"deliver": deliver | changes} for name in names},
        }
        database = stack.enter_context(Database(url))
        forwarder = Forwarder(database, loading.build(Settings, sections), Metrics())
        stack.callback(forwarder.stop)
        forwarder.start()
        return forwarder

    with ExitStack() as stack:
        yield node
        hook.close()  # which ends the pushes that hang
