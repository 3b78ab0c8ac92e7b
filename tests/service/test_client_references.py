"""A partner's own id for a message: given, given back, asked by, and erased."""

import time
from pathlib import Path

import pytest
import requests
import zeep
from lxml import etree

from pswsoap import validation
from pswsoap.store import views
from pswsoap.store.database import StoreUnavailable
from pswsoap.store.maintenance import erasure
from tests.service.inbound.test_polled_by_partners import Poller
from tests.service.outbound.test_retries import by_soap, key
from tests.support import commands
from tests.support.harness import texts
from tests.support.relay import ANNA, BO, PASSWORD, PATIENCE, wait_until

HEADER = "Pswsoap-Client-Reference"
ODD = "Blå & <bær> 50%+😀"
ESCAPED = "UTF-8''Bl%C3%A5%20%26%20%3Cb%C3%A6r%3E%2050%25%2B%F0%9F%98%80"
NO_GATEWAY = {"username": None, "password": None}
BY_SESSION_DATA = {"session_data_is_reference": True}
REPLIES = {"reply_numbers": "2611200-2611299", **BY_SESSION_DATA}


def by_form(relay, header=None, user="erp", key=None, **fields):
    form = {"USER": user, "PW": PASSWORD, "RCV": ANNA, "TXT": "Hei", "RCPREQ": "Y", **fields}
    headers = {HEADER: header, "Idempotency-Key": key}
    return relay.post("/http4sms/sendRef.asp", form, headers=headers)


def send(relay, *arguments, **options):
    """The reference, or the reason for a refusal."""
    return by_form(relay, *arguments, **options).text.split("\n")[-1]


def soap_header(text):
    return f'<ClientReference xmlns="urn:pswsoap">{text}</ClientReference>'


def ask(relay, query, method="GET", auth=("erp", PASSWORD)):
    url = f"{relay.url}/messages"
    return requests.request(method, url, params=query, auth=auth, timeout=PATIENCE)


def statuses(relay, wanted, method="GET", user="erp"):
    reply = ask(relay, {"client_reference": wanted}, method, (user, PASSWORD))
    assert reply.status_code == 200
    return [(each["reference"], each["status"]) for each in reply.json()]


def stored(relay):
    return [each.client_reference for each in relay.outbox()]


def test_each_spelling_of_the_http_header_is_read(start):
    relay = start(gateway=NO_GATEWAY)
    spellings = {
        "50%25 + a,b": "50%25 + a,b",
        "blå".encode(): "blå",
        "blå".encode("latin-1"): "blå",
        ESCAPED: ODD,
        "x" * 200: "x" * 200,
        "": None,
    }
    for header in spellings:
        send(relay, header)
    assert stored(relay) == list(spellings.values())


def test_session_data_comes_before_the_soap_header_and_that_before_the_http_header(start):
    relay = start(gateway=NO_GATEWAY, erp=BY_SESSION_DATA)
    client = zeep.Client(f"{relay.url}/SOAP/SMS.asmx?wsdl")
    client.transport.session.headers[HEADER] = "http"
    batch = [{"ReceiverNumber": ANNA, "Text": "Hei", "RequestReceipt": False, "Tariff": 0}] * 2
    batch = [each | {"TimeToLive": 0} for each in batch]
    batch[0]["SessionData"] = " own "
    for headers in ([etree.fromstring(soap_header(text))] for text in ("søap", "")):
        client.service.SendMessages("erp", PASSWORD, {"SMSMessage": batch}, _soapheaders=headers)
    assert stored(relay) == ["own", "søap", "own", "http"]


def test_one_that_could_not_be_given_back_is_refused(start):
    relay = start(gateway=NO_GATEWAY, erp=BY_SESSION_DATA)
    for header in ("x" * 201, "UTF-8''a%0Ab", "UTF-8''%00", "UTF-8''%FF"):
        assert by_form(relay, header).status_code == 400
    assert "at most 200 characters" in by_soap(relay, soap_header("x" * 201))
    assert "given twice" in by_soap(relay, soap_header("a") + soap_header("b"))
    bad, _ = relay.submit({"SD": "a\nb"}, {"SD": "good"})
    assert "no control character" in bad
    assert stored(relay) == ["good"]


