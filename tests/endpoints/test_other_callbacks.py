"""Callbacks by XML, TCP and form."""

import base64
import socket
import struct

import pytest

from pswsoap import DeliveryReport, IncomingSms, Position
from pswsoap.testing import wait_until
from tests.adapters.reader import samples as s
from tests.endpoints.answers import statuses
from tests.support import raw

REPORT = "<MSG><ID>7</ID><REF>A1</REF><RCV>4790000001</RCV><STATE>DELIVRD</STATE></MSG>"


@pytest.fixture(params=["http", "tcp"])
def send_xml(request):
    if request.param == "tcp":
        url = request.getfixturevalue("tcp_url")
        return lambda body: raw.tcp(url, body)
    url = request.getfixturevalue("url") + "/callbacks/xml"
    return lambda body: raw.post(url, body, {"Content-Type": "application/xml"}).body


@pytest.fixture(params=["post", "get", "post with a query"])
def send_form(request, url):
    return {
        "post": lambda form: raw.post(f"{url}/callbacks/form", form),
        "get": lambda form: raw.get(f"{url}/callbacks/form?{form.decode()}"),
        "post with a query": lambda form: raw.post(f"{url}/callbacks/form?{form.decode()}"),
    }[request.param]


def test_a_message_with_every_optional_part_is_read_in_full(send_xml, inbox):
    more = (
        "<NET>242:1</NET><ADDRESS>;;;Gata 1;0150;Oslo;03;01</ADDRESS><POSITION><STATUS>OK</STATUS>"
        "<INFO></INFO><POS><LONGITUDE>10,7500</LONGITUDE><COUNTRY>Oslo</COUNTRY></POS></POSITION>"
        '<METADATA><DATA KEY="REFERENCE" VALUE="0A1B"></DATA></METADATA>'
    )
    assert statuses(send_xml(s.msglst(s.msg("Blåbær", more=more)))) == [("1", "OK")]
    (sms,) = inbox
    assert (sms.text, sms.sender, sms.receiver) == ("Blåbær", "4790000001", "26112")
    assert (sms.network, sms.address.street, sms.reference) == ("242:1", "Gata 1", "0A1B")
    assert (sms.position, sms.repaired) == (Position(longitude="10,7500", county="Oslo"), False)


def test_each_message_of_a_list_has_its_own_status(send_xml, inbox):
    data = s.archive({"a.txt": b"hei"})
    mms = s.msg("Se", 4, f"<MMSFILE>{base64.encodebytes(data).decode()}</MMSFILE>")
    body = s.msglst(s.msg("JA"), s.msg("boom", 2), s.msg("a<b/>", 3), mms, REPORT, s.msg("JA"))
    assert statuses(send_xml(body)) == [
        *[("1", "OK"), ("2", "FAIL"), ("3", "FAIL")],
        *[("4", "OK"), ("7", "OK"), ("1", "OK")],
    ]
    assert [event.kind for event in inbox] == ["sms", "mms", "report", "sms"]
    assert inbox[1].data == data
    assert [original for original, _ in inbox.unreadable] == [body]


def test_xml_that_no_handler_took_is_not_200(url):
    reply = raw.post(f"{url}/callbacks/xml", s.msglst(s.msg("boom")))
    assert (reply.status, statuses(reply.body)) == (503, [("1", "FAIL")])


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"<MSGLST></MSGLST>", b"holds no MSG"),
        (b"<MSGLST><MSG></MSGLST>", b"not well-formed"),
        (s.msglst(s.msg(more="<METADATA><DATA KEY='a'/></METADATA>" * 2)), b"given twice"),
    ],
)
def test_unreadable_xml_is_refused_with_the_cause_and_kept(send_xml, inbox, body, cause):
    assert cause in send_xml(body)
    assert (inbox, inbox.unreadable[0][0]) == ([], body)


@pytest.mark.parametrize("tail", [b"", b"\0", b"\r\n"])
def test_tcp_is_answered_at_the_end_tag_whatever_follows(tcp_url, inbox, tail):
    with raw.Peer(tcp_url) as peer:
        for byte in s.msglst()[:-1]:
            peer.send(bytes([byte]))
        assert statuses(peer.send(b">" + tail).rest()) == [("1", "OK")]
    assert inbox.texts == ["hei"]


def test_a_tcp_document_that_is_cut_short_is_kept_and_not_handled(tcp_url, inbox):
    with raw.Peer(tcp_url) as peer:
        assert b"not well-formed" in peer.send(s.msglst()[:-3]).half_close().rest()
    assert (inbox, inbox.unreadable[0][0]) == ([], s.msglst()[:-3])


def test_a_tcp_peer_that_resets_is_no_error(receiver, inbox, caplog):
    with receiver.serve_tcp() as url:
        for body in (b"", s.msglst()[:50], s.msglst()):
            with raw.Peer(url) as peer:
                peer.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                peer.send(body)
        raw.tcp(url, s.msglst(s.msg("sist")))
        wait_until(lambda: "sist" in inbox.texts)
    assert [record for record in caplog.records if record.levelname == "ERROR"] == []


def test_a_form_message_and_a_form_report_get_an_empty_200(send_form, inbox):
    for form in (s.FORM, b"ID=1&RCV=4790000001&REF=A1&STATE=UNDELIV"):
        reply = send_form(form)
        assert (reply.status, reply.body) == (200, b"")
    assert inbox == [
        IncomingSms(
            sender="4790000001", receiver="26112", network="242:1", text="Blåbær til salgs"
        ),
        DeliveryReport(receiver="4790000001", reference="A1", state="UNDELIV"),
    ]


@pytest.mark.parametrize(
    ("form", "status"),
    [(b"TXT=boom", 503), (b"REF=boom&STATE=DELIVRD", 503), (b"SND=1", 400), (b"TXT=a&b", 400)],
)
def test_a_form_that_was_not_taken_is_not_200(send_form, inbox, form, status):
    assert (send_form(form).status, inbox) == (status, [])
    assert [original for original, _ in inbox.unreadable] == [form] * (status == 400)


@pytest.mark.parametrize("method", ["HEAD", "PUT", "OPTIONS"])
def test_only_get_and_post_deliver(url, inbox, method):
    with raw.Peer(url) as peer:
        peer.send(raw.head("/callbacks/form?TXT=hei", {"Connection": "close"}, method))
        assert (peer.reply().status, inbox) == (405, [])
