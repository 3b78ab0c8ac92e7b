"""Calling back by each protocol, as raw servers see it."""

import base64
import hashlib
import hmac
import json
from dataclasses import replace
from datetime import UTC, datetime
from urllib.parse import parse_qsl

import pytest
import zeep
from lxml import etree

from pswsoap import (
    DeliveryReport,
    IncomingMms,
    IncomingSms,
    InvalidMessage,
    SettingsError,
    contracts,
)
from pswsoap.adapters import soap
from pswsoap.model import Address, Position
from pswsoap.model.events import OutgoingEvent
from pswsoap.push import BlockingPusher
from pswsoap.settings import Destination, loading
from tests.client.test_batches import leaves, operation_in, schema_of
from tests.push.conftest import KEY, SMS, TAKEN, acknowledgement
from tests.support import stubs
from tests.support.stubs import http

MMS = IncomingMms(
    sender="4790000001", receiver="26112", subject="Bilde", data=b"PK\5\6" + bytes(18)
)
REPORT = DeliveryReport(receiver="4790000001", reference="ref-1", state="DELIVRD")
WHEREABOUTS = {
    "network": "telenor",
    "address": Address.parse("Kari;;Nordmann;Vei 1 & 2;0150;Oslo"),
    "position": Position(*"abcdefghij"),
}

every_protocol = pytest.mark.parametrize("protocol", TAKEN)


@pytest.mark.parametrize(
    ("event", "name", "value"),
    [
        (SMS, "ReceiveSMSMessage", SMS.text),
        (MMS, "ReceiveMMSMessage", base64.b64encode(MMS.data).decode()),
        (REPORT, "ReceiveDeliveryReport", "DELIVRD"),
    ],
    ids=["sms", "mms", "report"],
)
def test_soap_follows_the_receive_wsdl(event, name, value, pushed):
    request = pushed("soap", event)
    assert request.headers["soapaction"] == f'"http://pswin.com/SOAP/Receive/{name}"'
    assert value in leaves(operation_in(request)).values()
    schema_of(contracts.RECEIVE).validate(operation_in(request))


@pytest.fixture(scope="module")
def zeep_client():
    return zeep.Client(str(contracts.RECEIVE.file))


@pytest.mark.parametrize(("version", "port"), [("1.1", "Soap"), ("1.2", "Soap12")])
@pytest.mark.parametrize(
    "event",
    [
        SMS,
        MMS,
        REPORT,
        IncomingSms(),
        replace(SMS, text=" a\r\n\t]]>\"'😀 ", **WHEREABOUTS),
        replace(MMS, **WHEREABOUTS),
        replace(REPORT, delivery_time="2030.05.17 08:00:00"),
    ],
)
def test_a_soap_push_has_the_bytes_that_zeep_writes(event, version, port, zeep_client, pushed):
    operation, parameter = soap.RECEIVE_OPERATIONS[event.kind]
    service = zeep_client.bind("SMSReceive", f"SMSReceive{port}")
    header = etree.Element("{urn:pswsoap}EventId", nsmap={"psw": "urn:pswsoap"})
    header.text = "event-1"
    arguments = {parameter: soap.write_event(event), "_soapheaders": [header]}
    envelope = zeep_client.create_message(service, operation, **arguments)
    request = pushed("soap", event, soap_version=version)
    assert request.body == etree.tostring(envelope, xml_declaration=True, encoding="utf-8")
    schema_of(contracts.RECEIVE).validate(etree.fromstring(request.body).find("{*}Body")[0])


@pytest.mark.parametrize("protocol", ["xml", "tcp"])
@pytest.mark.parametrize(("event", "kind"), [(SMS, "receive"), (REPORT, "report")])
def test_xml_follows_its_dtd(protocol, event, kind, pushed):
    dtd = etree.DTD(str(contracts.FOLDER / f"pswincom_{kind}_request.dtd"))
    dtd.assertValid(etree.fromstring(pushed(protocol, event).body))


def test_xml_is_latin1_with_the_gateways_headers(pushed):
    request = pushed("xml")
    assert b"<TEXT>Bl\xe5b\xe6r &amp; &lt;sukker&gt;</TEXT>" in request.body
    assert request.headers["content-type"] == "application/xml"
    assert request.headers["psw-message-type"] == "MO"
    assert pushed("xml", REPORT).headers["psw-message-type"] == "DR"


def test_a_form_is_latin1(pushed):
    assert b"TXT=Bl%E5b%E6r+%26+%3Csukker%3E" in pushed("form").body


