"""What arrives, by every route."""

import uuid
from datetime import UTC, datetime, timedelta

import pytest
import time_machine

import pswsoap
from pswsoap import Mms, Part, Sms, VCard
from pswsoap.adapters.capabilities import KINDS
from pswsoap.testing import Simulator, wait_until
from tests.support.stubs import TRANSPORTS

every_transport = pytest.mark.parametrize("transport", TRANSPORTS)

TO = "4790000001"
TEXTS = ["Blåbær", "Pris: 5 €", "Привет", "Hei 😀", " to\r\nlinjer\n ", "<a>&amp;]]> 1+1=%20", "Ã¥"]
TEXTS += ["ø" * 2_144, "😀" * 536, "0041", " "]
SETTINGS = (
    '<CHARACTERISTIC-LIST><CHARACTERISTIC TYPE="NAME"><PARM NAME="NAME" VALUE="Blå"/>'
    "</CHARACTERISTIC></CHARACTERISTIC-LIST>"
)
ONE_OF_EACH = [
    Sms(TO, "Hei", sender="Acme", tariff=500, session_data="Blå & gul", affiliate="ACME,1"),
    Mms.from_files(TO, [Part("a.gif", b"GIF89a")], text="Hei 😀", subject="Blå"),
    pswsoap.WapPush(TO, "https://example.com/?a=1&b=2", "Se på"),
    pswsoap.WapServiceLoad(TO, "https://example.com/"),
    VCard(TO, "BEGIN:VCARD\nN:Blå\nEND:VCARD"),
    pswsoap.VCalendar(TO, "BEGIN:VCALENDAR\nEND:VCALENDAR"),
    pswsoap.Ringtone(TO, "Beep:d=4,o=5,b=140:8g,8a"),
    pswsoap.OperatorLogo(TO, b"\0\xff" * 63, "24201"),
    pswsoap.CallerGroupGraphic(TO, b"\0\xff" * 63),
    pswsoap.Picture(TO, b"\0\xff" * 126, "Hei"),
    pswsoap.RawBinary(TO, bytes.fromhex("0605040B8423F000FF")),
    pswsoap.OtaBookmark(TO, "Blå", "https://example.com/"),
    pswsoap.OtaSettings(TO, SETTINGS),
]


def shown(simulator):
    return [each.text for each in simulator.handset(TO)]


@every_transport
@pytest.mark.parametrize("gsm_extension", [False, True])
def test_the_handset_shows_the_same_text(transport, gsm_extension, simulator):
    with simulator.client(transport, gsm_extension=gsm_extension) as client:
        client.send_many(Sms(TO, text) for text in TEXTS)
    assert shown(simulator) == TEXTS


@every_transport
def test_a_vcard_keeps_its_line_ends(transport, simulator):
    card = "BEGIN:VCARD\r\nN:Blå;Bær\r\nEND:VCARD\r\n"
    with simulator.client(transport) as client:
        client.send(VCard(TO, card))
    assert shown(simulator) == [card]


@every_transport
def test_each_kind_arrives_as_it_left_or_is_refused_by_name(transport, simulator):
    assert [message.kind for message in ONE_OF_EACH] == [*KINDS]
    with simulator.client(transport) as client:
        results = client.send_many(ONE_OF_EACH)
    arrived = {each.reference: each.message for each in simulator.accepted}
    for message, result in zip(ONE_OF_EACH, results, strict=True):
        if transport.replace("tcp", "xml") in KINDS[message.kind]:
            assert arrived[result.reference] == message
        else:
            assert f"cannot carry {message.kind}" in result.detail


def test_the_balance_falls_by_the_parts_sent(simulator):
    with simulator.client() as client:
        balances = [int(client.balance())]
        for text in ("ø" * 160, "ø" * 161, "😀" * 35, "😀" * 36):
            client.send(Sms(TO, text))
            balances.append(int(client.balance()))
    assert [balances[0] - each for each in balances[1:]] == [1, 3, 4, 6]


def test_a_message_sent_twice_is_there_twice_under_two_references(simulator):
    with simulator.client() as client:
        results = client.send_many([Sms(TO, "Hei")] * 2)
    assert len({uuid.UUID(result.reference) for result in results}) == 2
    assert shown(simulator) == ["Hei", "Hei"]


def test_a_replacement_takes_the_place_of_its_own_set_and_sender(simulator):
    sent = [("a", "Acme", 1), ("b", "Acme", 2), ("c", "Other", 1), ("d", "Acme", 1)]
    with simulator.client() as client:
        client.send_many(Sms(TO, text, sender=sender, replace=key) for text, sender, key in sent)
    assert shown(simulator) == ["d", "b", "c"]


def test_a_deferred_message_arrives_when_it_is_due(simulator):
    with simulator.client() as client:
        for days in (2, 1):
            client.send(Sms(TO, f"{days}", deliver_at=datetime.now(UTC) + timedelta(days=days)))
    assert (len(simulator.accepted), shown(simulator)) == (2, [])
    simulator.advance(25 * 3_600)
    assert wait_until(lambda: shown(simulator)) == ["1"]


@every_transport
def test_a_time_in_summer_is_kept_though_ordered_in_winter(transport, simulator):
    winter = datetime(2027, 3, 25, tzinfo=UTC)
    with time_machine.travel(winter), simulator.client(transport) as client:
        client.send(Sms(TO, "Hei", deliver_at=datetime.fromisoformat("2027-03-28T08:00")))
    assert simulator.accepted[0].message.deliver_at == datetime(2027, 3, 28, 6, tzinfo=UTC)


def test_a_message_that_fails_reaches_no_handset(simulator):
    simulator.report(TO, "UNDELIV")
    with simulator.client() as client:
        client.send_many(Sms(to, "Hei") for to in (TO, "4790000002", "4790000003"))
    assert (len(simulator.accepted), simulator.numbers) == (3, ["4790000003", "4790000002"])


def test_a_long_running_simulator_keeps_only_the_latest():
    seen = []
    with Simulator(most_kept=2, on_accept=seen.append) as simulator, simulator.client() as client:
        client.send_many(Sms(TO, text) for text in "abc")
    assert [each.text for each in seen] == ["a", "b", "c"]
    assert [each.text for each in simulator.accepted] == shown(simulator) == ["b", "c"]
