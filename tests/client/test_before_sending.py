"""The last word that a caller has before a request leaves."""

import socket

import pytest

from pswsoap.testing import wait_until
from tests.client.conftest import HELLO, numbered, outcomes, trail
from tests.support.stubs import TRANSPORTS, accept, http

every_transport = pytest.mark.parametrize("transport", TRANSPORTS)


@every_transport
def test_it_is_called_with_the_connection_open_and_nothing_written(transport, stub, client):
    peer, calls = stub(transport), []

    def note(indexes):
        wait_until(lambda: peer.sockets)
        calls.append((list(indexes), len(peer.requests)))
        return True

    results = client(peer, batch_size=2).send_many(numbered(3), before_sending=note)
    assert outcomes(results) == ["accepted"] * 3
    singly = [([0], 0), ([1], 1), ([2], 2)]
    assert calls == (singly if transport == "form" else [([0, 1], 0), ([2], 1)])


def test_it_is_called_for_each_route_that_connects(stub, refusing, client, mocker):
    hook = mocker.Mock(return_value=True)
    sender = client(refusing("soap"), stub("xml", http(status=503)), stub("tcp"))
    assert sender.send_many([HELLO], before_sending=hook)[0].accepted
    assert hook.call_count == 2


@every_transport
@pytest.mark.parametrize("answer", [False, OSError("The disk is full."), TimeoutError()])
def test_a_no_or_an_error_halts_the_run(transport, answer, stub, client, mocker):
    peer, spare = stub(transport), stub("xml")
    sender = client(peer, spare, batch_size=1)
    results = sender.send_many(numbered(3), before_sending=mocker.Mock(side_effect=[True, answer]))
    assert outcomes(results) == ["accepted", "not_sent", "not_sent"]
    assert [result.attempts for result in results[1:]] == [(), ()]
    assert [health.failures for health in sender.health()] == [0, 0]
    assert sender.send(HELLO).accepted
    assert (len(peer.requests), spare.requests) == (2, [])


def test_a_withheld_trial_leaves_the_route_awake(stub, client, clock):
    sender = client(stub("xml", http(status=503), accept), rest_after=1)
    sender.send(HELLO)
    clock.skip(31)
    sender.send_many([HELLO], before_sending=lambda _: False)
    assert not sender.health()[0].resting


@every_transport
def test_its_time_does_not_count_against_the_timeout(transport, stub, client, clock):
    sender = client(stub(transport))
    assert sender.send_many([HELLO], before_sending=lambda _: not clock.skip(60))[0].accepted


@every_transport
def test_a_connection_that_closes_meanwhile_is_replaced(transport, stub, client):
    peer = stub(transport)

    def close_it(_):
        wait_until(lambda: peer.sockets)[0].shutdown(socket.SHUT_RDWR)
        return True

    (result,) = client(peer).send_many([HELLO], before_sending=close_it)
    assert trail(result) == [(transport, "accepted")]
    assert [request.connection for request in peer.requests] == [2]


def test_a_tls_connection_that_stays_open_is_kept(stub, client, authority, clock):
    clock.monotonic = lambda: 0  # so that no pause is long enough to make a connection stale
    peer = stub("soap", tls=authority.server())
    sender = client(peer, ca_bundle=authority.bundle, batch_size=1, keep_alive=60)
    assert all(each.accepted for each in sender.send_many(numbered(2), before_sending=bool))
    assert len(peer.sockets) == 1
