"""What partners' clients send is taken whole, or refused by name."""

import logging
import re

import pytest
import zeep

from pswsoap import contracts
from pswsoap.limits import Limits
from tests.adapters.reader import samples as s
from tests.adapters.reader.samples import SOAP_11, SOAP_12, outgoing
from tests.endpoints import headers as h
from tests.endpoints.answers import codes, fault
from tests.support import raw


def texts(simulator):
    return [accepted.text for accepted in simulator.accepted]


def batch(simulator, parameter, version=SOAP_11):
    return raw.post(simulator.url(), s.submission("SendMessages", parameter, version=version))


@pytest.mark.parametrize("version", [SOAP_11, SOAP_12])
def test_a_batch_gets_one_result_a_message_in_order(simulator, version):
    items = outgoing("en") + outgoing("a&#xB;b") + '<SMSMessage xsi:nil="true"/>' + outgoing("to")
    reply = batch(simulator, f"<m>{items}</m>", version)
    assert codes(reply, version, contracts.SMS) == [200, 100, 100, 200]
    assert "U+000B at position 2" in reply.text
    assert texts(simulator) == ["en", "to"]


@pytest.mark.parametrize(
    ("parameter", "sent"),
    [
        ("", []),
        ("<m>\n</m>", []),
        ('<m xsi:nil="true"/>', []),
        (f"<m>{outgoing('a', 'item')}<Note><a/></Note>{outgoing('b')}</m>", ["a", "b"]),
        (
            f"<m>{outgoing('a')}<SMSMessage href='#r'/></m>".replace("e>", "e id='r'>", 1),
            ["a", "a"],
        ),
    ],
)
def test_a_batch_is_read_however_its_items_are_written(simulator, parameter, sent):
    assert codes(batch(simulator, parameter), contract=contracts.SMS) == [200] * len(sent)
    assert texts(simulator) == sent


@pytest.mark.parametrize(
    "parameter",
    [
        outgoing("a", "m"),
        f"<m><ArrayOfSMSMessage>{outgoing('a')}</ArrayOfSMSMessage></m>",
        f"<m>{outgoing('a')}<More>{outgoing('b')}</More></m>",
        f"<m>{outgoing('a')}</m>{outgoing('b')}",
        f"<m><![CDATA[{outgoing('a')}]]></m>",
        "<m><Sms><To>4790000001</To></Sms></m>",
        f"<messages>{outgoing('a')}</messages>",
    ],
)
def test_a_batch_in_which_a_message_would_be_overlooked_is_refused(simulator, parameter):
    assert fault(batch(simulator, parameter))[0] == "Client"
    assert texts(simulator) == []


SESSION = s.session("blåbær")
DECLARED = '<?xml version="1.0" encoding="{}"?>' + SESSION
FORM = "user=demo&Pw=demo&rcv=%2B4790000001&txt=bl%e5b%e6r&unknown=1"


@pytest.mark.parametrize(
    ("target", "content_type", "body"),
    [
        ("/sms", "text/xml", SESSION.encode("latin-1") + b"\0"),
        ("/", "text/xml; charset=utf-8", DECLARED.format("ISO-8859-1").encode()),
        ("/", "application/xml", DECLARED.format("UTF-8").encode("latin-1")),
        ("/", "application/x-www-form-urlencoded", SESSION.encode()),
        ("/SMS/", "text/xml charset=ISO-8859-1", SESSION.encode("latin-1")),
        ("/", None, FORM.encode()),
        (f"/http4sms/sendRef.asp?{FORM}", None, b""),
        ("/", None, s.submission("SendSingleMessage", outgoing("blåbær", "m"), version=SOAP_12)),
    ],
)
def test_what_existing_clients_send_is_taken(simulator, target, content_type, body):
    data = raw.request(target, body, {"Content-Type": content_type, "Host": None})
    assert raw.exchange(simulator.url(), data.replace(b"/1.1", b"/1.0", 1)).status == 200
    assert texts(simulator) == ["blåbær"]


