"""Reuse, threads, TLS and proxies."""

import base64
import os
import select
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from pswsoap.testing import wait_until
from tests.client.conftest import HELLO, TO, numbered, outcomes, trail
from tests.support import stubs
from tests.support.stubs import OVER_HTTP, TRANSPORTS, http, then

over_http = pytest.mark.parametrize("transport", OVER_HTTP)


def connections(server):
    return [request.connection for request in server.requests]


@over_http
def test_a_connection_is_reused(transport, stub, client):
    server = stub(transport)
    sender = client(server, keep_alive=600)
    assert outcomes(sender.send(HELLO) for _ in range(3)) == ["accepted"] * 3
    assert connections(server) == [1, 1, 1]


def test_tcp_takes_one_session_a_connection(stub, client):
    server = stub("tcp")
    client(server, batch_size=2).send_many(numbered(4))
    assert connections(server) == [1, 2]


@over_http
def test_nothing_is_sent_on_a_connection_that_has_idled(transport, stub, client, clock):
    server = stub(transport)
    sender = client(server)
    sender.send(HELLO)
    clock.skip(2)
    assert sender.send(HELLO).accepted
    assert connections(server) == [1, 2]


def test_a_server_that_announces_a_shorter_idle_time_is_believed(stub, client, clock):
    server = stub("xml", http(stubs.acceptance("xml", [TO]), Keep_Alive="timeout=100, max=5"))
    sender = client(server, keep_alive=600)
    for idle in (0, 1, 99):
        clock.skip(idle)
        sender.send(HELLO)
    assert connections(server) == [1, 1, 2]


def test_a_connection_that_the_peer_has_closed_is_replaced(stub, client):
    server = stub("xml", then(http(stubs.acceptance("xml", [TO])), stubs.hang_up))
    sender = client(server, keep_alive=600)
    sender.send(HELLO)
    wait_until(lambda: server.sockets[0].fileno() == -1)
    assert sender.send(HELLO).accepted
    assert connections(server) == [1, 2]


def test_a_reset_on_a_reused_connection_is_not_quietly_retried(stub, client):
    server = stub("soap", stubs.accept, stubs.reset, stubs.accept)
    sender = client(server, keep_alive=600)
    assert outcomes([sender.send(HELLO), sender.send(HELLO)]) == ["accepted", "unknown"]
    assert connections(server) == [1, 1]


def test_a_late_reply_is_never_taken_for_the_next_one(stub, client, clock):
    def late(server, sock, request):
        clock.skip(31)
        sock.sendall(b"HTTP/1.1 200 OK\r\n")
        return stubs.endless(b"x", 0.01)(server, sock, request)

    server = stub("xml", late, stubs.accept)
    results = client(server, batch_size=1, keep_alive=600).send_many(numbered(2))
    assert [result.reference for result in results] == [None, "ref-4790000002"]
    assert connections(server) == [1, 2]


@pytest.mark.parametrize("status", [100, 102, 103])
def test_an_interim_reply_is_passed_over(status, stub, client):
    server = stub("soap", then(f"HTTP/1.1 {status} Wait\r\n\r\n".encode(), stubs.accept))
    results = client(server, batch_size=1, keep_alive=600).send_many(numbered(3))
    assert [each.reference for each in results] == [f"ref-{each.receiver}" for each in results]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_process_does_not_share_its_parents_connection(stub, client):
    server = stub("xml")
    sender = client(server, keep_alive=600)
    sender.send(HELLO)
    if (child := os.fork()) == 0:
        try:
            sender.send(HELLO)
        finally:
            os._exit(0)
    os.waitpid(child, 0)
    sender.send(HELLO)
    assert connections(server) == [1, 2, 1]


def test_cookies_are_not_kept(stub, client):
    server = stub("xml", http(stubs.acceptance("xml", [TO]), Set_Cookie="a=b"))
    client(server, batch_size=1).send_many(numbered(2))
    assert "cookie" not in server.requests[1].headers


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_threads_that_share_a_client_each_get_their_own_results(transport, stub, client):
    server, messages = stub(transport), numbered(160)
    sender = client(server)
    with ThreadPoolExecutor(8) as pool:
        pairs = pool.map(sender.send_many, zip(messages[::2], messages[1::2], strict=True))
        references = [result.reference for pair in pairs for result in pair]
    assert references == [f"ref-{message.to}" for message in messages]
    assert sorted(to for batch in server.batches for to in batch) == [each.to for each in messages]


def test_threads_do_not_wait_for_each_other(stub, client):
    together = threading.Barrier(4, timeout=20)

    def when_all_are_here(server, sock, request):
        together.wait()
        return stubs.accept(server, sock, request)

    sender = client(stub("soap", when_all_are_here))
    with ThreadPoolExecutor(4) as pool:
        assert outcomes(pool.map(sender.send, numbered(4))) == ["accepted"] * 4


