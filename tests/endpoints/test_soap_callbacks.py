import base64
import gc

import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree

from pswsoap import DeliveryReport, IncomingMms, IncomingSms, Position
from pswsoap.adapters.reader import Document
from pswsoap.adapters.soap import write_text
from tests.adapters.reader import samples as s
from tests.adapters.reader.samples import SOAP_11, SOAP_12
from tests.endpoints.answers import codes, fault
from tests.support import raw

HEI = IncomingSms(sender="4790000001", receiver="26112", text="hei")
ZIP = s.archive({"bilde.jpg": bytes(range(256))})
both_versions = pytest.mark.parametrize("version", [SOAP_11, SOAP_12], ids=["1.1", "1.2"])


@pytest.fixture
def call(url):
    def post(body, version=SOAP_11, **headers):
        usual = "text/xml" if version == SOAP_11 else "application/soap+xml"
        headers = {"Content-Type": headers.pop("content_type", usual), **headers}
        return raw.post(f"{url}/SOAP/Receive.asmx", body, headers)

    return post


@both_versions
def test_each_operation_is_answered_in_the_callers_version(call, inbox, version):
    data = base64.b64encode(ZIP).decode()
    for write in (s.soap_sms, s.soap_report, lambda **options: s.soap_mms(data, **options)):
        assert codes(call(write(version=version), version), version) == [200]
    assert inbox == [
        HEI,
        DeliveryReport(
            receiver="4790000001",
            reference="A1",
            state="DELIVRD",
            delivery_time="2024.05.17 10:00:00",
        ),
        IncomingMms(sender="4790000001", receiver="26112", subject="Se her", data=ZIP),
    ]
    assert not any(event.repaired or event.original for event in inbox)


def test_the_envelope_outranks_the_content_type(call):
    assert codes(call(s.soap_sms(version=SOAP_12), SOAP_11), SOAP_12) == [200]


SAME_MESSAGE = {
    "nil false": s.soap_sms('<Text xsi:nil="false">hei</Text>'),
    "nil position": s.soap_sms('<Text>hei</Text><Address xsi:nil="1"/><Position xsi:nil="true"/>'),
    "empty position": s.soap_sms("<Text>hei</Text><Position><City/><Radius> </Radius></Position>"),
    "unknown extras": s.soap_sms("<New><a/></New><New>1</New><Text>hei</Text>"),
    "no namespace": s.envelope("ReceiveSMSMessage", f'<m xmlns=""><Text>hei</Text>{s.PARTIES}</m>'),
    "named msg": s.envelope("ReceiveSMSMessage", f"<msg>{s.PARTIES}<Text>hei</Text></msg>"),
    "headers": s.soap_sms(header='<soap:Header><To soap:mustUnderstand="0">a</To></soap:Header>'),
    "indented": s.soap_sms().replace(b"><", b">\r\n\t<").replace(b">26112<", b"> 26112\n<"),
    "utf-16": s.soap_sms().decode().encode("utf-16"),
    "nul": s.soap_sms() + b"\0",
    "multiRef": s.envelope("ReceiveSMSMessage", '<m href="#id0"/>').replace(
        b"</soap:Body>", f'<ref id="id0">{s.PARTIES}<Text>hei</Text></ref></soap:Body>'.encode()
    ),
}


@pytest.mark.parametrize("name", SAME_MESSAGE)
def test_the_same_message_is_read_however_it_is_written(call, inbox, name):
    assert codes(call(SAME_MESSAGE[name])) == [200]
    assert inbox == [HEI]
    assert not inbox[0].repaired


@pytest.mark.parametrize(
    "action", [f'"{s.RECEIVE}/ReceiveSMSMessage"', f"{s.RECEIVE}/ReceiveSMSMessage", '""', "", None]
)
def test_any_soap_action_is_accepted(call, inbox, action):
    assert codes(call(s.soap_sms(), SOAPAction=action)) == [200]
    assert inbox == [HEI]


@pytest.mark.parametrize(("declared", "codec"), [("ISO-8859-1", "utf-8"), ("UTF-8", "latin-1")])
def test_wrong_labels_do_not_garble_the_text(call, inbox, declared, codec):
    text = (
        f'<?xml version="1.0" encoding="{declared}"?>{s.soap_sms("<Text>blåbær</Text>").decode()}'
    )
    assert codes(call(text.encode(codec), content_type="text/xml; charset=utf-8")) == [200]
    assert inbox.texts == ["blåbær"]


@pytest.mark.parametrize(
    "place",
    [
        "<Lattitude>59,91</Lattitude>",
        "<Latitude>59,91</Latitude>",
        "<GSMPosition><Lattitude>59,91</Lattitude></GSMPosition>",
    ],
)
def test_a_position_is_read_in_each_spelling(call, inbox, place):
    call(s.soap_sms(f"<Text>hei</Text><Position>{place}</Position>"))
    assert inbox[0].position == Position(latitude="59,91")


