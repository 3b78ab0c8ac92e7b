"""`Receiver` behaves the same under any server and at any path."""

import asyncio
import gc
import gzip
import threading
import weakref
import zlib
from wsgiref.validate import validator

import pytest
from lxml import etree
from starlette.applications import Starlette
from starlette.routing import Mount

from pswsoap import Limits, Receiver, contracts
from pswsoap.adapters.reader import Document
from tests.adapters.reader import samples as s
from tests.endpoints.answers import codes, statuses
from tests.endpoints.servers import Inbox, under_uvicorn, under_waitress, under_wsgiref
from tests.support import raw

SERVERS = {
    "its own": lambda r: (r.serve(), ""),
    "uvicorn": lambda r: (under_uvicorn(r.asgi, http="h11"), ""),
    "starlette": lambda r: (under_uvicorn(Starlette(routes=[Mount("/a/sms", r.asgi)])), "/a/sms"),
    "waitress": lambda r: (under_waitress(r.wsgi, url_prefix="/a/sms"), "/a/sms"),
}


@pytest.fixture(scope="module", params=SERVERS)
def mounted(request):
    inbox = Inbox()
    server, prefix = SERVERS[request.param](
        Receiver(**inbox.handlers, limits=Limits(body_bytes=100_000))
    )
    with server as url:
        yield url, prefix, inbox


@pytest.fixture
def inbox(mounted):
    mounted[2].clear()
    mounted[2].unreadable.clear()
    return mounted[2]


@pytest.fixture
def base(mounted):
    return mounted[0] + mounted[1]


def addresses(reply):
    return {node.get("location") for node in etree.fromstring(reply.body).iter("{*}address")}


@pytest.mark.parametrize(
    "paths",
    [("/soap/receive.ASMX", "/Callbacks/XML/", "/callbacks/form"), ("/", "/in?key=1", "/in")],
    ids=["by path", "by content"],
)
def test_every_interface_reaches_the_handler(base, inbox, paths):
    soap, xml, form = (base + path for path in paths)
    assert codes(raw.post(soap, s.soap_sms())) == [200]
    assert statuses(raw.post(xml, s.msglst()).body) == [("1", "OK")]
    assert raw.post(form, b"TXT=hei").status == raw.get(f"{form}?TXT=hei").status == 200
    assert inbox.texts == ["hei"] * 4


def test_a_handler_that_raises_is_never_acknowledged(base):
    assert codes(raw.post(f"{base}/", s.soap_sms("<Text>boom</Text>"))) == [500]
    assert raw.post(f"{base}/", s.msglst(s.msg("boom"))).status == 503
    assert raw.post(f"{base}/", b"TXT=boom").status == 503


def test_each_host_name_gets_a_wsdl_with_its_own_address(base, mounted):
    for host in ("one.example", "two.example:8443", "[::1]:80"):
        reply = raw.get(f"{base}/SOAP/Receive.asmx?WSDL", {"Host": host})
        assert addresses(reply) == {f"http://{host}{mounted[1]}/SOAP/Receive.asmx"}


def test_a_chunked_body_is_handled_once_after_a_prompt_100(mounted, inbox):
    url, prefix, _ = mounted
    headers = {"Transfer-Encoding": "chunked", "Expect": "100-continue"}
    with raw.Peer(url) as peer:
        assert peer.send(raw.head(f"{prefix}/", headers)).reply().status == 100
        assert codes(peer.send(raw.chunked(s.soap_sms("<Text>blåbær</Text>"), 1)).reply()) == [200]
    assert inbox.texts == ["blåbær"]


@pytest.mark.parametrize(
    ("encoding", "body"),
    [
        ("gzip", gzip.compress(b"TXT=hei", mtime=0)),
        ("GZIP", gzip.compress(b"TXT=h", mtime=0) + gzip.compress(b"ei", mtime=0)),
        ("deflate", zlib.compress(b"TXT=hei")),
        ("deflate", zlib.compress(b"TXT=hei", wbits=-15)),
        ("UTF-8", b"TXT=hei"),
    ],
    ids=["gzip", "two members", "zlib", "bare deflate", "a charset"],
)
def test_a_compressed_body_is_read_whole(base, inbox, encoding, body):
    assert raw.post(f"{base}/", body, {"Content-Encoding": encoding}).status == 200
    assert inbox.texts == ["hei"]


