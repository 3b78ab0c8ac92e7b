"""Old clients, slow clients and too many clients."""

import socket
import threading
from contextlib import ExitStack, contextmanager, suppress

import pytest

from pswsoap import Limits, Receiver, SettingsError, limits
from pswsoap.endpoints.hosting import Host
from pswsoap.testing import wait_until
from tests.adapters.reader import samples as s
from tests.support import raw

HEI = raw.request("/", b"TXT=hei")
UPGRADE = {"Connection": "Upgrade, HTTP2-Settings", "Upgrade": "h2c", "HTTP2-Settings": "AAMA"}
LARGE = b" " * 8_000_000


def limited(inbox, **values):
    return Receiver(**inbox.handlers, limits=Limits(**values))


@contextmanager
def trickling(peer, byte):
    """Keep sending, so that only a bound on the whole can end it."""
    done = threading.Event()

    def drip():
        with suppress(OSError):
            while not done.wait(0.02):
                peer.send(byte)

    thread = threading.Thread(target=drip)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def test_http_10_with_no_host_is_answered_after_it_closes_its_half(url, inbox):
    with raw.Peer(url) as peer:
        peer.send(b"POST / HTTP/1.0\r\nContent-Length: 7\r\n\r\nTXT=hei").half_close()
        assert (peer.reply().status, peer.rest(), inbox.texts) == (200, b"", ["hei"])


def test_a_nul_after_the_body_is_never_answered(url, inbox):
    with raw.Peer(url) as peer:
        assert peer.send(HEI).reply().status == 200
        assert peer.send(b"\0").send(HEI + b"\0").reply().status == 200
        assert b"400" not in peer.half_close().rest()
    assert inbox.texts == ["hei", "hei"]


@pytest.mark.parametrize("size", [0, 2_000_000])
def test_an_offer_of_http2_is_declined_and_the_body_read(url, inbox, size):
    with raw.Peer(url) as peer:
        for _ in range(2):
            assert (
                peer.send(raw.request("/", s.msglst() + b" " * size, UPGRADE)).reply().status == 200
            )
    assert inbox.texts == ["hei", "hei"]


def test_a_body_that_is_cut_short_is_not_handled(receiver, inbox):
    with receiver.serve() as url, raw.Peer(url) as peer:
        assert not peer.send(HEI[:-1]).half_close().rest().startswith(b"HTTP/1.1 200")
    assert inbox == []


@pytest.mark.parametrize(
    ("data", "status"),
    [
        (b"<MSGLST/>\r\n", 400),
        (raw.head("/", {"Transfer-Encoding": "chunked"}) + b"7\r\nTXT=hei\r\nzz\r\n", 400),
        (raw.head("localhost:1", method="CONNECT"), 405),
    ],
)
def test_what_is_not_a_request_is_turned_away(url, inbox, data, status):
    assert (raw.exchange(url, data).status, inbox) == (status, [])


@pytest.mark.parametrize("size", [1, 30, 1000])
@pytest.mark.parametrize(
    ("written", "text"),
    [
        (b"Order+#1042+is+ready", "Order #1042 is ready"),
        (b"#1+or+#2?", "#1 or #2?"),
        ("blåbær+😀".encode(), "blåbær 😀"),
        (b"bl\xe5b%E6r", "blåbær"),
        ("blåb%E6r+ж".encode(), "blåbær ж"),
        ("5% på\tHTTP/1.1 #1 ".encode(), "5% på\tHTTP/1.1 #1 "),
    ],
)
def test_a_url_that_is_not_escaped_gives_the_whole_text(url, inbox, written, text, size):
    data = b"GET /?TXT=%b&SND=4790000001 HTTP/1.1\r\nHost: a\r\n\r\n" % written
    with raw.Peer(url) as peer:
        for _ in range(2):
            for start in range(0, len(data), size):
                peer.send(data[start : start + size])
            assert peer.reply().status == 200
    assert [(sms.text, sms.sender) for sms in inbox] == [(text, "4790000001")] * 2


def test_escaping_a_url_leaves_the_body_alone(url, inbox):
    assert raw.exchange(url, raw.request("/?X=å", "TXT=å\nb".encode("latin-1"))).status == 200
    assert inbox.texts == ["å\nb"]


@pytest.mark.parametrize("text", ["a\n\nb", "a\r\n\r\nb", "a\r\nPS: b", "a\nb", "å\n\nb"])
def test_a_line_break_in_a_url_is_refused_and_cuts_no_text(url, inbox, text):
    reply = raw.exchange(url, raw.head(f"/?TXT={text}", method="GET"))
    assert (reply.status, inbox) == (400, [])
    assert "line break" in reply.text