@pytest.mark.parametrize(
    ("fields", "text"),
    [
        ("<Text>a&#x1B;b</Text>", "a\ufffdb"),
        ("<Text>&#55357;&#56832;</Text>", "😀"),
        ("<Text>hei</Text><Position>59,91 10,75</Position>", "hei"),
        ("<Text>hei</Text><Data>UEs=</Data>", "hei"),
    ],
)
def test_a_repaired_message_is_acknowledged_and_keeps_its_original(call, inbox, fields, text):
    assert codes(call(s.soap_sms(fields))) == [200]
    (sms,) = inbox
    assert (sms.text, sms.repaired, sms.original) == (text, True, s.soap_sms(fields))


@both_versions
def test_an_mms_is_the_same_with_line_breaks_and_as_mtom(call, inbox, version):
    broken = s.soap_mms(base64.encodebytes(ZIP).decode().replace("\n", "&#13;\n"), version=version)
    packaged = s.mtom(s.soap_mms(s.INCLUDE, version=version), ("a@x", ZIP))
    assert codes(call(broken, version), version) == [200]
    assert codes(call(packaged, content_type=s.MTOM), version) == [200]
    assert [mms.data for mms in inbox] == [ZIP, ZIP]


@both_versions
@pytest.mark.parametrize(
    ("operation", "content", "cause"),
    [
        ("ReceiveFax", "<m/>", "unknown operation 'ReceiveFax'; use "),
        ("ReceiveSMSMessage", "", "the parameter m, which holds the sms, is missing"),
        ("ReceiveSMSMessage", "<m/>", "has none of its fields"),
        ("ReceiveSMSMessage", s.outgoing("hei", "arg0"), "is named m, not 'ARG0'"),
        ("ReceiveSMSMessage", s.outgoing("a", "m") * 2, "M is given 2 times"),
        ("ReceiveSMSMessage", s.outgoing("a", "m") + s.outgoing("b", "msg"), "not 'MSG'"),
        ("ReceiveSMSMessage", "<m><Text>a</Text><Text>b</Text></m>", "TEXT is given twice"),
        ("ReceiveMMSMessage", "<m><Data>[zip]</Data></m>", "not base64"),
        ("ReceiveSMSMessage", "<m><Text>a</m>", "not well-formed at line 1"),
    ],
)
def test_a_flawed_call_is_a_client_fault_and_is_kept(
    call, inbox, version, operation, content, cause
):
    body = s.envelope(operation, content, version)
    reply = call(body, version)
    code, words = fault(reply, version)
    assert (reply.status, code) == (500, "Client" if version == SOAP_11 else "Sender")
    assert cause in words
    assert (inbox, inbox.unreadable) == ([], [(body, words)])


@both_versions
@pytest.mark.parametrize(
    ("body", "words"),
    [
        (b"", "the body is empty, where XML is expected"),
        (b'{"text": "hei"}', "the body is JSON, where XML is expected"),
        (b"<MSGLST/>", "the root is 'MSGLST', not a SOAP Envelope"),
        (b"<Envelope><Body/></Envelope>", "the envelope has no Body with anything in it"),
    ],
)
def test_what_is_not_soap_is_a_fault_that_says_what_it_is(call, version, body, words):
    assert fault(call(body, version), version)[1] == words


def test_two_operations_in_one_body_are_refused(call, inbox):
    second = b"<ReceiveSMSMessage><m><Text>to</Text></m></ReceiveSMSMessage></soap:Body>"
    reply = call(s.soap_sms().replace(b"</soap:Body>", second))
    assert "more than one operation" in fault(reply)[1]
    assert inbox == []


@both_versions
def test_an_error_of_ours_is_a_server_fault_with_no_internals(call, version, mocker):
    mocker.patch("pswsoap.adapters.events.EventReader.read", side_effect=KeyError("/srv/app.py"))
    reply = call(s.soap_sms(version=version), version)
    code = "Server" if version == SOAP_11 else "Receiver"
    assert (reply.status, fault(reply, version)) == (500, (code, "Internal error."))


def test_a_handler_that_raises_gives_code_500_and_shows_nothing(call, caplog):
    reply = call(s.soap_sms("<Text>boom</Text>"))
    assert codes(reply) == [500]
    assert "db.internal" not in reply.text
    assert "db.internal" in caplog.text


@pytest.mark.parametrize("body", [s.soap_sms(), s.soap_sms().replace(b"ReceiveSMS", b"Other")])
def test_a_call_leaves_no_document_for_the_garbage_collector(call, body):
    """It cannot see a tree's size, so large ones would pile up before it ran."""
    gc.collect()
    gc.disable()
    try:
        before = sum(type(each) is Document for each in gc.get_objects())
        call(body)
        assert sum(type(each) is Document for each in gc.get_objects()) == before
    finally:
        gc.enable()


@given(st.lists(st.sampled_from("aæ1-<&> \0\ud800")).map("".join))
def test_any_words_in_an_answer_read_back_as_written(words):
    written = etree.fromstring(f"<a>{write_text(words)}</a>").text or ""
    assert written == words.replace("\0", "?").replace("\ud800", "?")


def test_an_archive_that_is_typed_as_base64_stays_whole(call, inbox):
    body = s.soap_mms(base64.b64encode(ZIP).decode())
    call(body.replace(b"<Data>", b'<Data xsi:type="xsd:base64Binary">'))
    assert inbox[0].data == ZIP
