"""The table of outcomes on every transport, beside a second route that would take the message."""

import gzip
import tracemalloc

import pytest

from pswsoap import Limits
from tests.client.conftest import HELLO, TO, numbered, outcomes, trail
from tests.support import stubs
from tests.support.stubs import OVER_HTTP, REFUSED_LOGON, TRANSPORTS, fault, framed, http, then

every_transport = pytest.mark.parametrize("transport", TRANSPORTS)
over_http = pytest.mark.parametrize("transport", OVER_HTTP)

PAGE = b"<!DOCTYPE html><html><head><title>200 OK</title></head><body><p>Welcome</body></html>"
OPEN_ENDED = b"HTTP/1.1 200 OK\r\nContent-Type: text/xml\r\n\r\n"
ENVOY = "upstream connect error or disconnect/reset before headers."
ERROR_PAGE = "/Error.aspx?AspxErrorPath=/SOAP/SMS.asmx"


def unavailable(words):
    return http(words.encode(), 503, "text/plain")


@pytest.fixture
def first_attempt(stub, client):
    """Send by a route, and hold the failover to its outcome: onward if not_sent, else never."""

    def send(route, **settings):
        spare = stub("xml")
        result = client(route, spare, **settings).send(HELLO)
        first = result.attempts[0]
        if first.outcome == "not_sent":
            assert (result.outcome, result.reference) == ("accepted", f"ref-{TO}")
            assert spare.batches == [[TO]]
        else:
            assert (result.outcome, result.detail) == (first.outcome, first.detail)
            assert not any(spare.batches)
        assert len(getattr(route, "requests", ())) <= 1
        return first

    return send


@pytest.fixture
def stalled(first_attempt, stub, clock):
    """Let the deadline pass once the request has arrived, while a step keeps bytes coming."""

    def send(transport, head, piece):
        def stall(server, sock, request):
            sock.sendall(head + piece)
            for _ in range(4):  # no one pause is as long as the timeout
                clock.skip(9)
                sock.sendall(piece)
            return stubs.endless(piece, 0.01)(server, sock, request)

        return first_attempt(stub(transport, stall), timeout=30)

    return send


@every_transport
def test_an_accepted_message_has_its_reference(transport, stub, client):
    server = stub(transport)
    result = client(server).send(HELLO)
    assert (result.receiver, result.outcome, result.reference) == (TO, "accepted", f"ref-{TO}")
    assert (result.transport, result.attempts[0].url) == (transport, server.url)
    assert result.accepted


@every_transport
def test_a_rejection_stops_and_passes_the_reason_on(transport, stub, first_attempt):
    attempt = first_attempt(
        stub(transport, framed(transport, stubs.rejection(transport, "Barred")))
    )
    assert (attempt.outcome, attempt.detail) == ("rejected", "Barred")


@every_transport
def test_a_refused_connection_is_not_sent(transport, refusing, first_attempt):
    attempt = first_attempt(refusing(transport))
    assert (attempt.outcome, attempt.detail) == ("not_sent", "no connection: Connection refused")


@over_http
@pytest.mark.parametrize("status", [301, 302, 307, 308])
def test_a_redirect_is_not_followed(transport, status, stub, first_attempt):
    elsewhere = stub(transport)
    attempt = first_attempt(stub(transport, http(status=status, Location=elsewhere.url)))
    assert attempt.outcome == "not_sent"
    assert attempt.detail == f"HTTP {status}; redirects are not followed"
    assert elsewhere.sockets == []


@over_http
@pytest.mark.parametrize("status", [400, 403, 404, 413, 429, 503])
def test_a_status_that_proves_refusal_is_not_sent(transport, status, stub, first_attempt):
    attempt = first_attempt(stub(transport, http(PAGE, status, "text/html", Retry_After=0)))
    assert (attempt.outcome, attempt.detail) == ("not_sent", f"HTTP {status}")