def test_the_priority_can_be_a_soap_header(start):
    relay = start(gateway=NO_GATEWAY)
    header = '<Priority xmlns="urn:pswsoap">{}</Priority>'.format
    assert relay.message(by_soap(relay, header("Urgent"))).is_urgent
    assert not relay.message(by_soap(relay, header(""))).is_urgent
    assert "Priority must be urgent or normal" in by_soap(relay, header("high"))


def test_session_data_as_reference_stays_here_and_breaks_up_no_batch(start, stub, erp):
    gateway, numbers = stub("soap"), [f"479{n:07}" for n in range(1000, 1200)]
    relay = start(gateway={"routes": [gateway.route]}, erp=BY_SESSION_DATA)
    references = relay.submit(*({"RCV": each, "SD": f"visit-{each}"} for each in numbers))
    wait_until(lambda: len(relay.outbox(status="accepted")) == 200)
    assert [len(each.receivers) for each in gateway.requests] == [100, 100]
    assert not [each for each in gateway.requests if b"visit-" in each.body]
    report = {"RCV": numbers[150], "REF": f"ref-{numbers[150]}", "STATE": "DELIVRD"}
    relay.post("/callbacks/form", report)
    assert erp.taken(1)[0]["REF"] == references[150]
    assert erp.pushes[0].headers[HEADER] == f"visit-{numbers[150]}"


def test_without_the_setting_session_data_goes_to_the_gateway(relay, simulator):
    assert relay.reaches(send(relay, "mine", SD="theirs"), "delivered").client_reference == "mine"
    assert simulator.accepted[0].message.session_data == "theirs"


def test_a_report_and_a_reply_bring_it_back_in_a_webhook(start, simulator, erp, store_url):
    deliver = erp.deliver("webhook", secret="whsec_" + "QUJD" * 8)
    relay = start(
        erp={**REPLIES, "receives": ["26112"], "deliver": deliver}, store={"url": store_url}
    )
    relay.reaches(relay.send(SND="AUTO", SD=ODD), "delivered")
    simulator.reply(ANNA, "JA", to=simulator.accepted[0].message.sender)
    relay.text("Hei")
    got = {each["text"]: each["client_reference"] for each in erp.taken(3)}
    assert got == {None: ODD, "JA": ODD, "Hei": None}
    assert {push.headers[HEADER] for push in erp.pushes} == {ESCAPED, None}


def test_a_report_and_a_reply_bring_it_back_in_a_poll(start, simulator):
    relay = start(erp={**REPLIES, "deliver": {"protocol": "poll"}})
    references = [relay.send(SND="AUTO", SD=ODD, RCV=each) for each in (ANNA, BO)]
    for each in references:
        message = relay.reaches(each, "delivered").message
        simulator.reply(message.to, "JA", to=message.sender)
    wait_until(lambda: len(relay.inbox()) == 4)
    assert [Poller(relay).fetch(each)["clientReference"] for each in ("mo", "dr")] == [ODD, ODD]
    client = zeep.Client(f"{relay.url}/SOAP/Poll.asmx?wsdl")
    answers = {"FetchNextMessage": references[1], "FetchNextDeliveryReport": None}
    for operation, in_reply_to in answers.items():
        with client.settings(raw_response=True):
            find = etree.fromstring(
                client.service[operation]("erp", PASSWORD, True).content
            ).findtext
        assert find("{*}Header/{urn:pswsoap}ClientReference") == ODD
        assert find("{*}Header/{urn:pswsoap}InReplyTo") == in_reply_to


