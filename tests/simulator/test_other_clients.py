"""What other people's clients send, as literal bytes and from the clients themselves."""

import base64
import re
import socket
from urllib.parse import urlsplit

import pswingw2
import pytest
import smsframework
from smsframework_pswin import PswinProvider

from pswsoap import Mms, Part

TO = "4790000001"
TEXT = "Blåbær på Øya"
LOGON = "USER=demo&PW=demo"
LATIN1 = '<?xml version="1.0" encoding="ISO-8859-1"?>'
UTF8 = '<?xml version="1.0" encoding="UTF-8"?>'


def talk(simulator, transport, data):
    """Send, leave our half open, and read until the simulator closes."""
    address = urlsplit(simulator.url(transport))
    with socket.create_connection((address.hostname, address.port), 20) as sock:
        sock.sendall(data)
        return sock.makefile("rb").read()


def post(simulator, body, content_type="text/xml", path="/sms", more="", after=b""):
    """By HTTP/1.0 with no Host, as the oldest clients do."""
    head = f"POST {path} HTTP/1.0\r\nContent-Type: {content_type}\r\n{more}"
    request = f"{head}Content-Length: {len(body)}\r\n\r\n".encode() + body + after
    head, _, reply = talk(simulator, "xml", request).partition(b"\r\n\r\n")
    assert head.split()[1] == b"200", reply
    return reply


def post_form(simulator, fields, path="/http4sms/send.asp"):
    return post(simulator, fields.encode(), "application/x-www-form-urlencoded", path)


def session(*messages):
    items = "".join(f"<MSG>{each}</MSG>" for each in messages or [message()])
    return f"<SESSION><CLIENT>demo</CLIENT><PW>demo</PW><MSGLST>{items}</MSGLST></SESSION>"


def message(more="", text=TEXT, to=TO):
    return f"{more}<TEXT>{text}</TEXT><RCV>{to}</RCV>"


def values(name, reply):
    return re.findall(f"<(?:\\w+:)?{name}>([^<]*)", reply.decode("latin-1"))


def shown(simulator):
    return [each.text for each in simulator.handset(TO)]


@pytest.mark.parametrize(("before", "after"), [(LATIN1, "\0"), ("", "")], ids=["NUL", "bare"])
def test_tcp_needs_no_nul_no_declaration_and_no_half_close(before, after, simulator):
    reply = talk(simulator, "tcp", f"{before}{session()}{after}".encode("latin-1"))
    assert reply.endswith(b"</SESSION>\0")
    assert (values("STATUS", reply), shown(simulator)) == (["OK"], [TEXT])


@pytest.mark.parametrize(("inside", "after"), [(b"\0", b""), (b"", b"\0")])
def test_a_nul_may_follow_the_document_over_http(inside, after, simulator):
    reply = post(simulator, session().encode("latin-1") + inside, after=after)
    assert (values("STATUS", reply), shown(simulator)) == (["OK"], [TEXT])


@pytest.mark.parametrize(
    ("declaration", "encoding", "content_type"),
    [
        (LATIN1, "utf-8", "text/xml; charset=utf-8"),
        (UTF8, "latin-1", "text/xml"),
        ("", "utf-8", "text/xml"),
        ("", "latin-1", 'text/xml; charset="latin1"'),
        (LATIN1, "latin-1", "text/xml charset=ISO-8859-1"),
    ],
)
def test_text_survives_each_mix_of_labels(declaration, encoding, content_type, simulator):
    post(simulator, (declaration + session()).encode(encoding), content_type)
    assert shown(simulator) == [TEXT]


def test_elements_may_come_in_any_order(simulator):
    items = f"<MSGLST><MSG><RCV>{TO}</RCV><SND>Acme</SND><TEXT>Hei</TEXT><ID>7</ID></MSG></MSGLST>"
    reply = post(
        simulator, f"<SESSION>{items}<PW>demo</PW><CLIENT>demo</CLIENT></SESSION>".encode()
    )
    assert (values("ID", reply), shown(simulator)) == (["7"], ["Hei"])


@pytest.mark.parametrize("key", [None, "0", "order-7", "1"])
def test_any_id_will_do_even_the_same_twice(key, simulator):
    element = f"<ID>{key}</ID>" if key else ""
    reply = post(simulator, session(message(element, "a"), message(element, "b")).encode())
    assert values("ID", reply) == ([key, key] if key else ["1", "2"])
    assert values("REF", reply) == [each.reference for each in simulator.accepted]
    assert shown(simulator) == ["a", "b"]


def test_sms_and_mms_may_share_a_session(simulator):
    data = Mms.from_files(TO, [Part("a.gif", b"GIF89a")]).data
    mms = message(f"<OP>13</OP><MMSFILE>{base64.encodebytes(data).decode()}</MMSFILE>", "Bilde")
    post(simulator, session(message(), mms).encode())
    assert shown(simulator) == [TEXT, "Bilde"]
    assert simulator.accepted[1].message.data == data