@over_http
@pytest.mark.parametrize(
    ("reply", "words"),
    [
        (http(status=303, Location="/done"), "HTTP 303"),
        (http(status=302, Location=ERROR_PAGE), "error page"),
        (http(status=302, Location="/Login?ReturnUrl=%2fE%3faspxerrorpath%3d%2f"), "error page"),
        (http(PAGE, 302, "text/html", Location=ERROR_PAGE)[:-9], "after sending"),
        (http(fault("VersionMismatch"), 303), "HTTP 303"),
        (unavailable(ENVOY), "reset"),
        (unavailable(f"{ENVOY} reset reason: connection termination"), "reset"),
        (unavailable(f"{ENVOY} reset reason: remote reset"), "reset"),
        (unavailable(f"{ENVOY} retried and the latest reset reason: connection failure"), "reset"),
        (unavailable(f"{ENVOY} reset reason: connection termination")[:-9], "after sending"),
        (http(b"<p>Read Error: (104) Connection reset by peer</p>", 503, "text/html"), "reset"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else None,
)
def test_an_answer_that_can_follow_the_work_is_unknown(
    transport, reply, words, stub, first_attempt
):
    attempt = first_attempt(stub(transport, then(reply, stubs.hang_up)))
    assert attempt.outcome == "unknown"
    assert words in attempt.detail


@over_http
@pytest.mark.parametrize(
    "words",
    [
        "no healthy upstream",
        "Down for maintenance. Password reset is unavailable too.",
        f"{ENVOY} reset reason: overflow",
        f"{ENVOY} reset reason: connection timeout",
        f"{ENVOY} reset reason: connection failure",
        f"{ENVOY} reset reason: remote connection failure, transport failure reason: "
        "TLS error: Connection reset by peer",
    ],
)
def test_a_proxy_that_forwarded_nothing_is_not_sent(transport, words, stub, first_attempt):
    assert first_attempt(stub(transport, unavailable(words))).outcome == "not_sent"


@over_http
def test_a_refusal_counts_even_if_its_page_is_cut_off(transport, stub, first_attempt):
    server = stub(transport, then(http(PAGE, 503)[:-9], stubs.hang_up))
    assert first_attempt(server).outcome == "not_sent"


@over_http
@pytest.mark.parametrize("status", [500, 502, 504])
def test_any_other_server_error_is_unknown(transport, status, stub, first_attempt):
    attempt = first_attempt(stub(transport, http(PAGE, status, "text/html")))
    assert (attempt.outcome, attempt.detail) == ("unknown", f"HTTP {status}")


@pytest.mark.parametrize(
    ("reply", "outcome", "words"),
    [
        (http(fault("Client"), 500), "unknown", "SOAP client fault: It went wrong."),
        (http(fault("Client.Authentication"), 500), "unknown", "SOAP client fault"),
        (http(fault("Client"), 200), "unknown", "SOAP client fault"),
        (http(fault("Client"), 502), "unknown", "HTTP 502"),
        (http(fault("Server"), 500), "unknown", "SOAP server fault: It went wrong."),
        (http(fault("Server"), 200), "unknown", "SOAP server fault"),
        (http(fault("Server"), 503), "unknown", "SOAP server fault"),
        (http(fault("Homemade"), 500), "unknown", "SOAP client fault"),
        (http(stubs.soap_reply((500, "Try later", ""))), "not_sent", "Try later"),
        (http(stubs.soap_reply((201, "Queued", ""))), "unknown", "201"),
        (http(stubs.soap_reply((500, "Try later", "")), 504), "unknown", "HTTP 504"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else None,
)
def test_soap_faults_and_codes(reply, outcome, words, stub, first_attempt):
    attempt = first_attempt(stub("soap", reply))
    assert attempt.outcome == outcome
    assert words in attempt.detail


@every_transport
@pytest.mark.parametrize("step", [stubs.reset, stubs.hang_up])
def test_a_connection_lost_after_sending_is_unknown(transport, step, stub, first_attempt):
    assert first_attempt(stub(transport, step)).outcome == "unknown"


@every_transport
def test_a_reply_that_is_cut_off_is_unknown(transport, stub, first_attempt):
    whole = framed(transport, stubs.acceptance(transport, [TO]))
    assert first_attempt(stub(transport, then(whole[:-5], stubs.hang_up))).outcome == "unknown"


@every_transport
def test_a_gateway_that_never_answers_is_unknown(transport, stub, first_attempt, impatient):
    attempt = first_attempt(stub(transport, stubs.hang))
    assert (attempt.outcome, attempt.detail) == ("unknown", "no whole reply within 30 seconds")


def test_the_timeout_holds_on_the_real_clock(stub, first_attempt):
    attempt = first_attempt(stub("xml", then(OPEN_ENDED, stubs.endless(b" ", 0.1))), timeout=1.5)
    assert (attempt.outcome, attempt.detail) == ("unknown", "no whole reply within 1.5 seconds")


@every_transport
def test_a_trickling_body_is_unknown_when_the_time_is_up(transport, stalled):
    attempt = stalled(transport, b"<SESSION>" if transport == "tcp" else OPEN_ENDED, b" ")
    assert (attempt.outcome, attempt.detail) == ("unknown", "no whole reply within 30 seconds")


@pytest.mark.parametrize(
    ("head", "piece"),
    [(b"HTTP/1.1 200 OK\r\nServer: ", b"x"), (b"", b"HTTP/1.1 102 Processing\r\n\r\n")],
    ids=["a header", "interim replies"],
)
def test_the_deadline_holds_before_the_body_too(head, piece, stalled):
    assert stalled("xml", head, piece).detail == "no whole reply within 30 seconds"


@every_transport
@pytest.mark.parametrize("body", [PAGE, b'{"ok": true}', b"\xff\xd8\xff\xe0", b"    "], ids=repr)
def test_a_reply_from_something_else_is_unknown(transport, body, stub, first_attempt):
    attempt = first_attempt(stub(transport, then(framed(transport, body), stubs.hang_up)))
    assert attempt.outcome == "unknown"
    assert attempt.detail.startswith("unreadable reply")


@over_http
def test_an_answer_that_is_not_http_is_unknown(transport, stub, first_attempt):
    assert first_attempt(stub(transport, b"220 mail ready\r\n")).outcome == "unknown"


@every_transport
def test_latin1_under_a_utf8_label_is_read(transport, stub, first_attempt):
    body = stubs.rejection(transport, "Ugyldig nummer på blåbær").decode().encode("latin-1")
    attempt = first_attempt(stub(transport, framed(transport, body)))
    assert (attempt.outcome, attempt.detail) == ("rejected", "Ugyldig nummer på blåbær")


@pytest.mark.parametrize("transport", ["xml", "tcp"])
def test_a_short_xml_reply_leaves_the_rest_unknown(transport, stub, client):
    spare = stub("xml")
    server = stub(transport, framed(transport, stubs.acceptance(transport, [TO])))
    results = client(server, spare).send_many(numbered(3))
    assert outcomes(results) == ["accepted", "unknown", "unknown"]
    assert [result.reference for result in results] == [f"ref-{TO}", None, None]
    assert spare.sockets == []


@pytest.mark.parametrize("count", [1, 3])
def test_code_500_proves_nothing_when_the_results_cannot_be_lined_up(count, stub, client):
    server = stub("soap", http(stubs.soap_reply(*[(500, "Busy", "")] * count)))
    results = client(server, stub("xml")).send_many(numbered(2))
    assert [trail(result) for result in results] == [[("soap", "unknown")]] * 2


@pytest.mark.parametrize("transport", ["xml", "tcp"])
def test_xml_results_are_matched_by_id_not_by_order(transport, stub, client):
    reply = stubs.xml_reply((3, "OK", "", "third"), (1, "FAIL", "Barred", ""))
    results = client(stub(transport, framed(transport, reply))).send_many(numbered(3))
    assert outcomes(results) == ["rejected", "unknown", "accepted"]
    assert results[2].reference == "third"


@pytest.mark.parametrize("reference", ["9" * 5_000, "a&#10;b"], ids=["huge", "two lines"])
def test_an_absurd_reference_does_not_cost_the_acceptance(reference, stub, client):
    result = client(stub("xml", http(stubs.xml_reply((1, "OK", "", reference))))).send(HELLO)
    assert (result.outcome, result.reference) == ("accepted", None)


@pytest.mark.parametrize(
    ("transport", "reply"),
    [("xml", http(REFUSED_LOGON)), ("tcp", REFUSED_LOGON + b"\0"), ("form", http(status=401))],
    ids=["xml", "tcp", "form"],
)
def test_a_refused_logon_ends_the_whole_call_and_says_so(transport, reply, stub, refusing, client):
    server, spare = stub(transport, reply), stub("xml")
    results = client(refusing("soap"), server, spare, batch_size=2).send_many(numbered(4))
    assert outcomes(results) == ["not_sent"] * 4
    assert [result.detail.count("the gateway refused the credentials") for result in results] == [
        1
    ] * 4
    assert (len(server.requests), spare.sockets) == (1, [])


# Limits on replies


@every_transport
def test_an_endless_reply_is_dropped_at_the_limit(transport, stub, first_attempt):
    head = b"<SESSION>" if transport == "tcp" else OPEN_ENDED
    server = stub(transport, then(head, stubs.endless(b" " * 65_536)))
    attempt = first_attempt(server, limits=Limits(body_bytes=200_000))
    assert attempt.outcome == "unknown"
    assert "larger than 200000 bytes" in attempt.detail


def test_a_reply_that_declares_too_much_is_not_waited_for(stub, first_attempt):
    server = stub("xml", then(b"HTTP/1.1 200 OK\r\nContent-Length: 9999999999\r\n\r\n", stubs.hang))
    assert "larger than 16777216 bytes" in first_attempt(server).detail


def test_a_compressed_reply_is_limited_as_it_unpacks(stub, client):
    server = stub("xml", http(gzip.compress(b" " * 30_000_000, 1), Content_Encoding="gzip"))
    sender = client(server, limits=Limits(body_bytes=200_000))
    tracemalloc.start()
    try:
        result = sender.send(HELLO)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert "larger than 200000 bytes" in result.detail
    assert peak < 10_000_000


def test_endless_headers_are_dropped(stub, first_attempt):
    server = stub("xml", then(b"HTTP/1.1 200 OK\r\n", stubs.endless(b"A: b\r\n" * 100)))
    assert "more than 100 headers" in first_attempt(server).detail


@pytest.mark.parametrize("transport", ["soap", "xml", "tcp"])
def test_a_deeply_nested_reply_is_unknown(transport, stub, first_attempt):
    body = b"<SESSION>" + b"<a>" * 5_000 + b"</a>" * 5_000 + b"</SESSION>"
    assert "nests deeper" in first_attempt(stub(transport, framed(transport, body))).detail


def test_nothing_that_a_reply_points_to_is_fetched_or_expanded(stub, client):
    elsewhere = stub("xml")
    doctype = f'<!DOCTYPE SESSION SYSTEM "{elsewhere.url}a.dtd" [<!ENTITY e "swollen">]>'
    body = stubs.rejection("xml", "No &e;").replace(b"\r\n", doctype.encode())
    result = client(stub("xml", http(body))).send(HELLO)
    assert result.outcome == "unknown"
    assert "entit" in result.detail
    assert "swollen" not in result.detail
    assert elsewhere.sockets == []
