"""The simulator as MyLINK."""

import json

import pytest
import requests

from pswsoap import Sms
from pswsoap.testing import wait_until
from tests.support.stubs import http

MESSAGE = Sms("4790000001", "Blå 😀", sender="26112", ttl=5)


@pytest.fixture
def client(simulator):
    with simulator.client("mylink") as client:
        yield client


def test_a_message_arrives_whole_and_its_report_and_reply_come_back(simulator, client, stub):
    receiver = stub("mylink", http())
    simulator.call_back(receiver.url, "mylink")
    simulator.fail("mylink", "report-twice")
    (result,) = client.send_many([MESSAGE], references=["ours"])
    simulator.reply(MESSAGE.to, "Ja")
    wait_until(lambda: len(simulator.acknowledged) == 3)
    (report,), (repeat,), (reply,) = (json.loads(each.body) for each in receiver.requests)
    assert [each.message for each in simulator.handset(MESSAGE.to)] == [MESSAGE]
    assert report["status"] == {
        "messageId": result.reference,
        "referenceId": "ours",
        "type": "delivered",
        "code": 2000,
    }
    assert report["eventId"] == repeat["eventId"] != reply["eventId"]
    assert (reply["recipient"], reply["reply"]) == (
        "26112",
        {"sender": "+4790000001", "text": "Ja"},
    )


@pytest.mark.parametrize(
    ("fault", "outcome", "taken"),
    [
        ("refuse", "not_sent", 0),
        ("unavailable", "unknown", 0),
        ("504", "unknown", 1),
        ("fault", "unknown", 1),
        ("client-fault", "unknown", 1),
        ("no-credit", "rejected", 0),
    ],
)
def test_the_faults_are_the_gateways(simulator, client, fault, outcome, taken):
    simulator.fail("mylink", fault)
    assert (client.send(MESSAGE).outcome, len(simulator.accepted)) == (outcome, taken)
    simulator.heal()
    assert client.is_reachable()
    assert client.send(MESSAGE).accepted


def test_numbers_can_be_made_to_fail(simulator, client):
    simulator.reject("4790000002", "No.")
    simulator.lose_answer("4790000003")
    simulator.report("4790000004", "4007")
    results = client.send_many(Sms(f"479000000{n}", "hei", sender="Acme") for n in (1, 2, 3, 4))
    assert [each.outcome for each in results] == ["accepted", "rejected", "unknown", "accepted"]
    assert [each.to[-1] for each in simulator.accepted] == list("134")
    assert simulator.handset("4790000004") == []


def test_a_token_ends_with_the_simulators_clock_and_needs_the_right_secret(simulator, client):
    assert client.send(MESSAGE).accepted
    simulator.advance(3601)
    assert client.send(MESSAGE).accepted
    with simulator.client("mylink", client_secret="wrong") as other:
        assert other.logon_works() is False
    assert len(simulator.accepted) == 2


def test_what_mylink_forbids_is_refused(simulator):
    account = simulator.mylink_account()
    form = {"grant_type": "client_credentials", "client_id": "demo", "client_secret": "demo"}
    token = requests.post(account["token_url"], form, timeout=30).json()["access_token"]
    good = {"recipient": "+4790000001", "content": {"text": "a", "options": {"sms.sender": "A"}}}

    def post(items, token=token):
        headers = {"Authorization": f"Bearer {token}"}
        url = account["url"] + "/sms/v1/messages"
        return requests.post(url, json=items, headers=headers, timeout=30).status_code

    flawed = [{"tariff": 1}, {"recipient": "4790000001"}, {"content": {"text": "a", "options": {}}}]
    assert [post([good, good | flaw]) for flaw in flawed] == [400] * 3
    assert (post([good] * 1001), post([good], "forged"), post([good])) == (400, 401, 202)
    assert len(simulator.accepted) == 1
