import time
from types import SimpleNamespace

import pytest

from pswsoap import Client, Sms
from pswsoap.wire.deadline import RoundTrip

PASSWORD = "s3cret & blå"
TO = "4790000001"
HELLO = Sms(TO, "Hei")


def numbered(count, **options):
    return [Sms(f"4790{number:06}", "Hei", **options) for number in range(1, count + 1)]


def outcomes(results):
    return [result.outcome for result in results]


def trail(result):
    return [(attempt.transport, attempt.outcome) for attempt in result.attempts]


@pytest.fixture
def client(closed_later):
    """Makes a client whose routes are these stubs, or these tables of settings."""

    def make(*routes, **settings):
        routes = [getattr(route, "route", route) for route in routes]
        return closed_later(Client("acme", PASSWORD, routes=routes, **settings))

    return make


@pytest.fixture
def clock(mocker):
    """The clock of rests and of idle connections, which `skip` moves forward."""
    clock = SimpleNamespace(ahead=0)
    clock.monotonic = lambda: time.monotonic() + clock.ahead
    clock.skip = lambda seconds: setattr(clock, "ahead", clock.ahead + seconds)
    for module in ("client.routing", "client.sizing", "wire.deadline"):
        mocker.patch(f"pswsoap.{module}.time", clock)
    return clock


@pytest.fixture
def impatient(mocker):
    """Shorten only the wait for a reply. A short `timeout` could end before a request has left."""
    remaining = RoundTrip.remaining
    return mocker.patch.object(
        RoundTrip, "remaining", lambda self: min(remaining(self), 0.1 if self.sent else 60)
    )
