"""Receivers with ways of their own: what they acknowledge with, and the bytes that they expect."""

import json
from urllib.parse import parse_qsl

import pytest
from lxml import etree
from standardwebhooks import Webhook

from pswsoap import IncomingSms, contracts
from pswsoap.adapters import client_references, xml
from pswsoap.adapters.reader import read_document
from pswsoap.model.records import event_from_record, to_record
from tests.push.conftest import SMS, TAKEN
from tests.support import stubs
from tests.support.stubs import http

BERRIES = IncomingSms(sender="4790000001", receiver="26112", text="Blåbær 😀")
ADVICE = 'set accept = "http"'
WSA = "{http://www.w3.org/2005/08/addressing}"


@pytest.mark.parametrize("protocol", ["soap", "xml"])
@pytest.mark.parametrize(
    "reply", [http(), http(status=202), http(stubs.envelope(""))], ids=["200", "202", "envelope"]
)
def test_an_empty_answer_counts_only_under_the_setting_that_its_error_names(
    protocol, reply, stub, push
):
    server = stub(protocol, reply)
    assert ADVICE in push(server)
    assert push(server, accept="http") is None


@pytest.mark.parametrize(
    ("protocol", "step"),
    [
        ("soap", http(stubs.soap_reply((500, "Busy", "")))),
        ("soap", http(b"<html>Log in</html>")),
        ("soap", http(status=500)),
        ("tcp", stubs.hang_up),
    ],
    ids=["refusal", "page", "500", "tcp"],
)
def test_other_failures_do_not_advise_it(protocol, step, stub, push):
    assert ADVICE not in push(stub(protocol, step))


def test_accepting_http_still_tells_of_a_fault(stub, push):
    server = stub("soap", http(stubs.fault("Server", "No queue"), 500))
    assert push(server, accept="http") == "SOAP server fault: No queue"


@pytest.mark.parametrize("protocol", ["xml", "tcp"])
@pytest.mark.parametrize(
    ("content", "is_taken"),
    [
        ("<ID>1</ID><STATUS>OK</STATUS>", True),
        ("<ID>1</ID><STATUS>FAIL</STATUS>", False),
        ("<LOGON>OK</LOGON>", False),
    ],
)
def test_a_session_can_acknowledge(protocol, content, is_taken, stub, push):
    document = f"<SESSION>{content}</SESSION>".encode()
    failure = push(stub(protocol, document if protocol == "tcp" else http(document)))
    assert failure == (None if is_taken else "the acknowledgement's STATUS was not OK")


def test_a_form_stays_latin1_and_loses_nothing(pushed):
    request = pushed("form", BERRIES)
    assert request.headers["content-type"] == "application/x-www-form-urlencoded"
    assert request.form["TXT"] == "Blåbær &#128512;"
    assert dict(parse_qsl(request.form["UTF8"]))["TXT"] == BERRIES.text
    assert pushed("form").form.keys() == {"ID", "TXT", "SND", "RCV"}


@pytest.mark.parametrize("event", [SMS, BERRIES], ids=["latin-1", "emoji"])
def test_a_form_can_be_utf8(event, pushed):
    request = pushed("form", event, charset="utf-8")
    assert request.headers["content-type"] == "application/x-www-form-urlencoded; charset=utf-8"
    assert dict(parse_qsl(request.body.decode()))["TXT"] == event.text


def test_an_emoji_leaves_the_rest_of_xml_as_it_was(pushed):
    assert b"<TEXT>Bl\xe5b\xe6r &#128512;</TEXT>" in pushed("xml", BERRIES).body


@pytest.mark.parametrize(
    "position",
    [
        b"<STATUS>OK</STATUS><INFO></INFO><POS><LONGITUDE>10,75</LONGITUDE>"
        b"<LATITUDE>59,91</LATITUDE><RADIUS>500</RADIUS><COUNCIL>Oslo</COUNCIL>"
        b"<COUNCILNUMBER>0301</COUNCILNUMBER><PLACE></PLACE></POS>",
        b"<STATUS>FAIL</STATUS><INFO>Ikke p\xe5 nett</INFO>",
        b"<STATUS>OK</STATUS><INFO></INFO>",
    ],
    ids=["empty place", "failed", "nothing found"],
)
def test_a_position_is_passed_on_whole(position, pushed):
    message = b"<ID>1</ID><TEXT>Hei</TEXT><SND>4790000001</SND><RCV>26112</RCV>"
    callback = b"<MSGLST><MSG>%b<POSITION>%b</POSITION></MSG></MSGLST>" % (message, position)
    (read,) = xml.read_callbacks(read_document(callback, ""), callback, 1)
    body = pushed("xml", event_from_record(to_record(read.event))).body
    assert body.endswith(callback)
    dtd = etree.DTD(str(contracts.FOLDER / "pswincom_receive_request.dtd"))
    dtd.assertValid(etree.fromstring(body))


