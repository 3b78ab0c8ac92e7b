import re
from pathlib import Path

import pytest
import zeep

from pswsoap import Client
from pswsoap.errors import SettingsError
from pswsoap.model import Mms, Sms
from pswsoap.model.smart import VCard
from pswsoap.settings.passwords import hash_password
from pswsoap.store.database import CommitUncertain, StoreUnavailable
from tests.store.rig import at_once
from tests.support.harness import texts
from tests.support.relay import ANNA, BO, PASSWORD

ARCHIVE = Mms.from_files(ANNA, [], text="Bilde").data
COMMON = {
    "ReceiverNumber": ANNA,
    "SenderNumber": "26112",
    "Tariff": 0,
    "TimeToLive": 0,
    "RequestReceipt": False,
}
CONTENT = {
    "SMSMessage": {"Text": "Blåbær"},
    "WapPushMessage": {"Url": "http://example.com/", "Description": "Lenke"},
    "MMSMessage": {"Subject": "Bilde", "Data": ARCHIVE},
}
OPERATIONS = [
    ("SMS", "SMSMessage", "SendSingleMessage", "SendMessages"),
    ("SMS", "WapPushMessage", "SendSingleWapPush", "SendMultipleWapPush"),
    ("MMS", "MMSMessage", "SendSingleMMSMessage", "SendMMSMessages"),
]
NO_GATEWAY = {"username": None, "password": None}


def soap(relay, contract="SMS", version=""):
    client = zeep.Client(f"{relay.url}/SOAP/{contract}.asmx?wsdl")
    return client.bind(f"{contract}Service", f"{contract}ServiceSoap{version}")


def soap_sms(relay):
    return soap(relay).SendSingleMessage("erp", PASSWORD, {**COMMON, "Text": "Hei"})


def form(relay, path="/", **options):
    fields = {"USER": "erp", "PW": PASSWORD, "RCV": ANNA, "TXT": "Blåbær".encode("latin-1")}
    return relay.post(path, fields, **options)


@pytest.mark.parametrize("version", ["", "12"])
def test_all_six_soap_operations_are_relayed(relay, simulator, version):
    for contract, kind, single, batch in OPERATIONS:
        service, good = soap(relay, contract, version), {**COMMON, **CONTENT[kind]}
        first = service[single]("erp", PASSWORD, good)
        bad, second = service[batch](
            "erp", PASSWORD, {kind: [{**good, "ReceiverNumber": "x"}, good]}
        )
        assert (first.Code, bad.Code, second.Code) == (200, 100, 200)
        assert bad.Description.startswith("Invalid RCV 'x'. ")
        for answer in (first, second):
            relay.reaches(answer.Reference, "delivered")
    assert texts(simulator) == [*["Blåbær"] * 2, *["Lenke http://example.com/"] * 2, *["Bilde"] * 2]
    assert simulator.accepted[-1].message.data == ARCHIVE


def test_a_form_is_relayed_from_every_path(relay, simulator):
    scripts = ["/http4sms/send.asp", "/http4sms/sendhttp.asp", "/HTTP4SMS/sendRef.asp"]
    replies = [form(relay, path).text for path in [*scripts, "/http4sms2/send.aspx", "/"]]
    assert replies[0] == "0\r\nOK"
    assert replies[-1] == f"0\r\nOK\r\n{relay.outbox()[-1].reference}"
    for stored in relay.outbox():
        relay.reaches(stored.reference, "delivered")
    assert texts(simulator) == ["Blåbær"] * 5


@pytest.mark.parametrize(
    ("inward", "outward"), [("soap", "tcp"), ("xml", "form"), ("form", "soap")]
)
def test_a_message_reaches_the_handset_unaltered(start, simulator, inward, outward):
    relay = start(outward)
    given = [Sms(ANNA, text, sender="Acme") for text in ("Pris: 5 €", "Привет", " <Hei> 😀\n")]
    given.append(VCard(ANNA, "BEGIN:VCARD\r\nVERSION:2.1\r\nN:Å\r\nEND:VCARD\r\n"))
    route = {"transport": inward, "url": relay.url, **({"rate": 1000} if inward == "form" else {})}
    with Client("erp", PASSWORD, routes=[route]) as client:
        for result in client.send_many(given):
            relay.reaches(result.reference, "delivered")
    assert len(simulator.accepted) == len(given)
    assert {accepted.message for accepted in simulator.accepted} == set(given)


def test_an_invalid_message_is_refused_and_the_rest_of_its_batch_goes(relay, simulator):
    control = {"OP": 9, "TEXT": "a\vb".encode("utf-16-be").hex()}
    good, long, odd = relay.submit("Hei", "a" * 2145, control)
    assert re.match("FAIL: text: .*2,?144", long)
    assert re.match(r"FAIL: text: .*U\+000B", odd)
    relay.reaches(good, "delivered")
    assert (len(relay.outbox()), texts(simulator)) == (1, ["Hei"])


def test_a_message_that_no_route_can_carry_is_refused_at_once(start):
    assert start("soap").send(CLASS="0").startswith("FAIL: flash: ")