def test_a_partner_finds_and_cancels_its_own_and_no_others(start, erp, store_url):
    relay = start(gateway=NO_GATEWAY, store={"url": store_url})
    first, theirs, second = (send(relay, ESCAPED, user) for user in ("erp", "crm", "erp"))
    other = send(relay, "other")
    assert statuses(relay, ODD) == [(first, "queued"), (second, "queued")]
    assert statuses(relay, ODD.lower()) == statuses(relay, "other", "DELETE", "crm") == []
    for _ in range(2):  # a retry gets the same answer
        assert statuses(relay, ODD, "DELETE") == [(first, "cancelled"), (second, "cancelled")]
    assert relay.status(theirs) == relay.status(other) == "queued"
    assert [each["STATE"] for each in erp.taken(2)] == ["DELETED"] * 2
    assert {push.headers[HEADER] for push in erp.pushes} == {ESCAPED}
    assert [(each.actor, each.changed) for each in relay.read(views.find_actions, 9)] == [
        ("partner erp", 2)
    ]


def test_one_that_has_left_is_not_called_cancelled(relay):
    relay.reaches(send(relay, "a"), "delivered")
    (found,) = ask(relay, {"client_reference": "a"}).json()
    assert [found] == commands.rows("outbox")
    (refused,) = ask(relay, {"client_reference": "a"}, "DELETE").json()
    assert "only a queued message" in refused.pop("error")
    assert refused == found


def test_an_answer_is_bounded_and_a_cancel_is_not(start):
    relay = start(gateway=NO_GATEWAY, limits={"messages": 2})
    references = [send(relay, ESCAPED) for _ in range(4)]
    first = ask(relay, {"client_reference": ODD}, "DELETE")
    last = relay.get("/messages" + first.links["next"]["url"], auth=("erp", PASSWORD))
    assert [each["reference"] for each in first.json() + last.json()] == references
    assert not last.links
    assert {each.status for each in relay.outbox()} == {"cancelled"}


@pytest.mark.parametrize("port", ["StatusServiceSoap", "StatusServiceSoap12"])
def test_asking_and_cancelling_by_soap(start, port):
    relay = start(gateway=NO_GATEWAY, limits={"messages": 2})
    references = [send(relay, ESCAPED) for _ in range(3)]
    client = zeep.Client(f"{relay.url}/SOAP/Status.asmx?wsdl")
    service = client.bind("StatusService", port)
    first = service.GetStatusByClientReference("erp", PASSWORD, ODD)
    last = service.GetStatusByClientReference("erp", PASSWORD, ODD, first.Next)
    found = first.MessageStatus + last.MessageStatus
    assert [(each.Reference, each.ClientReference) for each in found] == [
        (each, ODD) for each in references
    ]
    assert last.Next is None
    assert not service.CancelByClientReference("crm", PASSWORD, ODD)
    with pytest.raises(zeep.exceptions.Fault, match="is missing"):
        service.CancelByClientReference("erp", PASSWORD)
    assert {each.status for each in relay.outbox()} == {"queued"}
    with client.settings(raw_response=True):
        reply = service.CancelByClientReference("erp", PASSWORD, ODD)
    assert validation.check(reply.content).flaws == []
    assert {each.status for each in relay.outbox()} == {"cancelled"}


def test_a_search_that_is_not_plain_cancels_nothing(start, monkeypatch):
    relay = start(gateway=NO_GATEWAY)
    reference, theirs = send(relay, "a"), send(relay, "a", "crm")
    tails = ["&b", "&client_reference=b", "%FF", "%00", "x" * 200, f"&after={theirs}"]
    for query in ["", "client_reference=", *(f"client_reference=a{each}" for each in tails)]:
        reply = ask(relay, query, "DELETE")
        assert (reply.status_code, list(reply.json())) == (400, ["error", "code"])
    assert ask(relay, "client_reference=a", "DELETE", ("erp", "wrong")).status_code == 401
    assert ask(relay, "client_reference=a", "PUT").status_code == 405

    def fail(*_):
        raise StoreUnavailable("down")

    monkeypatch.setattr(views, "queued_references", fail)
    reply = ask(relay, "client_reference=a", "DELETE")
    assert (reply.status_code, reply.headers["Retry-After"]) == (503, "5")
    assert relay.status(reference) == "queued"