@pytest.mark.parametrize("tail", [b"", b"\0"])
def test_a_tcp_session_is_answered_with_a_nul_at_the_end(simulator, tail):
    assert raw.tcp(simulator.url("tcp"), SESSION.encode("latin-1") + tail).endswith(b"</SESSION>\0")
    assert texts(simulator) == ["blåbær"]


def test_a_link_checker_sends_no_message(simulator):
    with raw.Peer(simulator.url()) as peer:
        peer.send(raw.head(f"/http4sms/send.asp?{FORM}", {"Connection": "close"}, "HEAD"))
        assert (peer.reply().status, texts(simulator)) == (405, [])


def test_text_in_the_html_reply_stays_text(simulator):
    url = simulator.url("form").replace("sendRef", "sendhttp")
    page = raw.get(f"{url}?USER=demo&PW=demo&TXT=a&RCV=%3Cscript%3E").text
    assert "&lt;script&gt;" in page


def test_a_wrong_password_is_refused_and_reaches_no_answer_or_log(simulator, caplog):
    caplog.set_level(logging.DEBUG)
    single = s.submission("SendSingleMessage", outgoing("a", "m"), "hunter2")
    soap = raw.post(simulator.url(), single)
    xml = raw.post(simulator.url("xml"), s.session(password="hunter2").encode())
    form = raw.get(f"{simulator.url('form')}?{FORM.replace('Pw=demo', 'Pw=hunter2')}")
    assert (fault(soap)[0], xml.status, form.status) == ("Client", 200, 401)
    assert "<LOGON>FAIL</LOGON>" in xml.text
    assert "hunter2" not in soap.text + xml.text + form.text + caplog.text
    assert texts(simulator) == []


@pytest.mark.parametrize("contract", [contracts.SMS, contracts.MMS])
def test_each_submit_path_serves_its_own_wsdl(simulator, contract):
    url = simulator.url().replace(contracts.SMS.url_path, contract.url_path)
    wsdl = raw.get(f"{url}?wsdl").text
    assert f'targetNamespace="{contract.namespace}"' in wsdl
    assert 'location="http://localhost' + contract.url_path + '"' in wsdl


def served(simulator, target):
    return simulator.url().replace(contracts.SMS.url_path, target)


def test_the_root_has_the_names_of_the_gateways_current_wsdl(simulator):
    client = zeep.Client(served(simulator, "/?wsdl"))
    (service,) = client.wsdl.services.values()
    (port,) = service.ports.values()
    assert (service.name, port.name) == ("SMSService", "BasicHttpBinding_ISMSService")
    assert port.binding.name == "{http://tempuri.org/}BasicHttpBinding_ISMSService"
    assert port.binding.port_type.name == f"{{{s.SUBMIT}}}ISMSService"
    assert port.binding.get("SendMessages").soapaction == f"{s.SUBMIT}/SendMessages"
    assert port.binding_options["address"] == served(simulator, "/")


@pytest.mark.parametrize(
    "target", ["/SOAP/SMS.asmx?wsdl=soap11", "/SOAP/MMS.asmx?WSDL=Soap11", "/?singleWsdl"]
)
def test_a_contract_can_be_had_in_one_document_with_one_binding(simulator, target):
    url = served(simulator, target)
    wsdl = zeep.Client(url).wsdl
    assert [type(each).__name__ for each in wsdl.bindings.values()] == ["Soap11Binding"]
    assert [len(each.ports) for each in wsdl.services.values()] == [1]
    assert not re.search("wsdl:import|soap12:", raw.get(url).text)


@pytest.mark.parametrize(
    ("target", "bindings"),
    [
        ("/SOAP/SMS.asmx?wsdl=headers", 2),
        ("/SOAP/MMS.asmx?wsdl=soap11-headers", 1),
        ("/?wsdl=headers", 1),
    ],
)
def test_a_contract_can_be_had_with_our_headers_on_every_request(simulator, target, bindings):
    url = served(simulator, target)
    wsdl = zeep.Client(url).wsdl
    assert len(wsdl.bindings) == bindings
    for binding in wsdl.bindings.values():
        for operation in binding.all().values():
            declared = [element.qname.text for _, element in operation.input.header.type.elements]
            names = ("IdempotencyKey", "Priority", "ClientReference")
            assert declared == [f"{{urn:pswsoap}}{name}" for name in names]
    assert "pswsoap" not in raw.get(url.partition("=")[0]).text