def test_soap_can_be_1_2(stub, push):
    reply = stubs.soap_reply((200, "OK", "")).replace(
        b"http://schemas.xmlsoap.org/soap/envelope/", b"http://www.w3.org/2003/05/soap-envelope"
    )
    server = stub("soap", http(reply), http(stubs.fault_12("Receiver"), 500))
    assert push(server, soap_version="1.2") is None
    assert push(server, soap_version="1.2") == "SOAP server fault: It went wrong."
    request = server.requests[0]
    assert etree.fromstring(request.body).tag == "{http://www.w3.org/2003/05/soap-envelope}Envelope"
    assert request.headers["content-type"] == (
        'application/soap+xml; charset=utf-8; action="http://pswin.com/SOAP/Receive/ReceiveSMSMessage"'
    )


def test_either_secret_verifies_a_webhook_during_a_rotation(pushed):
    secrets = {"secret": "whsec_" + "A" * 32, "old_secret": "whsec_" + "B" * 32}
    request = pushed("webhook", **secrets)
    for secret in secrets.values():
        assert Webhook(secret).verify(request.body, request.headers)["type"] == "sms.received"


ECHO = "https://user:secret@script.example/echo?key=abc&TXT=Hei"


@pytest.mark.parametrize("protocol", ["soap", "xml", "form", "form-get", "webhook"])
@pytest.mark.parametrize("status", [302, 303])
def test_a_redirect_counts_only_under_the_setting_that_its_error_names(
    protocol, status, stub, push
):
    server = stub(protocol, http(status=status, Location=ECHO))
    for accept in ("contract", "http"):
        assert push(server, accept=accept).endswith(
            "; its Location is https://script.example/echo?…. "
            'If that means acknowledged, set accept = "redirect"'
        )
    assert push(server, accept="redirect") is None
    assert len(server.requests) == 3
    assert push(stub(protocol, http(status=202)), accept="redirect") is None


@pytest.mark.parametrize(
    ("status", "location", "shown"),
    [
        (301, "/new", "/new"),
        (307, "/new", "/new"),
        (302, "/error?aspxerrorpath=/sms", "/error?…"),
        (304, "", "missing"),
    ],
)
def test_a_move_or_an_error_page_is_never_taken(status, location, shown, stub, push):
    server = stub("form", http(status=status, Location=location))
    assert push(server, accept="redirect").endswith(f"; its Location is {shown}")


def blocks(request):
    header = etree.fromstring(request.body).iterfind("{*}Header/*")
    return {block.tag: block.text for block in header}


@pytest.mark.parametrize("version", ["1.1", "1.2"])
def test_addressing_names_the_url_that_is_called(version, stub, push):
    down, backup = stub("soap", http(status=500)), stub("soap", TAKEN["soap"])
    assert push(down, addressing=True, backup_url=backup.url, soap_version=version) is None
    for server in (down, backup):
        found = blocks(server.requests[0])
        assert found[f"{WSA}Action"] == "http://pswin.com/SOAP/Receive/ReceiveSMSMessage"
        assert found[f"{WSA}To"] == server.url
        assert found[f"{WSA}MessageID"].startswith("urn:uuid:")


def test_a_soap_push_has_only_the_headers_that_it_has_values_for(pushed):
    assert blocks(pushed("soap")) == {"{urn:pswsoap}EventId": "event-1"}
    assert b"mustUnderstand" not in pushed("soap", SMS, "r1", "mine").body


@pytest.mark.parametrize("reference", ["A-1042", "<a>&b=c  %41+\"'", "UTF-8''a", "å😀" * 100])
def test_a_client_reference_arrives_unaltered_by_each_protocol(reference, pushed):
    requests = {protocol: pushed(protocol, SMS, "r1", reference) for protocol in TAKEN}
    for protocol in TAKEN.keys() - {"tcp"}:
        value = requests[protocol].headers["pswsoap-client-reference"]
        assert value.isascii()
        assert client_references.read_header(value) == reference
    assert blocks(requests["soap"]) == {
        "{urn:pswsoap}EventId": "event-1",
        "{urn:pswsoap}ClientReference": reference,
        "{urn:pswsoap}InReplyTo": "r1",
    }
    assert json.loads(requests["webhook"].body)["data"]["client_reference"] == reference
    form = requests["form"].form
    assert dict(parse_qsl(form.get("UTF8", "")) or form)["METADATA.CLIENT_REFERENCE"] == reference
    (callback,) = xml.read_callbacks(read_document(requests["tcp"].body, ""), b"", 1)
    assert callback.event.metadata["CLIENT_REFERENCE"] == reference