def test_messages_that_differ_only_in_it_are_not_repeats(start):
    relay = start(gateway=NO_GATEWAY, erp={"repeat_minutes": 30, **BY_SESSION_DATA})
    for _ in range(2):
        for options in ({}, {"header": "a"}, {"header": "b"}, {"SD": "c"}, {"SD": "d"}):
            send(relay, **options)
    assert stored(relay) == [None, "a", "b", "c", "d"]


def test_a_retry_under_a_key_must_have_the_same_by_whichever_header(start):
    relay = start(gateway=NO_GATEWAY)
    reference = send(relay, "a", key="k", RCPREQ=None)
    assert by_soap(relay, key("k") + soap_header("a")) == reference
    assert "other content" in by_soap(relay, key("k") + soap_header("b"))
    assert "other content" in by_soap(relay, key("k"))


def test_a_retry_is_known_after_session_data_has_become_the_reference(start, sqlite_url):
    def submit(**setting):
        erp = {"repeat_minutes": 30, **setting}
        with start(gateway=NO_GATEWAY, erp=erp, store={"url": sqlite_url}) as relay:
            return send(relay, SD="a"), send(relay, SD="a", key="k")

    assert submit() == submit(**BY_SESSION_DATA)


def test_operators_search_by_it(start, simulator):
    relay = start(erp=REPLIES)
    reference, other = relay.submit({"SND": "AUTO", "SD": ODD}, {"RCV": BO, "SD": "other"})
    simulator.reply(ANNA, "JA", to=relay.reaches(reference, "delivered").message.sender)
    wait_until(lambda: len(relay.inbox()) == 3)
    (row,) = commands.rows("outbox", "--client-reference", ODD)
    assert (row["reference"], row["client_reference"]) == (reference, ODD)
    events = commands.rows("inbox", "--client-reference", ODD)
    assert sorted((each["kind"], each["client_reference"]) for each in events) == [
        ("report", ODD),
        ("sms", ODD),
    ]
    assert "Its client reference is other" in commands.invoke("outbox", "show", other).stdout


@pytest.mark.parametrize("by", ["forget", "retention"])
def test_it_is_erased_with_its_message(start, erp, by):
    erp.status = 500
    with start(gateway=NO_GATEWAY, erp={"repeat_minutes": 30, **BY_SESSION_DATA}) as relay:
        send(relay, "patient-1234"), send(relay, SD="patient-1234")
        statuses(relay, "patient-1234", "DELETE")
        if by == "retention":  # which keeps the reports, since they have not been forwarded
            relay.write(erasure.purge, time.time() + 60)
            assert [each.client_reference for each in relay.inbox()] == [None, None]
        else:
            commands.invoke("forget", ANNA, status=0)
        assert statuses(relay, "patient-1234") == []
    assert not [each for each in Path().glob("pswsoap.db*") if b"patient-" in each.read_bytes()]


def test_it_follows_a_backup_a_restore_and_a_move(start, simulator, crm):
    with start(gateway=NO_GATEWAY) as relay:
        reference = send(relay, "a")
    partners = {"crm": {"password": PASSWORD, "deliver": crm.deliver()}}
    commands.write_config(partners=partners)
    commands.invoke("store", "backup", "copy.db", status=0)
    commands.invoke("store", "restore", "copy.db", status=0)
    commands.invoke("resume", status=0)
    commands.invoke("partners", "move", "erp", "crm", status=0)
    relay = start()
    crm.taken(1)
    assert (crm.pushes[0].headers[HEADER], texts(simulator)) == ("a", ["Hei"])
    assert statuses(relay, "a", user="crm") == [(reference, "delivered")]
    assert statuses(relay, "a") == []
