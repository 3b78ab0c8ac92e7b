"""Requests bounded in bytes, by the setting and by what a host refuses."""

import socket
import threading

import pytest

from pswsoap import Sms
from pswsoap.providers.pswincom.soap import SoapTransport
from pswsoap.testing import Simulator
from tests.client.conftest import HELLO, TO, outcomes, trail
from tests.support.stubs import accept, fault, http

BATCHING = ["soap", "xml", "tcp"]


def texts(count, text="a" * 600):
    return [Sms(f"4790{number:06}", text, sender="Acme") for number in range(1, count + 1)]


def up_to(most, refusal):
    def answer(server, sock, request):
        return refusal if len(request.body) > most else accept(server, sock, request)

    return answer


@pytest.mark.parametrize("transport", BATCHING)
def test_no_request_is_larger_than_the_setting(transport, stub, client):
    server = stub(transport)
    kinds = ["Hei", "&" * 900, "😀" * 200, "å" * 600]
    messages = [Sms(f"4790{n:06}", kinds[n // 10 % 4]) for n in range(80)]
    results = client(server, batch_bytes=20_000).send_many(messages)
    assert [result.reference for result in results] == [f"ref-{each.to}" for each in messages]
    assert [to for batch in server.batches for to in batch] == [each.to for each in messages]
    assert 15_000 < max(len(request.body) for request in server.requests) <= 20_000


def test_a_message_larger_than_the_setting_goes_alone(stub, client):
    server = stub("soap")
    client(server, batch_bytes=2_000).send_many([HELLO, Sms(TO, "a" * 2_100), HELLO, HELLO])
    assert [len(batch) for batch in server.batches] == [1, 1, 2]


@pytest.mark.parametrize("transport", BATCHING)
def test_a_hundred_full_sms_share_a_request(transport, stub, client):
    server = stub(transport)
    sender = client(server)
    for count in (1, 2, 100, 100):
        sender.send_many(texts(count, "Blåbær. " * 20))
    assert [len(batch) for batch in server.batches] == [1, 2, 100, 100]


def test_only_the_first_request_is_rendered_twice(stub, client, mocker):
    server, render = stub("soap"), mocker.spy(SoapTransport, "send")
    client(server).send_many(texts(400))
    assert render.call_count == len(server.requests) + 1


@pytest.mark.parametrize(
    "refusal",
    [
        http(status=413),
        http(status=400),
        http(fault("DeserializationFailed", "The maximum array length quota (16384)…"), 500),
        http(fault("Client", "the request has 100 messages; send at most 20 at a time"), 413),
    ],
    ids=["413", "400", "quota", "the released version"],
)
def test_batches_shrink_on_the_route_that_refuses_their_size(refusal, stub, client):
    server, spare, messages = stub("soap", up_to(16_000, refusal)), stub("xml"), texts(100)
    sender = client(server, spare, batch_bytes=200_000, rest_after=1)
    assert outcomes(sender.send_many(messages)) == ["accepted"] * 100
    taken = [each.receivers for each in server.requests if len(each.body) <= 16_000]
    assert [to for batch in taken for to in batch] == [each.to for each in messages]
    assert (spare.sockets, sender.health()[0].failures) == ([], 0)
    assert {len(result.attempts) for result in sender.send_many(messages)} == {1}


def test_batches_grow_back_in_time(stub, client, clock):
    server = stub("xml", http(status=413), accept)
    sender = client(server)
    sender.send_many(texts(40))
    assert len(server.batches[1]) < 21
    clock.skip(130)
    sender.send_many(texts(40))
    assert len(server.batches[-1]) == 40


def test_one_message_that_is_too_large_goes_on_and_harms_no_other(stub, client):
    server = stub("soap", up_to(2_500, http(status=413)))
    sender = client(server, stub("xml"), rest_after=1)
    assert trail(sender.send(Sms(TO, "a" * 2_100))) == [("soap", "not_sent"), ("xml", "accepted")]
    sender.send_many([HELLO] * 4)
    assert len(server.batches[-1]) == 4


def test_a_host_that_answers_400_to_everything_is_left(stub, client):
    server = stub("soap", http(status=400))
    results = client(server, stub("xml")).send_many(texts(100))
    assert {(result.outcome, result.transport) for result in results} == {("accepted", "xml")}
    assert len(server.requests) < 12


@pytest.mark.parametrize("secure", [False, True], ids=["http", "https"])
@pytest.mark.parametrize(("answer", "outcome"), [(http(status=413), "not_sent"), (b"", "unknown")])
def test_a_host_that_hangs_up_on_an_unread_body(answer, outcome, secure, client, authority):
    def serve():
        sock = listener.accept()[0]
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with authority.server().wrap_socket(sock, server_side=True) if secure else sock as peer:
            peer.recv(4096)
            peer.sendall(answer)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"{'https' if secure else 'http'}://127.0.0.1:{listener.getsockname()[1]}/"
        threading.Thread(target=serve, daemon=True).start()
        route = {"transport": "xml", "url": url}
        sender = client(route, ca_bundle=authority.bundle, batch_size=1_000, batch_bytes=10**7)
        asked = []
        results = sender.send_many(
            texts(500, "&" * 2_000),
            stop=lambda: any(asked),
            before_sending=lambda _: not asked.append(1),
        )
    assert set(outcomes(results)) == {outcome}
    assert (results[0].attempts[0].detail == "HTTP 413") == bool(answer)


@pytest.mark.parametrize("transport", BATCHING)
def test_the_simulator_refuses_a_size_and_still_gets_each_message_once(transport):
    messages = texts(100)
    with Simulator(max_request_bytes=16_000) as simulator, simulator.client(transport) as sender:
        results = sender.send_many(messages)
        assert [each.message for each in simulator.accepted] == messages
    assert outcomes(results) == ["accepted"] * 100
    assert trail(results[0])[0] == (transport, "not_sent")