def test_a_form_by_get_adds_to_the_urls_own_query(stub, push):
    server = stub("form-get", http())
    server.url += "in?key=1"
    assert push(server, REPORT) is None
    method, target, _ = server.requests[0].line.split()
    fields = dict(parse_qsl(target.removeprefix("/in?")))
    assert method == "GET"
    assert fields.items() >= {"key": "1", "REF": "ref-1", "STATE": "DELIVRD"}.items()


def test_a_form_cannot_carry_an_mms(stub, push):
    with pytest.raises(InvalidMessage, match=r"(?i)mms"):
        push(stub("form"), MMS)


def test_a_webhook_is_signed(pushed):
    request = pushed("webhook")
    signed = f"event-1.{request.headers['webhook-timestamp']}.".encode() + request.body
    digest = base64.b64encode(hmac.digest(KEY, signed, hashlib.sha256)).decode()
    assert request.headers["webhook-signature"] == f"v1,{digest}"
    assert json.loads(request.body)["data"]["text"] == SMS.text


@pytest.mark.parametrize("protocol", [each for each in TAKEN if each != "tcp"])
def test_headers_carry_the_id_the_tie_and_the_logon(protocol, pushed):
    headers = pushed(protocol, SMS, "ref-1", username="erp", password="blå:1").headers
    assert (headers["pswsoap-event-id"], headers["pswsoap-in-reply-to"]) == ("event-1", "ref-1")
    assert headers["authorization"] == "Basic ZXJwOmJsw6U6MQ=="


@pytest.mark.parametrize(
    ("protocol", "step", "words"),
    [
        ("soap", http(stubs.soap_reply((500, "Busy", ""))), "not 200: Busy"),
        ("soap", http(stubs.fault("Server"), 500), "SOAP server fault"),
        ("soap", http(), "unreadable reply"),
        ("xml", http(), "unreadable reply"),
        ("xml", http(acknowledgement("FAIL")), "STATUS was not OK"),
        ("xml", http(b"<MSGLST/>"), "STATUS was not OK"),
        ("tcp", acknowledgement("FAIL"), "STATUS was not OK"),
        ("tcp", stubs.hang_up, "unreadable reply"),
        ("form", http(status=500), "HTTP 500"),
        ("form-get", http(status=302, Location="/login"), "redirects are not followed"),
        ("webhook", http(status=410), "HTTP 410"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else None,
)
def test_anything_short_of_an_acknowledgement_is_a_failure(protocol, step, words, stub, push):
    assert words in push(stub(protocol, step))


@every_protocol
def test_the_backup_is_called_only_after_a_failure(protocol, stub, push):
    main, backup = stub(protocol, TAKEN[protocol], stubs.reset), stub(protocol, TAKEN[protocol])
    assert (push(main, backup_url=backup.url), len(backup.requests)) == (None, 0)
    assert (push(main, backup_url=backup.url), len(backup.requests)) == (None, 1)


def test_both_failures_are_told_without_the_password(stub, refusing, push):
    server = stub("soap", http(stubs.fault("Client", "hunter2 is wrong"), 500))
    failure = push(server, backup_url=refusing("soap").url, username="erp", password="hunter2")
    assert failure == "SOAP client fault: *** is wrong; backup: no connection: Connection refused"


def test_closing_lets_a_push_that_is_under_way_finish(stub):
    def close_and_take(*_):
        pusher.close()
        return http()

    pusher = BlockingPusher(Destination(protocol="form", url=stub("form", close_and_take).url))
    outgoing = OutgoingEvent(SMS, "event-1", datetime.now(UTC))
    assert [pusher.push(outgoing), pusher.push(outgoing)] == [None, "the pusher was closed"]


def test_a_partners_reply_is_limited_too(stub, push):
    server = stub("form", b"HTTP/1.1 200 OK\r\nContent-Length: 999999999\r\n\r\n")
    assert "larger than" in push(server)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"protocol": "webhook"}, "needs a secret"),
        ({"protocol": "webhook", "secret": "whsec_!"}, "needs a secret"),
        ({"secret": "whsec_AAAA"}, "only a webhook"),
        ({"protocol": "tcp"}, "tcp://host"),
        ({"backup_url": "ftp://127.0.0.1/"}, "starts with https://"),
    ],
)
def test_a_flawed_destination_is_refused(settings, words):
    with pytest.raises(SettingsError, match=words):
        loading.build(Destination, {"url": "http://127.0.0.1/", **settings})
