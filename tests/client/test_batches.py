"""The six operations, and how messages are grouped into requests."""

import base64
import random
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from functools import cache
from zoneinfo import ZoneInfo

import pytest
import xmlschema
from lxml import etree

from pswsoap import InvalidMessage, Mms, Part, Sms, WapPush, contracts
from pswsoap.providers.pswincom.xml import XmlTransport
from tests.client.conftest import HELLO, PASSWORD, TO, numbered, outcomes
from tests.support import stubs
from tests.support.stubs import http

LATER = (datetime.now(UTC) + timedelta(days=2)).replace(second=0, microsecond=0)
SHARED = {"sender": "Acme", "tariff": 500, "ttl": 60, "cpa_tag": "Tag", "network": "telenor"}
SHARED |= {"session_data": "campaign 7", "affiliate": "ACME,1"}
FULL_SMS = Sms(TO, "Blåbær <&>\r\n", deliver_at=LATER, service_code="05002", **SHARED)
FULL_PUSH = WapPush(TO, "https://example.com/?a=1&b=2", "Se på", deliver_at=LATER, **SHARED)
MMS = Mms.from_files(TO, [Part("a.gif", b"GIF89a")], subject="Blå", sender="26112", tariff=100)


@cache
def schema_of(contract):
    (schema,) = etree.parse(contract.file).iter("{http://www.w3.org/2001/XMLSchema}schema")
    return xmlschema.XMLSchema(etree.tostring(schema).decode())


def operation_in(request):
    return etree.fromstring(request.body).find("{http://schemas.xmlsoap.org/soap/envelope/}Body")[0]


def leaves(element):
    return {etree.QName(node).localname: node.text for node in element.iter() if not len(node)}


