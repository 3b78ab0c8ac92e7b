"""Versions, mustUnderstand and WS-Addressing."""

import pytest
from lxml import etree

from pswsoap import contracts
from tests.adapters.reader import samples as s
from tests.adapters.reader.samples import SOAP_11, SOAP_12
from tests.endpoints import headers as h
from tests.endpoints.answers import blocks, codes, fault, qname
from tests.support import raw

LOGON = "<username>demo</username><password>demo</password>"
ROLES = f"{SOAP_12}/role"
both_versions = pytest.mark.parametrize("version", [SOAP_11, SOAP_12], ids=["1.1", "1.2"])
both_namespaces = pytest.mark.parametrize("namespace", [h.W3C, h.DRAFT], ids=["2005", "2004"])


@pytest.fixture
def send(simulator):
    return lambda *given, logon=LOGON, **options: raw.post(
        simulator.url(), h.sms(*given, logon=logon, **options)
    )


def sequence(attributes='soap:mustUnderstand="1"'):
    return f'<r:Sequence xmlns:r="urn:reliable" {attributes}/>'


def addresses(reply, namespace):
    names = ((etree.QName(block), block.text) for block in blocks(reply))
    return {name.localname: text for name, text in names if name.namespace == namespace}


@pytest.mark.parametrize(
    ("version", "attributes"),
    [
        (SOAP_11, 'soap:mustUnderstand="1"'),
        (
            SOAP_11,
            'soap:mustUnderstand="1" soap:actor="http://schemas.xmlsoap.org/soap/actor/next"',
        ),
        (SOAP_12, 'soap:mustUnderstand="true"'),
        (SOAP_12, f'soap:mustUnderstand="1" soap:role="{ROLES}/next"'),
        (SOAP_12, f'soap:mustUnderstand=" true " soap:role="{ROLES}/ultimateReceiver"'),
    ],
)
def test_a_mandatory_header_that_is_unknown_stops_the_request(send, simulator, version, attributes):
    reply = send(sequence(attributes), version=version)
    code, words = fault(reply, version)
    assert (code, "{urn:reliable}Sequence" in words) == ("MustUnderstand", True)
    named = [qname(block, block.get("qname")) for block in blocks(reply)]
    assert named == ["{urn:reliable}Sequence"] * (version == SOAP_12)
    assert not simulator.accepted


@pytest.mark.parametrize(
    ("version", "block"),
    [
        (SOAP_11, sequence("")),
        (SOAP_11, sequence('soap:mustUnderstand="0"')),
        (SOAP_11, sequence('soap:mustUnderstand="1" soap:actor="urn:proxy"')),
        (SOAP_11, h.security(h.token("proxy"), attributes='soap:actor="urn:proxy"')),
        (SOAP_11, f"<Outer>{sequence()}</Outer>"),
        (SOAP_11, '<IdempotencyKey xmlns="urn:pswsoap" soap:mustUnderstand="1">1</IdempotencyKey>'),
        (SOAP_12, sequence('soap:mustUnderstand="false"')),
        (SOAP_12, sequence(f'soap:mustUnderstand="true" soap:role="{ROLES}/none"')),
    ],
    ids=range(8),
)
def test_a_header_that_is_optional_known_or_for_another_does_not(send, version, block):
    assert codes(send(block, version=version), version, contracts.SMS) == [200]


def test_an_unknown_version_is_told_which_there_are(send, simulator):
    reply = send(version="http://www.w3.org/2001/12/soap-envelope")
    assert fault(reply)[0] == "VersionMismatch"
    (upgrade,) = blocks(reply)
    offered = [qname(each, each.get("qname")) for each in upgrade]
    assert offered == [f"{{{SOAP_12}}}Envelope", f"{{{SOAP_11}}}Envelope"]
    assert not simulator.accepted


@pytest.mark.parametrize(
    ("options", "code"),
    [({"header": h.header(sequence())}, "MustUnderstand"), ({"version": "v"}, "VersionMismatch")],
)
def test_a_callback_that_is_refused_for_its_envelope_is_kept(url, inbox, options, code):
    body = s.soap_sms(**options)
    assert fault(raw.post(url, body))[0] == code
    assert (inbox, [original for original, _ in inbox.unreadable]) == ([], [body])


@both_versions
@both_namespaces
def test_an_answer_is_addressed_as_its_request_was(send, version, namespace):
    reply = send(h.addressing(namespace, MessageID="urn:a&amp;b"), version=version)
    assert codes(reply, version, contracts.SMS) == [200]
    found = addresses(reply, namespace)
    assert (found["Action"], found["RelatesTo"]) == ("urn:x/SendResponse", "urn:a&b")
    assert found["To"].endswith("/anonymous")


@both_versions
@pytest.mark.parametrize(("namespace", "action"), [(h.W3C, "soap/fault"), (h.DRAFT, "fault")])
@pytest.mark.parametrize(
    ("block", "logon"), [("", ""), (sequence(), LOGON)], ids=["logon", "header"]
)
def test_so_is_a_fault(send, version, namespace, action, block, logon):
    reply = send(h.addressing(namespace), block, logon=logon, version=version)
    assert fault(reply, version)
    found = addresses(reply, namespace)
    assert (found["Action"], found["RelatesTo"]) == (f"{namespace}/{action}", "urn:uuid:1")


def test_with_no_action_the_operation_names_the_answer(url):
    block = f'<MessageID xmlns="{h.W3C}">1</MessageID>'
    reply = raw.post(url, s.soap_report(header=h.header(block)))
    assert addresses(reply, h.W3C)["Action"] == f"{s.RECEIVE}/ReceiveDeliveryReportResponse"


def test_reference_parameters_come_back(send):
    reply_to = (
        f"<a:Address>{h.W3C}/anonymous</a:Address>"
        '<a:ReferenceParameters><Flow xmlns="urn:esb">7</Flow></a:ReferenceParameters>'
    )
    flow = blocks(send(h.addressing(h.W3C, ReplyTo=reply_to)))[-1]
    assert (flow.tag, flow.text) == ("{urn:esb}Flow", "7")
    assert flow.attrib == {f"{{{h.W3C}}}IsReferenceParameter": "true"}


@both_namespaces
def test_a_caller_that_would_wait_elsewhere_sends_nothing(send, simulator, namespace):
    code, words = fault(send(h.addressing(namespace, ReplyTo="<a:Address>urn:queue</a:Address>")))
    assert (code.startswith(f"{{{namespace}}}"), "ReplyTo is 'urn:queue'" in words) == (True, True)
    assert not simulator.accepted
