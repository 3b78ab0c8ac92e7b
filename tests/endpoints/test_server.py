"""The HTTP server under ASGI applications other than our endpoints, as the console is."""

import asyncio
import http.client
import socket
import ssl
import threading
from contextlib import closing, contextmanager
from email.utils import parsedate_to_datetime

import pytest
import trustme
from starlette.requests import Request
from starlette.responses import JSONResponse, Response, StreamingResponse

from pswsoap import Limits
from pswsoap.endpoints.hosting import Host
from tests.support import raw


@contextmanager
def serving(app, tls=None, **limits):
    with Host(Limits(**limits)) as host:
        listener = host.http("127.0.0.1:0", app, tls)
        listener.start()
        yield listener.url


async def echo(scope, receive, send):
    request = Request(scope, receive)
    seen = {
        "url": str(request.url),
        "client": request.client.host,
        "headers": sorted(request.headers),
        "body": (await request.body()).decode(),
    }
    await JSONResponse(seen)(scope, receive, send)


def test_a_request_that_comes_byte_by_byte_is_seen_whole_and_without_its_trailers():
    data = raw.head("/a%41?b=%41", {"Transfer-Encoding": "chunked"})
    data += raw.chunked(b"hello", 2, b"Authorization: late\r\n")
    with serving(echo) as url, raw.Peer(url) as peer:
        for byte in data:
            peer.send(bytes([byte]))
        reply = peer.reply()
    assert reply.text == (
        '{"url":"http://localhost/aA?b=%41","client":"127.0.0.1",'
        '"headers":["host","transfer-encoding"],"body":"hello"}'
    )
    assert parsedate_to_datetime(reply.headers["Date"]).tzinfo


def test_head_gets_no_body_and_leaves_the_connection_usable():
    with serving(Response(b"hello")) as url, raw.Peer(url) as peer:
        last = raw.head("/", {"Connection": "close"}, "GET")
        first, second, body = peer.send(raw.head("/", {}, "HEAD") + last).rest().split(b"\r\n\r\n")
    assert first.endswith(b"content-length: 5")
    assert (second[:12], body) == (b"HTTP/1.1 200", b"hello")


def test_an_answer_with_no_length_is_ended_by_closing():
    with serving(StreamingResponse([b"one ", b"two"])) as url, raw.Peer(url) as peer:
        assert peer.send(raw.request("/")).rest().endswith(b"connection: close\r\n\r\none two")


async def fails(scope, receive, send):
    raise ValueError("secret")


async def says_nothing(scope, receive, send):
    pass


@pytest.mark.parametrize("app", [fails, says_nothing, Response(headers={"a": "b\r\nsecret: c"})])
def test_an_application_that_gives_no_fit_answer_gets_500(app):
    with serving(app) as url, raw.Peer(url) as peer:
        answer = peer.send(raw.request("/")).rest()
    assert answer.startswith(b"HTTP/1.1 500 ")
    assert b"secret" not in answer


def test_a_body_that_nobody_reads_is_left_with_its_sender():
    release = threading.Event()

    async def busy(scope, receive, send):
        await asyncio.to_thread(release.wait, 60)

    with serving(busy) as url, raw.Peer(url) as peer:
        peer.socket.settimeout(0.3)
        with pytest.raises(TimeoutError):
            peer.send(raw.request("/", bytes(64_000_000)))
        release.set()


def test_a_body_that_comes_after_its_answer_is_skipped():
    with serving(Response(b"no", 401)) as url, raw.Peer(url) as peer:
        assert peer.send(raw.head("/", {"Content-Length": 500_000})).reply().status == 401
        assert peer.send(b"x" * 500_000 + raw.request("/")).reply().status == 401


def test_a_request_behind_one_that_closes_is_not_taken():
    paths = []

    async def closes(scope, receive, send):
        paths.append(scope["path"])
        await Response(headers={"Connection": "close"})(scope, receive, send)

    with serving(closes) as url:
        assert raw.tcp(url, raw.request("/a") + raw.request("/b")).count(b"HTTP/1.1") == 1
    assert paths == ["/a"]


def test_tls_carries_large_bodies_and_keeps_the_limits():
    authority = trustme.CA()
    ours, theirs = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), ssl.create_default_context()
    authority.issue_cert("127.0.0.1").configure_cert(ours)
    authority.configure_trust(theirs)
    with serving(echo, ours, read_seconds=1) as url:
        address = ("127.0.0.1", int(url.rpartition(":")[2]))
        with (
            socket.create_connection(address, 60) as silent,
            closing(http.client.HTTPSConnection(*address, context=theirs, timeout=60)) as client,
        ):
            for _ in range(2):
                client.request("POST", "/", b"x" * 1_000_000)
                text = client.getresponse().read()
                assert (text[:13], text.count(b"x")) == (b'{"url":"https', 1_000_000)
            assert client.sock.recv(1) == b""
            assert silent.recv(1) == b""
