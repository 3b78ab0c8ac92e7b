"""The look-up of a host's name, within the timeout."""

import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.client.conftest import HELLO, outcomes
from tests.support.stubs import TRANSPORTS


def by_name(server):
    return {**server.route, "url": server.url.replace("127.0.0.1", "localhost")}


@pytest.fixture
def resolver(mocker):
    """It answers nothing until `answering` is set."""
    look_up, answering = socket.getaddrinfo, threading.Event()

    def slow(*arguments, **options):
        answering.wait()
        return look_up(*arguments, **options)

    resolver = mocker.patch("socket.getaddrinfo", side_effect=slow)
    resolver.answering = answering
    yield resolver
    answering.set()


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_a_look_up_that_hangs_is_not_sent_and_holds_one_thread(transport, stub, client, resolver):
    server = stub(transport)
    sender = client(by_name(server), timeout=0.2)
    with ThreadPoolExecutor(4) as pool:
        results = [sender.send(HELLO), *pool.map(sender.send, [HELLO] * 4)]
    assert outcomes(results) == ["not_sent"] * 5
    assert results[0].detail == "no connection: looking up localhost timed out"
    assert (resolver.call_count, sender.health()[0].resting) == (1, True)
    resolver.answering.set()
    assert client(by_name(server)).send(HELLO).accepted
    assert len(server.requests) == 1


@pytest.mark.parametrize("transport", ["xml", "tcp"])
def test_a_name_that_is_not_found_is_not_sent(transport, stub, client, resolver):
    resolver.side_effect = socket.gaierror(socket.EAI_NONAME, "Name not known")
    result = client(by_name(stub(transport))).send(HELLO)
    assert (result.outcome, result.detail) == ("not_sent", "no connection: Name not known")


def test_each_address_is_tried(stub, refusing, client, resolver):
    server, dead = stub("xml"), int(refusing("xml").url.rpartition(":")[2])
    resolver.side_effect = lambda *_, **__: [
        (socket.AF_INET, socket.SOCK_STREAM, 0, "", ("127.0.0.1", port))
        for port in (dead, server.port)
    ]
    assert client(by_name(server)).send(HELLO).accepted


def test_an_address_needs_no_thread(stub, client, mocker):
    start = mocker.spy(threading.Thread, "start")
    assert client(stub("xml")).send(HELLO).accepted
    assert "look-up" not in [call.args[0].name for call in start.call_args_list]
