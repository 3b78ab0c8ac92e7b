"""What pswsoap writes is valid by the schemas and the DTDs, as other programs judge them."""

from contextlib import ExitStack
from functools import cache

import pytest
import xmlschema
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree

from pswsoap import Mms, OtaBookmark, Sms, WapPush, contracts
from pswsoap.adapters import capabilities, xml
from pswsoap.adapters.messages import write_message
from pswsoap.testing import Simulator
from tests.adapters.rig import TO, Inbox, post, pushed, sample, sent
from tests.support import strategies

SOAP_11 = "http://schemas.xmlsoap.org/soap/envelope/"
SOAP_12 = "http://www.w3.org/2003/05/soap-envelope"
a_few = settings(max_examples=10)


@cache
def schema(contract):
    (embedded,) = etree.parse(contract.file).iter("{http://www.w3.org/2001/XMLSchema}schema")
    return xmlschema.XMLSchema(etree.tostring(embedded, encoding="unicode"), allow="none")


@cache
def dtd(name):
    return etree.DTD(str(contracts.FOLDER / f"{name}.dtd"))


def check_envelope(contract, body, version, name):
    envelope = etree.fromstring(body)
    (content,) = envelope.find(f"{{{version}}}Body")
    assert envelope.tag == f"{{{version}}}Envelope"
    assert content.tag == f"{{{contract.namespace}}}{name}"
    schema(contract).validate(content)


def check_call(contract, url, request, operation):
    """The request is valid, and so is the reply to it in each version of SOAP."""
    check_envelope(contract, request, SOAP_11, operation)
    for version in (SOAP_11, SOAP_12):
        reply = post(url, request.replace(SOAP_11.encode(), version.encode()))[1]
        check_envelope(contract, reply, version, f"{operation}Response")


def check_document(name, body):
    dtd(name).assertValid(etree.fromstring(body))


def carried_by(interface, kinds, without=()):
    return st.one_of(
        [
            strategies.messages(kind, {*capabilities.LACKS[kind, interface], *without})
            for kind in kinds
            if interface in capabilities.KINDS[kind]
        ]
    )


@pytest.fixture(scope="module")
def gateway():
    with Simulator("acme", "p&ssørd") as simulator:
        simulator.reject(TO, "Nei <takk> & farvel")
        yield simulator


@pytest.fixture(scope="module")
def inbox():
    with ExitStack() as stack:
        yield Inbox(stack)


@pytest.mark.parametrize(
    ("contract", "operation", "cls", "count"),
    [
        (contracts.SMS, "SendSingleMessage", Sms, 1),
        (contracts.SMS, "SendMessages", Sms, 2),
        (contracts.SMS, "SendSingleWapPush", WapPush, 1),
        (contracts.SMS, "SendMultipleWapPush", WapPush, 2),
        (contracts.MMS, "SendSingleMMSMessage", Mms, 1),
        (contracts.MMS, "SendMMSMessages", Mms, 2),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_submission_and_its_reply_are_valid(gateway, contract, operation, cls, count):
    def check(message):
        check_call(contract, gateway.url(), sent("soap", *[message] * count).body, operation)

    check(sample(cls))  # which has no option set, and is rejected
    kinds = {*capabilities.KINDS} - {"mms", "wap_push"} if cls is Sms else {cls.kind}
    a_few(given(carried_by("soap", sorted(kinds)))(check))()


@pytest.mark.parametrize(
    ("kind", "operation"),
    [
        ("sms", "ReceiveSMSMessage"),
        ("mms", "ReceiveMMSMessage"),
        ("report", "ReceiveDeliveryReport"),
    ],
)
@a_few
@given(data=st.data())
def test_a_callback_and_its_reply_are_valid(inbox, kind, operation, data):
    request, _ = pushed("soap", data.draw(strategies.EVENTS[kind]))
    check_call(contracts.RECEIVE, inbox.url, request.body, operation)


@given(carried_by("xml", capabilities.KINDS), st.integers(0, 2), st.booleans())
def test_a_session_is_valid(message, count, asks):
    body = xml.write_session("acme", "secret", [message] * count, ["qry_balance"] * asks)
    check_document("pswincom_submit", body)


@a_few
@given(st.lists(strategies.verdicts, max_size=3), st.lists(strategies.texts(), max_size=2))
def test_the_reply_to_a_session_is_valid(verdicts, answers):
    ids = ["\x1b<"] * len(verdicts)
    check_document("pswincom_submit_response", xml.write_reply(ids, verdicts, answers))


def test_the_refusal_of_a_session_is_valid():
    check_document("pswincom_submit_response", xml.write_refusal("Feil <passord>"))


@given(strategies.events)
def test_an_xml_callback_is_valid_by_the_dtd_that_it_names(event):
    body = xml.write_callback(event)
    named = etree.fromstring(body).getroottree().docinfo.system_url
    check_document(named.removesuffix(".dtd"), body)


@pytest.mark.parametrize("name", ["pswincom_receive_response", "pswincom_report_response"])
def test_an_acknowledgement_is_valid(name):
    check_document(name, xml.write_acknowledgement([("1", True), ("2", False)]))


@a_few
@given(strategies.messages(OtaBookmark.kind, without=strategies.OPTIONS))
def test_a_bookmark_is_valid(message):
    check_document("characteristic_list", write_message("form", message)["TXT"].encode())


def test_the_validators_do_refuse_an_element_out_of_place():
    request = sent("soap", sample(Sms)).body.replace(b"Tariff", b"TimeToLive")
    with pytest.raises(xmlschema.XMLSchemaValidationError):
        check_envelope(contracts.SMS, request, SOAP_11, "SendSingleMessage")
    with pytest.raises(etree.DocumentInvalid):
        check_document("pswincom_submit", sent("xml", sample(Sms)).body.replace(b"OP>", b"TTL>"))
