"""A partner fetches its events. Requests are written, and answers read, with none of our code."""

from concurrent.futures import ThreadPoolExecutor

import pytest
import requests
import zeep
from lxml import etree

from pswsoap import contracts
from pswsoap.errors import SettingsError
from pswsoap.model import IncomingMms, IncomingSms, Position
from pswsoap.service.inbound.partner_polling import expire_events
from pswsoap.service.metrics import Metrics
from pswsoap.store import inbox
from pswsoap.store.database import Database
from pswsoap.store.inbox.queue import EventQuery, next_page
from pswsoap.store.maintenance.handover import Handover
from tests.support.relay import ANNA, BO, PASSWORD, PATIENCE, to_each, wait_until

ODD_TEXT = " Blåbær & <fløte> 😀\r\n"


class Poller:
    def __init__(self, relay, user="erp", password=PASSWORD):
        self.url, self.user, self.logon = relay.url, user, (user, password)

    def call(self, method, path):
        url = f"{self.url}/api/output/rest/{path}"
        return requests.request(method, url, auth=self.logon, timeout=PATIENCE)

    def fetch(self, queue="mo", query="?ackrequired=true"):
        reply = self.call("POST", f"{queue}/gateway/{self.user}{query}")
        assert reply.status_code in (200, 404), reply.text
        return reply.json() if reply.ok else None

    def acknowledge(self, item, queue="mo"):
        return self.call("PUT", f"{queue}/gateway/{self.user}/ack/{item['reference']}").status_code


@pytest.fixture
def polled(start):
    def polled(store=None, **deliver):
        partners = {
            name: {"receives": [number], "deliver": {"protocol": "poll", **deliver}}
            for name, number in (("erp", "26112"), ("crm", "2027"))
        }
        return start(**partners, store={"url": store} if store else {})

    return polled


@pytest.fixture
def later(monkeypatch):
    """Move the store's clock forward by some seconds."""
    now, steps = Database.now, []
    monkeypatch.setattr(Database, "now", lambda database: now(database) + sum(steps))
    return steps.append


def test_an_item_comes_again_until_it_is_acknowledged(polled, store_url, later):
    relay = polled(store_url)
    erp = Poller(relay)
    relay.text("Hei")
    (stored,) = relay.inbox()

    item = erp.fetch()
    assert item == {
        "sender": ANNA,
        "receiver": "26112",
        "text": "Hei",
        "reference": stored.uid,
        "operatorTimestamp": item["operatorTimestamp"],
    }
    assert erp.fetch() is None
    later(21)
    assert erp.fetch() == item
    assert erp.acknowledge(item) == 204
    later(21)
    assert erp.fetch() is None

    assert erp.acknowledge(item) == 204
    assert erp.acknowledge({"reference": "no%00such"}) == 404
    assert [(each.forwarding, each.pushes) for each in relay.inbox()] == [("forwarded", 2)]
    assert relay.metric("pushes_total", partner="erp", outcome="forwarded") == 1
    assert relay.metric("pushes_total", partner="erp", outcome="failed") == 1


def test_without_ackrequired_an_item_is_gone_once_fetched(polled):
    relay = polled()
    relay.text("Hei")
    assert Poller(relay).fetch(query="")["text"] == "Hei"
    assert [each.forwarding for each in relay.inbox()] == ["forwarded"]


def test_a_report_is_under_the_reference_that_the_partner_was_given(polled, store_url):
    relay = polled(store_url)
    erp, reference = Poller(relay), relay.send()
    report = wait_until(lambda: erp.fetch("dr"))
    assert report.keys() == {"receiver", "state", "operatorTimestamp", "reference"}
    assert (report["reference"], report["state"], report["receiver"]) == (
        reference,
        "DELIVRD",
        ANNA,
    )
    assert Poller(relay, "crm").acknowledge(report, "dr") == 404
    assert [erp.acknowledge(report, "dr") for _ in range(2)] == [204, 204]
    assert [each.forwarding for each in relay.inbox()] == ["forwarded"]


def test_a_message_that_is_never_acknowledged_holds_up_its_sender_only_for_a_while(polled, later):
    relay = polled()
    erp = Poller(relay)
    for text, sender in (("first", ANNA), ("second", ANNA), ("other", BO)):
        relay.text(text, sender)
    rounds = []
    for _ in range(4):
        rounds.append(items := list(iter(erp.fetch, None)))
        assert {erp.acknowledge(item) for item in items[1:]} <= {204}
        later(21)
    texts = [[item["text"] for item in items] for items in rounds]
    assert texts == [["first", "other"], ["first"], ["first"], ["first", "second"]]
    assert erp.fetch() is None  # it now rests for twice as long


def test_a_message_is_found_behind_reports_that_nobody_fetches(polled, store_url):
    relay = polled(store_url)
    relay.submit(*to_each(["Hei"] * 101))
    wait_until(lambda: len(relay.read(next_page, EventQuery("erp", limit=200), 0).events) == 101)
    relay.text("first", BO)
    relay.text("second", ANNA)
    assert [item["text"] for item in iter(Poller(relay).fetch, None)] == ["first", "second"]


