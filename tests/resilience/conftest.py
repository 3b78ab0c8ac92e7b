from contextlib import closing

import pytest

from pswsoap.testing import Simulator
from tests.resilience.cluster import Cluster, Turnstile
from tests.support.relay import Partner


@pytest.fixture
def partner():
    with closing(Partner()) as partner:
        yield partner


@pytest.fixture
def turnstile():
    return Turnstile()


@pytest.fixture
def simulator(turnstile):
    with Simulator(on_accept=turnstile) as simulator:
        yield simulator
        turnstile.open()


@pytest.fixture
def cluster(store_url, simulator, partner):
    with closing(Cluster(store_url, simulator, partner)) as cluster:
        yield cluster