def test_a_partner_is_held_to_its_senders(start, simulator):
    relay = start(erp={"senders": ["Acme"], "sender": "Standard"})
    assert "not among this partner's sender IDs" in relay.send(SND="Banken")
    assert "not among this partner's sender IDs" in relay.send(SHORTCODE="1999")
    for sender in ("Acme", None):
        relay.reaches(relay.send(SND=sender), "delivered")
    assert [accepted.message.sender for accepted in simulator.accepted] == ["Acme", "Standard"]


def test_naming_no_sender_is_no_way_round_the_senders(start, simulator):
    relay = start(erp={"senders": ["Butikken", "26112"]})
    relay.reaches(relay.send(SND=None), "delivered")
    assert simulator.accepted[0].message.sender == "Butikken"


def test_premium_charges_are_off_until_allowed(start):
    relay = start(crm={"max_tariff": 500})
    assert "may charge nothing" in relay.send(TARIFF=100)
    assert "at most 500" in relay.send(TARIFF=600, user="crm")
    assert relay.reaches(relay.send(TARIFF=500, user="crm"), "delivered").message.tariff == 500


@pytest.mark.parametrize("kind", ["password", "password_env", "password_file", "password_hash"])
def test_a_logon_may_be_kept_in_four_ways(start, monkeypatch, kind):
    monkeypatch.setenv("ERP_SECRET", "blåbær")
    Path("secret").write_text("blåbær\n", "utf-8")
    kept = {"password": "blåbær", "password_env": "ERP_SECRET", "password_file": "secret"}
    relay = start(erp={"password": None, kind: kept.get(kind) or hash_password("blåbær")})
    tries = ["feil", "blåbær", "blåbær", PASSWORD, ""]
    assert [len(relay.submit("Hei", password=each)) for each in tries] == [0, 1, 1, 0, 0]


def test_no_password_opens_a_partner_that_has_none_or_does_not_exist(start):
    relay = start(erp={"password": None})
    for user, password in [("erp", ""), ("erp", "None"), ("nobody", PASSWORD), ("", "")]:
        assert "<LOGON>FAIL</LOGON>" in relay.session("Hei", user=user, password=password).text
    assert form(relay).status_code == 401
    with pytest.raises(zeep.exceptions.Fault, match="Wrong username or password"):
        soap_sms(relay)
    assert relay.outbox() == []


def test_a_hash_that_is_no_hash_is_refused_at_the_start(start):
    with pytest.raises(SettingsError, match="hash-password"):
        start(erp={"password": None, "password_hash": "secret"})


def test_one_key_is_one_sms_also_at_the_same_moment(start, simulator, store_url):
    nodes = [start(store={"url": store_url}) for _ in range(2)]
    answers = at_once(
        *[lambda n=node: n.submit("Hei", {"RCV": "x"}, key="k") for node in nodes * 3]
    )
    nodes[0].reaches(answers[0][0], "delivered")
    assert answers == [nodes[1].submit("Hei", {"RCV": "x"}, key="k")] * 6
    assert (len(nodes[0].outbox()), texts(simulator)) == (1, ["Hei"])


def test_a_key_with_other_content_is_refused_but_is_free_for_another_partner(relay):
    relay.submit("Hei", key="k")
    for other in (["Hallo"], [{"RCV": BO}], ["Hei", "Hei"]):
        assert all("other content" in answer for answer in relay.submit(*other, key="k"))
    relay.submit("Hei", key="k", user="crm")
    assert [stored.partner for stored in relay.outbox()] == ["erp", "crm"]


def test_a_key_works_with_soap_and_forms(relay):
    client = zeep.Client(f"{relay.url}/SOAP/SMS.asmx?wsdl")
    client.transport.session.headers["Idempotency-Key"] = "a"
    for _ in range(2):
        client.service.SendSingleMessage("erp", PASSWORD, {**COMMON, "Text": "Hei"})
        form(relay, headers={"Idempotency-Key": "b"})
    assert len(relay.outbox()) == 2
    assert form(relay, headers={"Idempotency-Key": "k" * 201}).status_code == 400


def test_a_full_queue_refuses_one_partner_clearly_until_there_is_room(start):
    relay = start(gateway=NO_GATEWAY, dispatch={"max_queue": 2})
    taken = relay.submit("1", "2", key="k")
    refused, answer = relay.session("3", key="later"), soap_sms(relay)
    assert (refused.status_code, answer.Code, form(relay).status_code) == (503, 500, 503)
    assert "queue is full" in refused.text
    assert "queue is full" in answer.Description
    assert relay.submit("1", "2", key="k") == taken
    assert relay.message(relay.send(user="crm"))
    start().reaches(taken[1], "delivered")
    assert relay.message(*relay.submit("3", key="later"))


@pytest.mark.parametrize(("error", "status"), [(StoreUnavailable, 503), (CommitUncertain, 500)])
def test_a_failing_store_is_answered_with_what_is_known(relay, mocker, error, status):
    mocker.patch.object(relay.service.database, "write", side_effect=error("down"))
    assert relay.session("Hei").status_code == status
    assert relay.text("Hei") == 503