def test_pollers_on_two_nodes_get_each_message_once_and_in_order(polled, store_url):
    nodes = [polled(store_url), polled(store_url)]
    senders = [f"479000100{n}" for n in range(5)]
    for number in range(8):
        for sender in senders:
            nodes[0].text(str(number), sender)
    taken = []

    def drain(poller):
        while item := poller.fetch():
            taken.append(item)
            assert poller.acknowledge(item) == 204

    with ThreadPoolExecutor(6) as threads:
        list(threads.map(drain, [Poller(node) for node in nodes * 3]))
    for sender in senders:
        assert [item["text"] for item in taken if item["sender"] == sender] == list("01234567")


def test_a_partner_sees_only_its_own(polled):
    relay = polled()
    relay.text("Hemmelig")
    erp, crm = Poller(relay), Poller(relay, "crm")
    assert crm.fetch() is None
    assert crm.call("POST", "mo/gateway/erp").status_code == 401
    assert Poller(relay, password="wrong").call("POST", "mo/gateway/erp").status_code == 401
    assert crm.acknowledge(erp.fetch()) == 404
    assert [each.forwarding for each in relay.inbox()] == ["pending"]


@pytest.mark.parametrize(
    ("method", "path", "status", "words"),
    [
        ("GET", "mo/gateway/erp", 405, "POST"),
        ("POST", "mms/gateway/erp", 400, "mo or dr"),
        ("POST", "mo/gateway/erp", 403, 'deliver.protocol = "poll"'),
    ],
)
def test_a_mistaken_call_does_not_pass_for_an_empty_queue(relay, method, path, status, words):
    reply = Poller(relay).call(method, path)
    assert (reply.status_code, reply.json()["statusCode"]) == (status, status)
    assert words in reply.json()["message"]


@pytest.mark.parametrize("port", ["PollSoap", "PollSoap12"])
def test_by_soap_the_answers_follow_the_served_contract(polled, simulator, port):
    relay = polled()
    client = zeep.Client(f"{relay.url}/SOAP/Poll.asmx?wsdl")
    service, logon = client.bind("Poll", port), ("erp", PASSWORD)
    assert service.FetchNextMessage(*logon, True).StatusCode == 404
    simulator.push(
        IncomingSms(
            sender=ANNA, receiver="26112", text=ODD_TEXT, position=Position(latitude="59,9")
        )
    )
    reference = relay.send()
    wait_until(lambda: len([each for each in relay.inbox() if each.forwarding]) == 2)

    message = service.FetchNextMessage(*logon, True)
    assert (message.StatusCode, message.SMSMessage.Text) == (200, ODD_TEXT)
    assert message.SMSMessage.Position.Lattitude == "59,9"
    report = service.FetchNextDeliveryReport(*logon, True)
    assert report.DeliveryReportMessage.Reference == reference
    for key in (message.MessageID, report.DeliveryReportID):
        assert service.AcknowledgeMessage(*logon, key).StatusCode == 210
    assert {each.forwarding for each in relay.inbox()} == {"forwarded"}
    with pytest.raises(zeep.exceptions.Fault, match="Wrong username"):
        service.FetchNextMessage("erp", "wrong", True)

    relay.text("Hei")
    with client.settings(raw_response=True):
        answer = etree.fromstring(service.FetchNextMessage(*logon, False).content)
    schema = etree.tostring(etree.parse(contracts.POLL.file).find(".//{*}schema"))
    etree.XMLSchema(etree.fromstring(schema)).assertValid(answer.find("{*}Body")[0])
    assert answer.findtext(".//{*}Text") == "Hei"


def test_what_polling_cannot_deliver_is_a_dead_letter_and_can_be_replayed(
    polled, simulator, store_url, later
):
    relay = polled(store_url, retry_hours=1)
    simulator.push(IncomingMms(sender=ANNA, receiver="26112", subject="Bilde"))
    wait_until(relay.inbox)
    relay.text("Hei")
    expire_events(relay.database, relay.service.settings.pollers, Metrics())
    assert [each.forwarding for each in relay.inbox()] == ["dead", "pending"]
    relay.close()
    later(3601)
    relay = polled(store_url, retry_hours=1)  # whose job runs at the start
    erp = Poller(relay)
    relay.forwarded()

    mms, sms = relay.inbox()
    assert "cannot carry an MMS" in mms.push_error
    assert sms.push_error == "no poll fetched and acknowledged it within retry_hours (1)"
    assert relay.metric("dead_letters", partner="erp") == 2
    assert erp.fetch() is None
    relay.write(inbox.replay, [sms.id], "test", relay.service.database.now())
    assert erp.fetch()["text"] == "Hei"


def test_a_partner_that_polls_can_take_over_from_another(polled, start):
    first = polled()
    first.text("Hei")
    first.close()
    relay = start(erp={"deliver": None}, crm={"deliver": {"protocol": "poll"}})
    service = relay.service
    settings = service.settings
    Handover(service.database, "erp", settings, "test").move("crm")
    assert Poller(relay, "crm").fetch()["text"] == "Hei"


@pytest.mark.parametrize(
    ("deliver", "words"),
    [({"url": "http://127.0.0.1/"}, "remove url"), ({"retry_hours": 0}, "more than 0")],
)
def test_settings_that_make_no_sense_for_polling_are_refused(polled, deliver, words):
    with pytest.raises(SettingsError, match=words):
        polled(**deliver)
