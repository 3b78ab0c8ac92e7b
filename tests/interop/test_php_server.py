"""PHP's SoapServer, built on wsdl/, takes what we submit and what we forward."""

import base64
import json
import os
from pathlib import Path

import pytest

from pswsoap import Client, IncomingMms, Mms, Sms, WapPush, contracts
from pswsoap.testing import wait_until
from tests.interop.toolchains import STACKS
from tests.support import commands
from tests.support.harness import InstalledRelay

TO = "4790000001"


@pytest.fixture
def php():
    address = f"127.0.0.1:{commands.free_port()}"
    environment = {**os.environ, "WSDL": str(contracts.SMS.file.parent)}
    arguments = ["-S", address, STACKS / "server.php"]
    with commands.Running(*arguments, program="php", env=environment).wait_for("started"):
        yield f"http://{address}"


def calls():
    path = Path("calls.jsonl")
    lines = path.read_text().split("\n")[:-1] if path.exists() else []
    return [json.loads(line) for line in lines]


@pytest.fixture
def submit(php):
    def send(messages, operation):
        route = {"transport": "soap", "url": f"{php}/sms", "mms_url": f"{php}/mms"}
        with Client("acme", "secret", routes=[route]) as client:
            results = client.send_many(messages)
        taken = calls()
        assert [(result.outcome, result.reference) for result in results] == [
            ("accepted", call["reference"]) for call in taken
        ]
        assert {(call["operation"], call["username"]) for call in taken} == {(operation, "acme")}
        return [call["message"] for call in taken]

    return send


def test_one_sms_arrives_with_its_fields(submit):
    message = Sms(TO, " Blåbær & <fløte>\r\n", sender="Acme", ttl=5, tariff=100, cpa_tag="Bær")
    (taken,) = submit([message], "SendSingleMessage")
    assert {name: value for name, value in taken.items() if value is not None} == {
        "ReceiverNumber": TO,
        "SenderNumber": "Acme",
        "Text": " Blåbær & <fløte>\r\n",
        "TypeOfMessage": "Text",
        "Tariff": 100,
        "TimeToLive": 5,
        "CPATag": "Bær",
        "RequestReceipt": True,
    }


def test_a_batch_carries_an_emoji_as_hex(submit):
    plain, emoji = submit([Sms(TO, "Én"), Sms(TO, "Hei 😀")], "SendMessages")
    assert plain["Text"] == "Én"
    assert (emoji["TypeOfMessage"], emoji["Text"]) == ("Unicode", "0048006500690020D83DDE00")


@pytest.mark.parametrize(
    ("count", "operation"), [(1, "SendSingleWapPush"), (2, "SendMultipleWapPush")]
)
def test_wap_pushes_arrive(submit, count, operation):
    taken = submit([WapPush(TO, "https://example.com/?a=1&b=2", "Blåbær")] * count, operation)
    wanted = [("https://example.com/?a=1&b=2", "Blåbær")] * count
    assert [(each["Url"], each["Description"]) for each in taken] == wanted


@pytest.mark.parametrize(
    ("count", "operation"), [(1, "SendSingleMMSMessage"), (2, "SendMMSMessages")]
)
def test_mms_arrive(submit, archive, count, operation):
    taken = submit([Mms(TO, archive.read_bytes(), "Blåbær 😀")] * count, operation)
    wanted = [("Blåbær 😀", archive.read_bytes())] * count
    assert [(each["Subject"], base64.b64decode(each["Data"])) for each in taken] == wanted


@pytest.mark.parametrize("version", ["1.1", "1.2"])
def test_a_php_partner_is_forwarded_each_kind_of_event(php, simulator, archive, version):
    deliver = {"url": f"{php}/receive", "soap_version": version}
    partner = {"password": "secret", "receives": ["26112"], "deliver": deliver}
    commands.configure(simulator, partners={"erp": partner})
    with InstalledRelay().start() as service:
        simulator.call_back(service.url + contracts.RECEIVE.url_path)
        with Client("erp", "secret", routes=[{"transport": "soap", "url": service.url}]) as client:
            reference = client.send(Sms(TO, "Hei")).reference
        simulator.reply(TO, "Blåbær 😀", to="26112")
        data = archive.read_bytes()
        simulator.push(IncomingMms(sender=TO, receiver="26112", subject="Bilde", data=data))
        wait_until(lambda: [each.forwarding for each in service.inbox()] == ["forwarded"] * 3, 60)

    assert len(calls()) == 3
    got = {call["operation"]: call["message"] for call in calls()}
    report, sms, mms = (
        got[f"Receive{name}"] for name in ("DeliveryReport", "SMSMessage", "MMSMessage")
    )
    assert (report["State"], report["Reference"]) == ("DELIVRD", reference)
    assert (sms["SenderNumber"], sms["Text"], sms["Position"]) == (TO, "Blåbær 😀", None)
    assert (mms["Subject"], base64.b64decode(mms["Data"])) == ("Bilde", data)