def test_pipelined_requests_are_answered_in_order_and_none_is_taken_unanswered(url, inbox):
    requests = [raw.request("/", b"TXT=%d" % number) for number in range(40)]
    with raw.Peer(url) as peer:
        answered = peer.send(b"".join(requests)).rest().count(b"HTTP/1.1 200")
    assert answered == limits.PIPELINED_REQUESTS + 1
    assert inbox.texts == [str(number) for number in range(answered)]


def test_garbage_behind_a_request_does_not_deny_it(inbox):
    second = raw.head("/", {"Transfer-Encoding": "chunked"}) + b"zz\r\n"
    with limited(inbox, read_seconds=1).serve() as url:
        assert (raw.exchange(url, HEI + second).status, inbox.texts) == (200, ["hei"])


@pytest.mark.parametrize(
    "data",
    [
        raw.request("/", b"TXT=hei", {"Padding": "x" * limits.HEADER_BYTES}),
        raw.head("/")[:-2] + b"Padding: " + b"x" * 1_000_000,
        raw.head("/", {"Transfer-Encoding": "chunked"}) + b"0\r\n" + b"a: b\r\n" * 200_000,
    ],
    ids=["whole", "endless", "trailers"],
)
def test_headers_past_the_limit_are_refused(url, data):
    reply = raw.exchange(url, data)
    assert (reply.status, reply.text) == (431, "The headers are larger than 65536 bytes.")


def test_headers_just_within_the_limit_pass_every_time(url):
    data = raw.request("/", b"TXT=hei", {"Padding": "x" * (limits.HEADER_BYTES - 100)})
    with raw.Peer(url) as peer:
        assert [peer.send(data).reply().status for _ in range(3)] == [200] * 3


@pytest.mark.parametrize("connection", ["close", "keep-alive"])
def test_a_client_that_sends_a_large_body_before_it_listens_sees_the_refusal(inbox, connection):
    with limited(inbox, body_bytes=1000).serve() as url:
        reply = raw.post(f"{url}/callbacks/xml", LARGE, {"Connection": connection})
    assert (reply.status, reply.text) == (413, "Not read: the body is larger than 1000 bytes")


def test_a_body_that_is_too_large_is_not_asked_for(url):
    with raw.Peer(url) as peer:
        peer.send(raw.head("/", {"Content-Length": 10**12, "Expect": "100-continue"}))
        reply = peer.reply()
    assert (reply.status, reply.headers["Connection"]) == (413, "close")


def test_a_large_message_can_be_sent_again_on_the_connection_that_was_challenged(inbox):
    body, logon = s.msglst().ljust(300_000), {"Authorization": "Basic YTpi"}
    with (
        Receiver(**inbox.handlers, username="a", password="b").serve() as url,
        raw.Peer(url) as peer,
    ):
        assert peer.send(raw.request("/", body)).reply().status == 401
        assert peer.send(raw.request("/", body, logon)).reply().status == 200
    assert inbox.texts == ["hei"]


@pytest.mark.parametrize(
    ("start", "byte"), [(b"", b""), (b"", b"\0"), (b"POST / HTTP/1.1\r\n", b"a")]
)
def test_a_peer_that_never_finishes_its_headers_is_dropped(inbox, start, byte):
    with (
        limited(inbox, read_seconds=0.2).serve() as url,
        raw.Peer(url) as peer,
        trickling(peer.send(start), byte),
    ):
        assert peer.rest() == b""


def test_a_body_that_trickles_gets_408(inbox):
    with (
        limited(inbox, read_seconds=1).serve() as url,
        raw.Peer(url) as peer,
        trickling(peer.send(raw.head("/", {"Content-Length": 100_000})), b" "),
    ):
        reply = peer.reply()
    assert (reply.status, reply.text) == (408, "The body did not arrive within 1 seconds.")


def test_a_tcp_document_that_trickles_is_refused_and_kept(inbox):
    with (
        limited(inbox, read_seconds=1).serve_tcp() as url,
        raw.Peer(url) as peer,
        trickling(peer.send(b"<MSGLST>"), b" "),
    ):
        assert peer.rest() == b"Not read: no </MSGLST> came within 1 seconds"
    assert inbox.unreadable[0][0].strip() == b"<MSGLST>"


def test_a_peer_that_never_reads_its_answers_loses_its_connection():
    echoed = raw.request("/", s.msglst(s.msg(key="x" * 8_000_000)))  # its ID fills every buffer
    receiver = Receiver(on_sms=id, limits=Limits(read_seconds=2, connections=1))
    with receiver.serve() as url, raw.Peer(url) as deaf:
        deaf.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        assert deaf.send(echoed + HEI).stream.readline() == b"HTTP/1.1 200 OK\r\n"
        wait_until(lambda: raw.exchange(url, HEI).status == 200, 60)