@pytest.mark.parametrize(
    ("encoding", "cause"), [("gzip", "not whole 'gzip' data"), ("br", "'br' is not read")]
)
def test_a_body_that_does_not_unpack_is_refused_and_kept(base, inbox, encoding, cause):
    body = gzip.compress(b"TXT=hei")[:-1]
    reply = raw.post(f"{base}/callbacks/form", body, {"Content-Encoding": encoding})
    assert (reply.status, inbox, inbox.unreadable[0][0]) == (400, [], body)
    assert cause in reply.text


def test_the_body_limit_is_exact_however_the_body_comes(mounted, inbox):
    url, path = mounted[0], f"{mounted[1]}/callbacks/xml"
    for size, status in ((100_000, 200), (100_001, 413)):
        body = s.msglst().ljust(size)
        for data in (
            raw.request(path, body),
            raw.head(path, {"Transfer-Encoding": "chunked"}) + raw.chunked(body, 4096),
            raw.request(path, gzip.compress(body), {"Content-Encoding": "gzip"}),
        ):
            assert raw.exchange(url, data).status == status
    assert len(inbox) == 3


def test_the_wsgi_application_keeps_to_its_standard():
    got = []
    with under_wsgiref(validator(Receiver(on_sms=got.append).wsgi)) as url:
        assert codes(raw.post(url, s.soap_sms())) == [200]
        assert raw.exchange(url, raw.head("/", {"Transfer-Encoding": "chunked"})).status == 411
        with raw.Peer(url) as peer:
            peer.send(raw.request("/", b"TXT=ikke+hele")[:-2]).half_close()
            assert peer.reply().status == 400
    assert [sms.text for sms in got] == ["hei"]


@pytest.mark.parametrize("server", ["its own", "waitress"])
def test_an_async_handler_has_finished_before_the_answer(server):
    got = []

    async def on_sms(sms):
        await asyncio.sleep(0.01)
        got.append(1 / int(sms.text))

    running, prefix = SERVERS[server](Receiver(on_sms=on_sms))
    with running as url:
        assert (raw.post(f"{url}{prefix}/", b"TXT=1").status, got) == (200, [1])
        assert raw.post(f"{url}{prefix}/", b"TXT=0").status == 503


def test_a_handler_that_blocks_holds_up_no_other():
    both = threading.Barrier(2)
    with Receiver(on_sms=lambda sms: both.wait(60)).serve() as url, raw.Peer(url) as first:
        first.send(raw.request("/", b"TXT=1"))
        assert raw.post(url, b"TXT=2").status == first.reply().status == 200


def test_an_event_with_no_handler_is_not_acknowledged(caplog):
    with Receiver(on_sms=print).serve() as url:
        assert codes(raw.post(url, s.soap_report())) == [500]
    assert "the Receiver has no on_report" in caplog.text


FORWARDED = {"Host": "inner", "X-Forwarded-Host": "outer.example", "X-Forwarded-Proto": "https"}


@pytest.mark.parametrize(
    ("options", "headers", "origin"),
    [
        ({"public_url": "https://a.example/b&c/"}, FORWARDED, "https://a.example/b&c"),
        ({"trusted_proxies": ["127.0.0.1"]}, FORWARDED, "https://outer.example"),
        ({}, FORWARDED, "http://inner"),
        ({}, {"Host": '"><script>'}, None),
        ({}, {"Host": None}, None),
    ],
)
def test_the_wsdl_is_the_contract_at_an_address_that_can_be_trusted(options, headers, origin):
    with Receiver(username="a", password="b", **options).serve() as url:
        reply = raw.get(f"{url}/in?wsdl", headers)
    assert addresses(reply) == {f"{origin or url}/in"}
    contract = contracts.RECEIVE.file.read_bytes()
    assert reply.body.partition(b"location=")[0] == contract.partition(b"location=")[0]


@pytest.mark.parametrize(
    "body", [s.soap_sms(), s.msglst(), s.envelope("ReceiveSMSMessage", "<m/><m/>")]
)
def test_a_document_is_freed_without_the_garbage_collector(mocker, body):
    alive, build = weakref.WeakSet(), Document.__init__

    def watched(document, *arguments, **options):
        alive.add(document)
        made.append(1)
        build(document, *arguments, **options)

    made = []
    mocker.patch.object(Document, "__init__", watched)
    gc.disable()
    try:
        with Receiver(on_sms=id).serve() as url:
            raw.post(url, body)
        assert (made, len(alive)) == ([1], 0)
    finally:
        gc.enable()