# TLS


@over_http
def test_a_private_ca_is_trusted_through_the_bundle(transport, stub, client, authority):
    server = stub(transport, tls=authority.server())
    sender = client(server, ca_bundle=authority.bundle, keep_alive=600)
    assert outcomes([sender.send(HELLO), sender.send(HELLO)]) == ["accepted"] * 2
    assert connections(server) == [1, 1]


@over_http
def test_an_untrusted_certificate_is_not_sent(transport, stub, client, authority):
    server = stub(transport, tls=authority.server())
    result = client(server, stub("xml")).send(HELLO)
    assert trail(result) == [(transport, "not_sent"), ("xml", "accepted")]
    assert result.attempts[0].detail.startswith("TLS failed: unable to get local issuer")
    assert server.requests == []


def test_a_certificate_for_another_name_is_not_sent(stub, client, authority):
    server = stub("xml", tls=authority.server("other.example"))
    result = client(server, ca_bundle=authority.bundle).send(HELLO)
    assert (result.outcome, server.requests) == ("not_sent", [])
    assert "mismatch" in result.detail


def test_a_handshake_that_hangs_is_not_sent_and_rests_the_route(client):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"https://127.0.0.1:{silent.getsockname()[1]}/"
        sender = client({"transport": "xml", "url": url}, timeout=0.3)
        result = sender.send(HELLO)
    assert (result.outcome, result.detail) == ("not_sent", "no connection: timed out")
    assert sender.health()[0].resting


@pytest.mark.parametrize("step", [stubs.reset, stubs.hang_up, stubs.hang])
def test_a_failure_inside_tls_after_sending_is_unknown(step, stub, client, authority, impatient):
    server = stub("xml", step, tls=authority.server())
    result = client(server, stub("xml"), ca_bundle=authority.bundle).send(HELLO)
    assert trail(result) == [("xml", "unknown")]


# Proxies


def tunnel_to(server):
    def tunnel(proxy, near, request):
        with socket.create_connection(("127.0.0.1", server.port)) as far:
            near.sendall(b"HTTP/1.1 200 Connection established\r\n\r\n")
            while True:
                for sock in select.select([near, far], [], [])[0]:
                    if not (data := sock.recv(65_536)):
                        raise EOFError
                    (far if sock is near else near).sendall(data)

    return tunnel


def test_https_goes_through_the_proxy_with_its_logon(stub, client, authority):
    server = stub("soap", tls=authority.server())
    proxy = stub("proxy", tunnel_to(server))
    address = f"http://me:p%40ss@127.0.0.1:{proxy.port}"
    assert client(server, proxy=address, ca_bundle=authority.bundle).send(HELLO).accepted
    (opening,) = proxy.requests
    assert opening.line.startswith(f"CONNECT 127.0.0.1:{server.port} ")
    assert base64.b64decode(opening.headers["proxy-authorization"].split()[1]) == b"me:p@ss"
    assert "proxy-authorization" not in server.requests[0].headers


def test_the_gateway_is_verified_through_a_proxy_too(stub, client, authority):
    server = stub("xml", tls=authority.server())
    result = client(server, proxy=stub("proxy", tunnel_to(server)).url).send(HELLO)
    assert (result.outcome, server.requests) == ("not_sent", [])
    assert result.detail.startswith("TLS failed")


def test_a_reset_beyond_the_proxy_is_unknown(stub, client, authority):
    server = stub("xml", stubs.reset, tls=authority.server())
    proxy = stub("proxy", tunnel_to(server))
    result = client(server, proxy=proxy.url, ca_bundle=authority.bundle).send(HELLO)
    assert result.outcome == "unknown"


@pytest.mark.parametrize(
    "step", [http(status=407), http(status=502), stubs.reset], ids=["407", "502", "reset"]
)
def test_a_tunnel_that_does_not_open_is_not_sent(step, stub, client, authority):
    server = stub("xml", tls=authority.server())
    assert client(server, proxy=stub("proxy", step).url).send(HELLO).outcome == "not_sent"
    assert server.sockets == []


def test_a_proxy_that_is_down_is_not_gone_around(stub, refusing, client):
    server = stub("xml")
    assert client(server, proxy=refusing("proxy").url).send(HELLO).outcome == "not_sent"
    assert server.sockets == []


@pytest.mark.parametrize(
    ("step", "outcome"), [(stubs.accept, "accepted"), (stubs.reset, "unknown")]
)
def test_plain_http_is_handed_to_the_proxy(step, outcome, stub, client):
    server, proxy = stub("xml"), stub("xml", step)
    assert client(server, proxy=proxy.url).send(HELLO).outcome == outcome
    assert (proxy.requests[0].line, server.sockets) == (f"POST {server.url} HTTP/1.1", [])