def test_a_leading_plus_and_lower_case_hex_are_read(simulator):
    post(simulator, session(message("<OP>9</OP>", "00e5d83dde00", f"+{TO}")).encode())
    post_form(simulator, f"{LOGON}&RCV=%2B{TO}&CT=9&HEX=00e5d83dde00")
    assert shown(simulator) == ["å😀", "å😀"]


def test_form_names_may_be_in_any_case_or_unknown(simulator):
    reply = post_form(simulator, f"user=demo&Pw=demo&rcv={TO}&Txt=Bl%e5+b%e6r&is_hex=False")
    assert (reply.split(), shown(simulator)) == ([b"0", b"OK"], ["Blå bær"])


def test_a_form_may_be_in_the_query_or_in_utf8(simulator):
    fields = f"{LOGON}&RCV={TO}&enc=utf-8&TXT=Bl%C3%A5"
    post_form(simulator, "", f"/http4sms/send.asp?{fields}")
    talk(simulator, "form", f"GET /?{fields} HTTP/1.0\r\n\r\n".encode())
    assert shown(simulator) == ["Blå", "Blå"]


@pytest.mark.parametrize(
    ("path", "with_reference"),
    [
        ("/", True),
        ("/http4sms/send.asp", False),
        ("/HTTP4SMS/sendRef.asp", True),
        ("/http4sms/sendhttp.asp", False),
        ("/http4sms2/send.aspx", True),
    ],
)
def test_forms_are_taken_at_each_of_the_gateways_paths(path, with_reference, simulator):
    reply = post_form(simulator, f"{LOGON}&RCV={TO}&TXT=Hei", path)
    assert b"0\r\nOK" in reply
    assert (simulator.accepted[0].reference.encode() in reply) == with_reference


@pytest.mark.parametrize("path", ["/", "/SOAP/SMS.asmx"])
def test_soap_12_with_an_empty_action_and_three_fields(path, simulator):
    body = (
        '<e:Envelope xmlns:e="http://www.w3.org/2003/05/soap-envelope"><e:Body>'
        '<SendSingleMessage xmlns="http://pswin.com/SOAP/Submit/SMS">'
        "<username>demo</username><password>demo</password>"
        f"<m><ReceiverNumber>{TO}</ReceiverNumber><SenderNumber>Acme</SenderNumber>"
        f"<Text>{TEXT}</Text></m></SendSingleMessage></e:Body></e:Envelope>"
    )
    reply = post(simulator, body.encode(), "application/soap+xml", path, 'SOAPAction: ""\r\n')
    assert b"http://www.w3.org/2003/05/soap-envelope" in reply
    assert (values("Code", reply), shown(simulator)) == (["200"], [TEXT])


@pytest.mark.parametrize(
    ("flawed", "words"),
    [
        (message(text="a&#xB;b"), "U+000B at position 2"),
        (message(text="a\vb"), "U+000B at position 2"),
        (message(text="a" * 2_145), "would cut it at 2144"),
        (message(to="12"), "to:"),
        (message("<SND>Much too long a name</SND>"), "sender:"),
        (message("<TARIFF>50001</TARIFF><SERVICECODE>05002</SERVICECODE>"), "NOK 500"),
    ],
    ids=["reference", "raw", "length", "receiver", "sender", "tariff"],
)
def test_a_broken_rule_refuses_one_message_and_the_rest_goes(flawed, words, simulator):
    reply = post(simulator, session(message(text="a"), flawed, message(text="b")).encode())
    assert (values("STATUS", reply), shown(simulator)) == (["OK", "FAIL", "OK"], ["a", "b"])
    assert words in "".join(values("INFO", reply))


def test_a_wrong_password_is_a_failed_logon_with_status_200(simulator):
    reply = post(simulator, session().replace("<PW>demo", "<PW>wrong").encode())
    assert (values("LOGON", reply), b"MSGLST" in reply, simulator.accepted) == (["FAIL"], False, [])


@pytest.mark.parametrize("text", [TEXT, "1 < 2 & 3", "Pris: 5 €"])
def test_pswingw2_sends_through_it(text, simulator):
    endpoints = [simulator.url("xml").removesuffix("/sms")]
    config = {"ENDPOINTS": endpoints, "USERNAME": "demo", "PASSWORD": "demo"}
    reply = pswingw2.send_simple_message(config, msg_to=TO, msg_from="Acme", text=text)
    assert "<STATUS>OK</STATUS>" in reply
    assert shown(simulator) == [text]


@pytest.mark.parametrize("text", [TEXT, "1 + 2 & 3", "Привет 😀"])
def test_smsframework_pswin_sends_through_it(text, simulator):
    gateway, hostname = smsframework.Gateway(), urlsplit(simulator.url("form")).netloc
    gateway.add_provider("main", PswinProvider, user="demo", password="demo", hostname=hostname)
    gateway.send(smsframework.OutgoingMessage(f"+{TO}", text).options(senderId="Acme"))
    assert shown(simulator) == [text]
    assert simulator.accepted[0].message.sender == "Acme"
