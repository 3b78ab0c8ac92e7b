"""STOP and START, from the gateway's callback to what is then sent."""

from datetime import datetime, timedelta

import pytest

from pswsoap import IncomingSms
from pswsoap.model.times import OSLO
from pswsoap.settings import Settings, warnings_about
from pswsoap.store.maintenance import erasure
from pswsoap.store.outbox import opt_outs
from tests.support.harness import texts
from tests.support.relay import ANNA, BO, wait_until

OBEYING = {"receives": ["26112"], "opt_out": True}
REPLY = "Du er meldt av."


def is_out(relay, number=ANNA, partner="erp"):
    return bool(relay.read(opt_outs.opted_out, partner, [number]))


def push(relay, simulator, text, stamp=None, sender=ANNA):
    before, metadata = len(relay.inbox()), {"TIMESTAMP": stamp} if stamp else {}
    simulator.push(IncomingSms(sender=sender, receiver="26112", text=text, metadata=metadata))
    wait_until(lambda: len(relay.inbox()) > before)


def test_a_national_number_is_read_by_the_region(start):
    relay = start(erp=OBEYING, gateway={"region": "NO"})
    relay.text("STOPP", sender="90000001")
    relay.text("STOPP", sender="46701234567")
    relay.reaches(relay.send(), "suppressed")
    assert is_out(relay, "46701234567")
    assert relay.inbox()[0].event.sender == "90000001"
    relay.write(erasure.forget, ANNA, "Kari", 0)
    assert [each.event.sender for each in relay.inbox()] == ["46701234567"]


def test_only_a_start_that_is_meant_lifts_it(start):
    relay = start(erp=OBEYING)
    for word in ("SLUTT", "AVMELD", "UNSUBSCRIBE", "STOPALL"):
        relay.text(word)
        relay.text("Start, hva mener du?")
        relay.reaches(relay.send(), "suppressed")
        relay.text("start")
        assert not is_out(relay)
    relay.text("Slutt kl. 15 i dag")
    relay.reaches(relay.send(), "delivered")


def test_the_gateways_stamps_decide_which_came_last(start, simulator, store_url):
    relay = start(erp=OBEYING, store={"url": store_url})
    day = "2026-05-17 "
    cases = [
        (True, ("STOP", day + "10:00:05"), ("START", day + "10:00:00")),
        (False, ("STOP", day + "10:00:05"), ("START", day + "10:00:05")),
        (False, ("START", day + "10:00:05"), ("STOP", day + "10:00:00")),
        (True, ("START", day + "10:00:05"), ("STOP", day + "10:00:05")),
        (True, ("STOP", day + "10:00"), ("STOP", day + "10:02"), ("START", day + "10:01")),
        (True, ("STOP", None), ("START", "2020-05-17 10:00:00")),
        (False, ("STOP", day + "10:00:05"), ("START", None)),
        (True, ("START", None), ("STOP", day + "10:00:05")),
        # The clocks went back between these two.
        (True, ("START", "2026-10-25 02:50:00"), ("STOP", "2026-10-25 02:10:00")),
    ]
    for index, (expected, *arrivals) in enumerate(cases):
        person = f"479000100{index}"
        for text, stamp in arrivals:
            push(relay, simulator, text, stamp, person)
        assert is_out(relay, person) == expected, arrivals


def test_the_reply_goes_once_past_its_own_stop_and_every_rule(start, simulator, store_url):
    later = datetime.now(OSLO) + timedelta(hours=3)
    closed = f"{later:%H}:00-{later:%H}:30"
    rules = {"stop_reply": REPLY, "hours": closed, "daily_parts": 0, "countries": ["SE"]}
    relay = start(erp=OBEYING, crm={"opt_out": True}, rules=rules, store={"url": store_url})
    for text in ("STOP", "STOP", "Slutt"):
        relay.text(text)
    (reply,) = relay.outbox()
    relay.reaches(reply.reference, "delivered")
    (sent,) = simulator.accepted
    assert (reply.partner, sent.to, sent.text, sent.message.sender) == ("erp", ANNA, REPLY, "26112")
    assert is_out(relay, partner="crm")


def test_a_partner_can_override_the_words_and_the_reply(start, simulator):
    erp = {**OBEYING, "stop_words": ["NOK"], "stop_reply": "Ferdig.", "senders": ["Acme"]}
    crm = {"receives": ["2200"], "opt_out": True, "stop_reply": False}
    relay = start(erp=erp, crm=crm, rules={"stop_words": ["FERDIG"], "stop_reply": REPLY})
    relay.text("Ferdig", sender=BO)
    relay.text("Ferdig", sender=BO, to="2200")
    relay.text("Nok")
    assert (is_out(relay, BO), is_out(relay, BO, "crm"), is_out(relay)) == (False, True, True)
    (reply,) = relay.outbox()
    relay.reaches(reply.reference, "delivered")
    assert (texts(simulator), simulator.accepted[0].message.sender) == (["Ferdig."], "Acme")


def test_a_partner_that_goes_on_sending_confirms_nothing(start):
    relay = start(erp={"receives": ["26112"], "stop_reply": REPLY})
    relay.text("STOP")
    assert relay.outbox() == []
    assert is_out(relay, partner=None)
    assert "partners.erp.stop_reply" in warnings_about(relay.service.settings)[0]
    assert "rules.stop_reply" in warnings_about(Settings(rules={"stop_reply": REPLY}))[0]


@pytest.mark.parametrize("sender", ["26000", "Telenor", ""])
def test_a_stop_from_what_cannot_be_texted_is_still_stored(start, sender):
    relay = start(erp={**OBEYING, "stop_reply": REPLY}, gateway={"region": "NO"})
    relay.text("STOP", sender=sender)
    assert (len(relay.inbox()), relay.outbox()) == (1, [])
