import threading

import pytest

from pswsoap.testing import Simulator
from tests.support.harness import Cluster
from tests.support.relay import PATIENCE


class Turnstile:
    """Holds the gateway between taking its nth message and answering, for each n in `stops`."""

    def __init__(self):
        self.stops = set()
        self._count = 0
        self._reached, self._let_go = threading.Semaphore(0), threading.Semaphore(0)

    def __call__(self, accepted):
        self._count += 1
        if self._count in self.stops:
            self._reached.release()
            self._let_go.acquire()

    def wait(self):
        assert self._reached.acquire(timeout=PATIENCE)

    def let_go(self):
        self._let_go.release()

    def open(self):
        self.stops = set()
        self.let_go()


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
    with Cluster(store_url, simulator, partner) as cluster:
        yield cluster