def test_a_slow_handler_is_not_cut_off():
    slow = Receiver(on_sms=lambda _: threading.Event().wait(3.5), limits=Limits(read_seconds=1))
    with slow.serve() as url:
        assert raw.exchange(url, HEI).status == 200


def test_tcp_connections_past_the_limit_are_refused_until_one_ends(inbox):
    with limited(inbox, connections=2).serve_tcp() as url:
        with raw.Peer(url), raw.Peer(url):
            assert raw.tcp(url, s.msglst()).endswith(b"Too many connections.")
            assert inbox == []
        wait_until(lambda: b"<STATUS>OK" in raw.tcp(url, s.msglst()), 60)


def test_the_longest_idle_connection_makes_room(inbox):
    with limited(inbox, connections=2).serve() as url, raw.Peer(url) as a, raw.Peer(url) as b:
        assert [peer.send(HEI).reply().status for peer in (a, b, a)] == [200] * 3
        assert raw.exchange(url, HEI).status == 200
        assert b"200 OK" not in b.rest()
        assert a.send(HEI).reply().status == 200


def test_idle_connections_never_keep_a_caller_out(inbox):
    with limited(inbox, connections=2).serve() as url, ExitStack() as stack:
        for _ in range(10):
            stack.enter_context(raw.Peer(url))
            assert stack.enter_context(raw.Peer(url)).send(HEI).reply().status == 200


def test_a_request_that_crosses_the_closing_is_refused_and_logged(inbox, caplog):
    with limited(inbox, connections=1).serve() as url, raw.Peer(url) as first:
        assert first.send(HEI).reply().status == raw.exchange(url, HEI).status == 200
        assert "Refused" not in caplog.text
        assert first.send(HEI).reply().status == 503
        wait_until(lambda: "limits.connections" in caplog.text, 60)
    assert inbox.texts == ["hei", "hei"]


def test_a_request_in_progress_never_makes_room(inbox, caplog):
    head = raw.head("/", {"Content-Length": 7, "Expect": "100-continue"})
    with limited(inbox, connections=1).serve() as url, raw.Peer(url) as busy:
        assert busy.send(head).reply().status == 100
        for _ in range(3):
            assert raw.tcp(url, HEI).endswith(b"Too many connections.")
        assert busy.send(b"TXT=hei").reply().status == 200
    assert (inbox.texts, caplog.text.count("limits.connections")) == (["hei"], 1)


@pytest.mark.parametrize("interface", ["http", "tcp"])
def test_large_bodies_share_a_budget_that_never_stops_a_small_one(interface):
    entered, release = threading.Event(), threading.Event()

    def on_sms(sms):
        if sms.text == "hold":
            entered.set()
            release.wait(60)

    def wire(text, size):
        body = s.msglst(s.msg(text), " " * size)
        return body if interface == "tcp" else raw.request("/", body, {"Connection": "close"})

    receiver = Receiver(on_sms=on_sms, limits=Limits(body_bytes=10**6, buffered_bytes=10**6))
    with ExitStack() as stack:
        url = stack.enter_context(receiver.serve_tcp() if interface == "tcp" else receiver.serve())
        stack.callback(release.set)
        holder = stack.enter_context(raw.Peer(url)).send(wire("hold", 990_000))
        assert entered.wait(60)
        assert b"Too many large requests" in raw.tcp(url, wire("large", 300_000))
        assert b"<STATUS>OK" in raw.tcp(url, wire("small", 60_000))
        release.set()
        assert b"<STATUS>OK" in holder.rest()
        holder.half_close()
        assert b"<STATUS>OK" in raw.tcp(url, wire("large", 990_000))


def test_closing_lets_a_request_in_progress_finish():
    entered = threading.Event()
    receiver = Receiver(on_sms=lambda _: (entered.set(), threading.Event().wait(0.2)))
    with ExitStack() as stack:
        with receiver.serve() as url:
            peer = stack.enter_context(raw.Peer(url)).send(HEI)
            assert entered.wait(60)
        assert peer.reply().status == 200


def test_an_address_that_cannot_be_used_is_a_settings_error(url):
    for listen, cause in (("8080", "a host and a port"), (url[7:], "cannot listen on")):
        with pytest.raises(SettingsError, match=cause), Receiver().serve(listen):
            pass


def test_a_shared_socket_is_served_until_its_last_host_closes(receiver, inbox):
    bound = socket.create_server(("127.0.0.1", 0))
    with Host(Limits()) as last:
        url = last.http(bound.dup(), receiver.asgi).url
        with Host(Limits()) as first:
            assert first.http(bound, receiver.asgi).url == url
            first.start()
            assert raw.exchange(url, HEI).status == 200
        last.start()
        assert raw.exchange(url, HEI).status == 200
    with pytest.raises(ConnectionRefusedError):
        raw.Peer(url)
