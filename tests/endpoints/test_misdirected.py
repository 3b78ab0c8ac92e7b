"""Submissions that are sent to a callback address by mistake."""

from urllib.parse import quote
from xml.sax.saxutils import escape

import pytest

from pswsoap import Client, Outcome, Sms
from pswsoap.adapters.reader import Frame
from tests.support import commands, raw

SECRET = "hemmelig"
LOGON = f"<CLIENT>erp</CLIENT><PW>{SECRET}</PW>"
LISTING = "<MSGLST><MSG><TEXT>Hei</TEXT><SND>26112</SND><RCV>4790000001</RCV></MSG></MSGLST>"
SESSION = f'<?xml version="1.0"?><!-- <a> --><SESSION>{LOGON}{LISTING}</SESSION>'
QUERY = f"<SESSION>{LOGON}<QRYLST><QRY><NAME>qry_balance</NAME></QRY></QRYLST></SESSION>"
SOAP = (
    '<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Body><SendSingleMessage>'
    f"<m><Text>Hei</Text></m><password>{SECRET}</password></SendSingleMessage></s:Body></s:Envelope>"
)
FORM = f"RCV=4790000001&SND=26112&TXT=Hei&USER=erp&PW={SECRET}"
SESSIONS = {
    "whole": SESSION.encode(),
    "no messages": QUERY.encode(),
    "logon last": f"<SESSION>{LISTING}{LOGON}</SESSION>".encode(),
    "lower case": SESSION.lower().encode(),
    "broken": SESSION.replace("</CLIENT>", "").encode(),
    "UTF-16": SESSION.encode("utf-16"),
    "UTF-16, broken": QUERY.replace("</PW>", "").encode("utf-16-be"),
    "wrong root": LISTING.replace("<MSG>", f"{LOGON}<MSG>").encode(),
}
OTHERS = {
    "SOAP": SOAP.encode(),
    "SOAP, cut": SOAP[:-30].encode(),
    "form": FORM.encode(),
    "form, UTF-16": FORM.encode("utf-16"),
    "session in a form": f"xml={quote(SESSION)}".encode(),
}
PATHS = ["/", "/callbacks/xml", "/callbacks/form", "/SOAP/Receive.asmx"]


@pytest.mark.parametrize("body", (SESSIONS | OTHERS).values(), ids=SESSIONS | OTHERS)
def test_over_http_it_is_refused_by_name_at_every_path(url, inbox, caplog, body):
    for path in PATHS:
        reply = raw.post(url + path, body)
        assert b"takes only incoming messages" in reply.body, path
        assert reply.status == (500 if b":Fault>" in reply.body else 400), path
    assert (inbox, inbox.unreadable) == ([], [])
    assert "at a callback address" in caplog.text
    assert SECRET not in caplog.text


def test_a_form_in_the_url_is_refused(url, inbox):
    assert "a form submission" in raw.get(f"{url}/callbacks/form?{FORM}").text
    assert (inbox, inbox.unreadable) == ([], [])


@pytest.mark.parametrize("body", SESSIONS.values(), ids=SESSIONS)
def test_over_tcp_it_is_refused_by_name(tcp_url, inbox, body):
    assert b"<LOGON>FAIL</LOGON><REASON>This is an XML SESSION" in raw.tcp(tcp_url, body)
    assert (inbox, inbox.unreadable) == ([], [])


@pytest.mark.parametrize("text", [SESSION, QUERY])
def test_a_session_ends_at_its_own_end_tag(text):
    frame = Frame("MSGLST", 10_000)
    assert [frame.feed(bytes([byte])) for byte in text.encode()].index(True) == len(text) - 1


@pytest.mark.parametrize("words", [SESSION, SOAP, FORM])
def test_a_persons_text_may_hold_the_same_words(url, tcp_url, inbox, words):
    for text in (escape(words), f"<![CDATA[{words}]]>"):
        raw.tcp(tcp_url, LISTING.replace("Hei", text).encode())
    raw.post(url, f"SND=4790000001&RCV=26112&TXT={quote(words, safe='')}".encode())
    assert inbox.texts == [words] * 3
    broken = LISTING.replace("Hei", escape(words)).removesuffix("</MSG></MSGLST>").encode()
    raw.post(url + "/callbacks/xml", broken)
    assert [body for body, _ in inbox.unreadable] == [broken]


def test_a_callback_with_a_password_in_its_url_is_taken_without_it(url, inbox):
    address = f"{url}/callbacks/form?user=gateway&pw={SECRET}"
    mislabelled = {"Content-Type": "application/x-www-form-urlencoded; charset=utf-8"}
    raw.post(address, b"ID=1&SND=4790000001&RCV=26112&TXT=bl%E5", mislabelled)
    raw.post(address, b"ID=1")
    (event,) = inbox
    assert (event.text, bool(event.repairs), bool(event.original)) == ("blå", True, False)
    assert [body for body, _ in inbox.unreadable] == [b"user=gateway&pw=&ID=1"]


def test_the_service_stores_nothing_and_a_client_knows_that_nothing_was_sent(store_url):
    commands.write_config(
        server={"listen": "127.0.0.1:0"},
        store={"url": store_url},
        callbacks={"tcp_listen": "127.0.0.1:0"},
    )
    with commands.serve() as service:
        urls = dict(zip(("xml", "form", "soap"), (service.url + p for p in PATHS[1:]), strict=True))
        for transport, url in {**urls, "tcp": service.tcp_url}.items():
            with Client("erp", SECRET, routes=[{"transport": transport, "url": url}]) as client:
                (result,) = client.send_many([Sms("4790000001", "Hei", sender="26112")])
            assert result.outcome is Outcome.NOT_SENT, transport
        assert service.stop() == 0
    assert SECRET not in service.output
    assert commands.rows("inbox", "unreadable") == commands.rows("inbox") == []