@pytest.mark.parametrize(
    ("contract", "name", "messages"),
    [
        (contracts.SMS, "SendSingleMessage", [HELLO]),
        (contracts.SMS, "SendSingleMessage", [FULL_SMS]),
        (contracts.SMS, "SendMessages", [FULL_SMS, FULL_SMS]),
        (contracts.SMS, "SendSingleWapPush", [WapPush(TO, "https://example.com/")]),
        (contracts.SMS, "SendMultipleWapPush", [FULL_PUSH, FULL_PUSH]),
        (contracts.MMS, "SendSingleMMSMessage", [MMS]),
        (contracts.MMS, "SendMMSMessages", [MMS, MMS]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_operation_follows_its_wsdl(contract, name, messages, stub, client):
    server = stub("soap")
    assert outcomes(client(server).send_many(messages)) == ["accepted"] * len(messages)
    (request,) = server.requests
    operation = operation_in(request)
    assert operation.tag == f"{{{contract.namespace}}}{name}"
    assert request.headers["soapaction"] == f'"{contract.namespace}/{name}"'
    assert request.headers["content-type"] == "text/xml; charset=utf-8"
    schema_of(contract).validate(operation)


def test_every_field_reaches_the_envelope(stub, client):
    server = stub("soap")
    client(server).send(FULL_SMS)
    assert leaves(operation_in(server.requests[0])) == {
        "username": "acme",
        "password": PASSWORD,
        "ReceiverNumber": TO,
        "SenderNumber": "Acme",
        "Text": "Blåbær <&>\r\n",
        "Network": "telenor",
        "TypeOfMessage": "Text",
        "Tariff": "500",
        "TimeToLive": "60",
        "CPATag": "Tag",
        "RequestReceipt": "true",
        "SessionData": "campaign 7",
        "AffiliateProgram": "ACME,1",
        "DeliveryTime": f"{LATER.astimezone(ZoneInfo('Europe/Oslo')):%Y%m%d%H%M}",
        "ServiceCode": "05002",
    }


def test_no_receipt_is_sent_as_false(stub, client):
    server = stub("soap")
    client(server).send(Sms(TO, "Hei", receipt=False))
    assert leaves(operation_in(server.requests[0]))["RequestReceipt"] == "false"


def test_an_archive_is_in_base64_once(stub, client):
    server = stub("soap")
    client(server).send(MMS)
    assert base64.b64decode(leaves(operation_in(server.requests[0]))["Data"]) == MMS.data


def test_mms_goes_to_the_service_beside_the_sms_one(stub, client):
    server = stub("soap")
    client({"transport": "soap", "url": server.url + "SOAP/SMS.asmx"}).send_many([HELLO, MMS])
    paths = [request.line.split()[1] for request in server.requests]
    assert paths == ["/SOAP/SMS.asmx", "/SOAP/MMS.asmx"]


def test_a_batch_holds_a_hundred_by_default(stub, client):
    server, messages = stub("soap"), numbered(201)
    results = client(server).send_many(iter(messages))
    assert [len(batch) for batch in server.batches] == [100, 100, 1]
    assert [result.reference for result in results] == [f"ref-{each.to}" for each in messages]


def test_no_messages_make_no_request(stub, client):
    server = stub("soap")
    assert (client(server).send_many([]), server.sockets) == ([], [])


@pytest.mark.parametrize("transport", ["soap", "xml"])
def test_a_mix_is_split_and_its_results_keep_the_callers_order(transport, stub, client):
    server, form = stub(transport), stub("form")
    messages = [
        Sms("4790000001", "Hei"),
        Mms("4790000002", MMS.data),
        Sms("4790000003", "Hei", session_data="a"),
        WapPush("4790000004", "https://example.com/"),
        Sms("4790000005", "Hei", affiliate="ACME"),
        Sms("4790000006", "Привет"),
        Sms("4790000007", "Hei", session_data="a"),
    ]
    results = client(server, form).send_many(messages)
    assert [result.reference for result in results] == [f"ref-{each.to}" for each in messages]
    requests = ["".join(to[-1] for to in batch) for batch in server.batches + form.batches]
    assert sorted(requests) == ["16", "2", "37", "4", "5"]


def large_mms():
    return [Mms.from_files(TO, [Part("a.jpg", random.Random(1).randbytes(290_000))])] * 12


def long_texts():
    return [Sms(TO, "&" * 2_000)] * 450


@pytest.mark.parametrize("messages", [large_mms, long_texts])
def test_a_request_stays_under_four_megabytes(messages, stub, client):
    server = stub("xml")
    results = client(server, batch_size=1_000).send_many(messages())
    sizes = [len(request.body) for request in server.requests]
    assert set(outcomes(results)) == {"accepted"}
    assert max(sizes) < 4 * 2**20 < sum(sizes)


@pytest.mark.parametrize("transport", ["soap", "xml", "tcp"])
def test_the_second_of_three_batches_fails_alone(transport, stub, client):
    server = stub(transport, stubs.accept, stubs.reset, stubs.accept)
    results = client(server, batch_size=2).send_many(numbered(6))
    assert outcomes(results) == ["accepted"] * 2 + ["unknown"] * 2 + ["accepted"] * 2
    assert [each.reference and each.reference[-1] for each in results] == [*"12", None, None, *"56"]


def test_only_the_messages_that_were_not_taken_go_on(stub, client):
    reply = stubs.soap_reply((200, "OK", "a"), (500, "Busy", ""), (100, "Barred", ""))
    spare = stub("xml")
    results = client(stub("soap", http(reply)), spare).send_many(numbered(3))
    assert outcomes(results) == ["accepted", "accepted", "rejected"]
    assert [result.reference for result in results] == ["a", "ref-4790000002", None]
    assert spare.batches == [["4790000002"]]


def test_a_batch_that_falls_to_forms_has_a_result_for_each(stub, refusing, client):
    form = stub("form", stubs.accept, http(status=504), http(status=503), stubs.accept)
    spare = stub("form")
    results = client(refusing("soap"), form, spare).send_many(numbered(4))
    assert outcomes(results) == ["accepted", "unknown", "accepted", "accepted"]
    assert spare.batches == [["4790000003"]]


def test_a_flaw_of_our_own_costs_no_other_result(stub, client, mocker):
    send, server = XmlTransport.send, stub("xml")

    def flawed(self, messages, *rest):
        verdicts = send(self, messages, *rest)
        return verdicts if messages[0].to != "4790000002" else 1 / 0

    mocker.patch.object(XmlTransport, "send", flawed)
    results = client(server, stub("soap"), batch_size=1).send_many(numbered(3))
    assert outcomes(results) == ["accepted", "unknown", "accepted"]


def test_a_request_that_could_not_be_written_goes_by_the_next_route(stub, client, mocker):
    mocker.patch("zeep.proxy.OperationProxy.__call__", side_effect=MemoryError)
    soap, xml = stub("soap"), stub("xml")
    (result,) = client(soap, xml).send_many(numbered(1))
    assert [each.outcome for each in result.attempts] == ["not_sent", "accepted"]
    assert (soap.batches, xml.batches) == ([], [["4790000001"]])


def test_a_stop_leaves_the_rest_not_sent(stub, client):
    server = stub("xml")
    results = client(server, batch_size=2).send_many(numbered(5), stop=lambda: any(server.requests))
    assert outcomes(results) == ["accepted"] * 2 + ["not_sent"] * 3
    assert (results[-1].detail, results[-1].attempts) == ("stopped before it was sent", ())


def test_nothing_is_sent_if_the_list_cannot_be_built(stub, client):
    server = stub("xml")
    sender = client(server, batch_size=1)
    with pytest.raises(InvalidMessage, match=r"U\+000B at position 2"):
        sender.send_many(Sms(TO, text) for text in ("Hei", "a\vb"))
    with pytest.raises(TypeError, match="not dict"):
        sender.send_many([HELLO, {"to": TO}])
    assert server.sockets == []


def test_the_default_sender_fills_only_a_gap(stub, client):
    server = stub("form")
    client(server, sender="Acme").send_many([HELLO, Sms(TO, "Hei", sender="26112")])
    assert [request.form["SND"] for request in server.requests] == ["Acme", "26112"]


@pytest.mark.parametrize(
    ("trusted", "fields"),
    [(False, {"CT": "9", "HEX": "005B0031005D"}), (True, {"CT": "1", "TXT": "[1]"})],
)
def test_the_gsm_extension_goes_as_unicode_unless_trusted(trusted, fields, stub, client):
    server = stub("form")
    client(server, gsm_extension=trusted).send(Sms(TO, "[1]"))
    assert server.requests[0].form.items() >= fields.items()


def test_national_numbers_are_read_by_the_region_setting(stub, client):
    assert client(stub("xml"), region="NO").number("900 00 001") == TO


def test_threads_that_make_a_programs_first_calls_at_once_do_not_crash_it(simulator):
    program = f"""if True:
        import sys
        from concurrent.futures import ThreadPoolExecutor
        from pswsoap import Client, Sms

        sys.setswitchinterval(1e-5)
        route = {{"transport": "soap", "url": {simulator.url()!r}}}
        client = Client({simulator.username!r}, {simulator.password!r}, routes=[route])
        list(ThreadPoolExecutor(8).map(client.send_many, [[Sms("4790000001", "Hei")] * 2] * 8))
    """
    subprocess.run([sys.executable, "-c", program], check=True)
    assert len(simulator.accepted) == 16
