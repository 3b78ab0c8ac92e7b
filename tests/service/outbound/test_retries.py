"""Retries that carry no Idempotency-Key."""

import time

import pytest
import requests
from lxml import etree

from pswsoap.store.database import StoreUnavailable
from pswsoap.store.outbox import actions
from tests.store.rig import at_once
from tests.support import raw
from tests.support.relay import ANNA, BO, PASSWORD, PATIENCE

NO_GATEWAY = {"username": None, "password": None}
REPEATING = {"repeat_minutes": 30}
ADDRESSING = (
    "http://www.w3.org/2005/08/addressing",
    "http://schemas.xmlsoap.org/ws/2004/08/addressing",
)


def by_soap(relay, header="", text="Hei"):
    """The reference, or the refusal."""
    reply = relay.post(
        "/SOAP/SMS.asmx",
        f'<Envelope xmlns="http://schemas.xmlsoap.org/soap/envelope/"><Header>{header}</Header>'
        '<Body><SendSingleMessage xmlns="http://pswin.com/SOAP/Submit/SMS">'
        f"<username>erp</username><password>{PASSWORD}</password>"
        f"<m><ReceiverNumber>{ANNA}</ReceiverNumber><Text>{text}</Text></m>"
        "</SendSingleMessage></Body></Envelope>",
    )
    find = etree.fromstring(reply.content).findtext
    return find(".//{*}Reference") or find(".//{*}Description") or find(".//faultstring")


def by_form(relay, more=""):
    return relay.get(f"/http4sms/sendRef.asp?USER=erp&PW={PASSWORD}&RCV={ANNA}&TXT=Hei{more}").text


def by_tcp(relay):
    messages = f"<MSGLST><MSG><TEXT>TCP</TEXT><RCV>{ANNA}</RCV></MSG></MSGLST>"
    session = f"<SESSION><CLIENT>erp</CLIENT><PW>{PASSWORD}</PW>{messages}</SESSION>"
    return raw.tcp(relay.service.submit_tcp_url, session.encode())


def message_id(text, namespace=ADDRESSING[0]):
    return f'<MessageID xmlns="{namespace}">{text}</MessageID>'


def key(text):
    return f'<IdempotencyKey xmlns="urn:pswsoap">{text}</IdempotencyKey>'


def test_the_same_request_gets_the_first_answer_on_every_interface(start):
    relay = start(erp=REPEATING, server={"tcp_listen": "127.0.0.1:0"})
    for send in (by_soap, by_form, by_tcp, lambda relay: relay.submit("1", {"RCV": "x"}, "1")):
        assert send(relay) == send(relay)
    assert [each.message.text for each in relay.outbox()] == ["Hei", "Hei", "TCP", "1", "1"]
    relay.reaches(relay.outbox()[-1].reference, "delivered")
    assert relay.metric("submitted_total", interface="tcp", outcome="repeated") == 1


def test_the_same_request_at_the_same_moment_on_two_nodes_is_one_sms(start, store_url):
    nodes = [start(erp=REPEATING, gateway=NO_GATEWAY, store={"url": store_url}) for _ in range(2)]
    calls = [lambda n=node, t=text: n.send(t) for text in "abcd" for node in nodes * 2]
    assert len(set(at_once(*calls))) == len(nodes[0].outbox()) == 4


def test_another_value_partner_or_key_makes_another_request(start):
    relay = start(erp=REPEATING, crm=REPEATING)
    references = [
        relay.send(),
        relay.send("Hei "),
        relay.send(RCV=BO),
        relay.send(SND="Acme"),
        relay.send(user="crm"),
        *relay.submit("Hei", "Hei"),
        *relay.submit("Hei", key="a"),
        *relay.submit("Hei", key="b"),
    ]
    assert references == [each.reference for each in relay.outbox()]
    assert relay.send(ID=7) == references[0]
    assert by_form(relay).startswith("0")
    assert "given twice" in by_form(relay, f"&RCV={BO}")


