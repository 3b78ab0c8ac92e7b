"""A partner asks about its messages, and cancels them."""

import pytest
import requests
import zeep
from lxml import etree

from pswsoap import validation
from pswsoap.store import views
from pswsoap.store.database import CommitUncertain, StoreUnavailable
from pswsoap.store.statuses import Status
from tests.support import commands
from tests.support.harness import reports, texts
from tests.support.relay import ANNA, PASSWORD, PATIENCE

NO_GATEWAY = {"username": None, "password": None}
NOBODYS = "0a1b2c3d-0000-7000-8000-00000000abcd"


def ask(relay, reference, method="GET", auth=("erp", PASSWORD)):
    url = f"{relay.url}/messages/{reference}"
    return requests.request(method, url, auth=auth, timeout=PATIENCE)


def by_soap(relay, operation, *references, user="erp", port="StatusServiceSoap"):
    service = zeep.Client(f"{relay.url}/SOAP/Status.asmx?wsdl").bind("StatusService", port)
    return service[operation](user, PASSWORD, {"Reference": list(references)})


def by_hand(relay, parameter):
    return relay.post(
        "/SOAP/Status.asmx",
        '<Envelope xmlns="http://schemas.xmlsoap.org/soap/envelope/"><Body>'
        f'<GetStatus xmlns="urn:pswsoap:status">{parameter}</GetStatus></Body></Envelope>',
        auth=("erp", PASSWORD),
    )


def codes(reply):
    return [int(each.text) for each in etree.fromstring(reply.content).iter("{*}Code")]


def test_the_json_is_what_the_outbox_command_prints(relay):
    reference = relay.send("Blåbær 😀")
    relay.reaches(reference, "delivered")
    reply = ask(relay, reference.upper())
    assert (reply.status_code, reply.headers["Content-Type"]) == (200, "application/json")
    assert [reply.json()] == commands.rows("outbox")
    assert (reply.json()["status"], reply.json()["text"]) == ("delivered", "Blåbær 😀")


@pytest.mark.parametrize("port", ["StatusServiceSoap", "StatusServiceSoap12"])
def test_each_reference_gets_its_status_in_order(relay, port):
    reference = relay.get(f"/?USER=erp&PW={PASSWORD}&RCV={ANNA}&TXT=Bl%E5+%26%0D%0A<i>").text[7:]
    stored = relay.reaches(reference, "delivered")
    found, missing, again = by_soap(relay, "GetStatus", reference, "<x>", reference, port=port)
    assert (found.Code, found.Reference, found.Status) == (200, reference, "delivered")
    assert (found.Receiver, found.Text, found.SendAt) == (ANNA, "Blå &\r\n<i>", None)
    assert (found.Attempts, found.ConflictingReports) == (1, False)
    assert found.CreatedAt.timestamp() == int(stored.created_at)
    assert (missing.Code, missing.Reference, missing.Status) == (404, "<x>", None)
    assert again == found


def test_a_cancelled_message_is_never_sent_and_the_next_in_line_is(
    start, simulator, erp, store_url
):
    relay = start(gateway=NO_GATEWAY, store={"url": store_url})
    first, second, third, last = relay.submit("1", "2", "3", "4")
    for _ in range(2):  # a retry gets the same answer
        reply = ask(relay, first, "DELETE")
        assert (reply.status_code, reply.json()["status"]) == (200, "cancelled")
    answers = by_soap(relay, "CancelMessage", second, NOBODYS, third, third)
    assert [each.Code for each in answers] == [200, 404, 200, 200]
    assert sorted(reports(erp, 3)) == sorted((each, "DELETED") for each in (first, second, third))
    audited = sorted((each.actor, each.changed) for each in relay.read(views.find_actions, 10))
    assert audited == [("partner erp", 1), ("partner erp", 2)]
    start(store={"url": store_url}).reaches(last, "delivered")
    assert texts(simulator) == ["4"]


@pytest.mark.parametrize("status", [Status.DELIVERED, Status.UNKNOWN])
def test_what_may_have_been_sent_is_not_called_cancelled(relay, simulator, status):
    if status is Status.UNKNOWN:
        simulator.fail("soap", "504")
    reference = relay.send()
    relay.reaches(reference, status)
    reply = ask(relay, reference, "DELETE")
    assert (reply.status_code, reply.json()["status"]) == (409, status)
    assert "only a queued message" in reply.json()["error"]
    assert by_soap(relay, "CancelMessage", reference)[0].Code == 409
    assert relay.message(reference).status == status


def test_another_partners_reference_is_one_that_does_not_exist(start):
    relay = start(gateway=NO_GATEWAY)
    theirs = relay.send(user="crm")
    for method in ("GET", "DELETE"):
        replies = [ask(relay, each, method) for each in (theirs, NOBODYS, "%00%ff", "x" * 999)]
        assert {(each.status_code, each.text) for each in replies} == {(404, replies[1].text)}
    for operation in ("GetStatus", "CancelMessage"):
        hidden, missing = by_soap(relay, operation, theirs, NOBODYS)
        hidden.Reference = NOBODYS
        assert hidden == missing
    assert relay.message(theirs).status == "queued"


def test_only_the_partners_logon_and_the_two_methods_are_taken(start):
    relay = start(gateway=NO_GATEWAY)
    reference = relay.send()
    for auth in (None, ("erp", "wrong")):
        reply = ask(relay, reference, "DELETE", auth)
        assert (reply.status_code, reply.headers["WWW-Authenticate"][:5]) == (401, "Basic")
    with pytest.raises(zeep.exceptions.Fault, match="Wrong username"):
        by_soap(relay, "CancelMessage", reference, user="nobody")
    assert ask(relay, reference, "POST").status_code == 405
    assert relay.message(reference).status == "queued"


def test_a_request_written_by_hand_is_read_or_refused_with_the_cause(start):
    relay = start(gateway=NO_GATEWAY, limits={"messages": 2})
    reference = relay.send()
    reply = by_hand(relay, f"<references><string> {reference} </string><Reference/></references>")
    assert codes(reply) == [200, 404]
    assert validation.check(reply.content).flaws == []
    assert codes(by_hand(relay, f"<references>{reference}</references>")) == [200]
    for parameter, cause in {
        "": "at least one Reference",
        f"<reference>{reference}</reference>": "the parameter references",
        "<references>a<Reference>b</Reference></references>": "must be an element Reference",
        f"<references>{'<Reference>a</Reference>' * 3}</references>": "at most 2",
    }.items():
        fault = etree.fromstring(by_hand(relay, parameter).content)
        assert cause in fault.findtext(".//faultstring")


@pytest.mark.parametrize(
    ("method", "call", "error"),
    [("GET", "read", StoreUnavailable), ("DELETE", "write", CommitUncertain)],
)
def test_a_failing_store_is_not_taken_for_a_missing_message(relay, mocker, method, call, error):
    mocker.patch.object(relay.service.database, call, side_effect=error("down"))
    assert ask(relay, NOBODYS, method).status_code == 503
    assert by_soap(relay, "CancelMessage", NOBODYS)[0].Code == 503