def test_the_poll_contract_has_them_on_what_is_fetched(simulator):
    wsdl = zeep.Client(served(simulator, "/SOAP/Poll.asmx?wsdl=soap11-headers")).wsdl
    (binding,) = wsdl.bindings.values()
    declared = {
        name: [header for header, _ in operation.output.header.type.elements]
        for name, operation in binding.all().items()
    }
    assert declared == {
        "FetchNextMessage": ["ClientReference", "InReplyTo"],
        "FetchNextDeliveryReport": ["ClientReference", "InReplyTo"],
        "AcknowledgeMessage": [],
    }


@pytest.mark.parametrize(("version", "code"), [(SOAP_11, "Client"), (SOAP_12, "Sender")])
def test_only_a_request_with_no_logon_at_all_is_challenged(simulator, version, code):
    bare = raw.post(simulator.url(), h.sms(version=version))
    assert (bare.status, bare.headers["WWW-Authenticate"][:6]) == (401, "Basic ")
    assert fault(bare, version) == (code, "No username or password was given.")
    for body, headers in [
        (h.sms(version=version), {"Authorization": "Basic ZGVtbzp4"}),
        (h.sms(logon="<username>demo</username>", version=version), {}),
        (h.sms(h.security(h.token(password="x")), version=version), {}),
    ]:
        wrong = raw.post(simulator.url(), body, headers)
        assert (wrong.status, fault(wrong, version)[1]) == (500, "Wrong username or password.")
    assert texts(simulator) == []


@pytest.mark.parametrize(("version", "code"), [(SOAP_11, "Client"), (SOAP_12, "Sender")])
def test_too_many_messages_is_a_fault_under_a_faults_status(simulator, version, code):
    reply = batch(simulator, f"<m>{outgoing('a') * (Limits().messages + 1)}</m>", version)
    assert fault(reply, version)[0] == code


def test_an_invalid_number_is_refused_in_the_gateways_words(simulator):
    soap = batch(simulator, f"<m>{outgoing('a').replace('4790000001', '+47 12')}</m>")
    xml = raw.post(simulator.url("xml"), s.session().replace("4790000001", "+47 12").encode())
    form = raw.post(simulator.url("form"), b"USER=demo&PW=demo&TXT=a&RCV=%2B47+12")
    assert all(re.search(r"[>\n]Invalid RCV '\+47 12'\. ", each.text) for each in (soap, xml, form))


def typed(data, kind="xsd:base64Binary"):
    return outgoing(data).replace("<Text>", f'<Text xsi:type="{kind}">')


def test_a_text_that_is_typed_as_base64_is_decoded(simulator):
    items = [
        typed("QmzDpWLDpnIg\n8J+YgA=="),
        typed("QmzlYuZy", "SOAP-ENC:base64"),  # Latin-1
        typed("QmzlYuZy", "xsd:string"),
        typed("not base64!"),
    ]
    reply = batch(simulator, f"<m>{''.join(items)}</m>")
    assert codes(reply, contract=contracts.SMS) == [200, 200, 200, 100]
    assert texts(simulator) == ["Blåbær 😀", "Blåbær", "QmzlYuZy"]


def test_so_is_one_that_comes_as_an_attachment(simulator):
    document = s.submission("SendSingleMessage", outgoing(s.INCLUDE, "m"))
    raw.post(simulator.url(), s.mtom(document, ("a@x", "Blå".encode())), {"Content-Type": s.MTOM})
    assert texts(simulator) == ["Blå"]


def test_a_form_that_escapes_some_letters_as_utf8_and_some_as_latin1_is_refused(simulator):
    form = "USER=demo&PW=demo&RCV=4790000001&TXT=bl%C3%A5b%E6r"
    reply = raw.post(simulator.url("form"), form.encode())
    assert "mixes UTF-8 and Latin-1" in reply.text
    assert texts(simulator) == []
    raw.post(simulator.url("form"), f"{form}&enc=latin-1".encode())
    assert texts(simulator) == ["blÃ¥bær"]