def test_a_retry_is_known_under_a_new_message_id_unless_that_is_the_key(start):
    relay = start(erp=REPEATING)
    assert by_soap(relay, message_id("a")) == by_soap(relay, message_id("b"))
    by_soap(relay, message_id("a"), "Annet")
    assert len(relay.outbox()) == 2


@pytest.mark.parametrize("namespace", ADDRESSING)
def test_the_message_id_can_be_the_key(start, namespace):
    relay = start(erp={"message_id_is_key": True})
    first, again, other = (by_soap(relay, message_id(each, namespace)) for each in "aab")
    assert first == again != other
    assert "wsa:MessageID has been used" in by_soap(relay, message_id("a", namespace), "Annet")
    by_soap(relay, message_id("a", namespace) + key("own"), "Annet")
    assert len(relay.outbox()) == 3


def test_a_soap_header_carries_a_key_and_without_one_nothing_is_a_retry(relay):
    assert by_soap(relay, key("a")) == by_soap(relay, key(" a "))
    assert "IdempotencyKey has been used" in by_soap(relay, key("a"), "Annet")
    assert "at most 200" in by_soap(relay, key("k" * 201))
    assert by_soap(relay, message_id("a")) != by_soap(relay, message_id("a"))
    assert len(relay.outbox()) == 3


def test_a_refused_request_is_judged_anew(start):
    assert start(erp={**REPEATING, "senders": ["Acme"]}).send(SND="Other").startswith("FAIL")
    mended = start(erp=REPEATING)
    assert mended.message(mended.send(SND="Other"))


def test_a_key_knows_its_message_by_every_interface(relay):
    ours = by_soap(relay, key("k"))
    assert relay.submit({"RCPREQ": "N", "RCV": f"+{ANNA}", "TARIFF": "0"}, key="k") == [ours]
    form = {"USER": "erp", "PW": PASSWORD, "RCV": ANNA, "TXT": "Hei"}
    assert ours in relay.post("/", form, headers={"Idempotency-Key": "k"}).text
    assert "other content" in relay.submit({"RCPREQ": "N", "TTL": 5}, key="k")[0]
    assert len(relay.outbox()) == 1


@pytest.mark.parametrize(
    ("settings", "given", "status"), [({}, None, 503), ({}, "k", 500), (REPEATING, None, 500)]
)
def test_with_the_store_down_a_possible_retry_is_in_doubt(start, mocker, settings, given, status):
    relay = start(erp=settings)
    mocker.patch.object(relay.service.database, "write", side_effect=StoreUnavailable("down"))
    reply = relay.session("Hei", key=given)
    assert (reply.status_code, "Nothing was stored" in reply.text) == (status, status == 503)
    assert ("Nothing was stored" in by_soap(relay, key(given or ""))) == (status == 503)


def withdraw(relay, reference):
    url, logon = f"{relay.url}/messages/{reference}", ("erp", PASSWORD)
    assert requests.delete(url, auth=logon, timeout=PATIENCE).ok


def test_what_a_partner_has_cancelled_it_can_submit_anew(start):
    relay = start(erp=REPEATING, gateway=NO_GATEWAY)
    first, second = relay.submit("1", "2")
    withdraw(relay, first)
    again = relay.submit("1", "2")
    assert (again[0] != first, again[1], relay.submit("1", "2")) == (True, second, again)
    assert [each.status for each in relay.outbox()] == ["cancelled", "queued", "queued"]
    assert relay.metric("submitted_total", outcome="accepted") == 3


def test_a_key_or_an_operators_cancel_still_gives_the_first_answer(start):
    relay = start(erp=REPEATING, gateway=NO_GATEWAY)
    keyed, plain = relay.submit("1", key="k"), relay.submit("2")
    withdraw(relay, *keyed)
    relay.act(actions.cancel, plain, time.time(), relay.service.settings.policy)
    assert (relay.submit("1", key="k"), relay.submit("2")) == (keyed, plain)
