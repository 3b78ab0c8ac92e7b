"""Messages that the service holds for weeks, from the request to the reply."""

import time

import pytest

from pswsoap import Sms
from pswsoap.errors import InvalidMessage
from pswsoap.model.times import parse_stamp
from pswsoap.store.maintenance import counting
from pswsoap.store.views import usage
from pswsoap.store.views.metering import Meter
from tests.released.record import later
from tests.support.relay import ANNA, PASSWORD, Caller, wait_until


def noon_in(days):
    return later(days=days)[:8] + "1200"


def test_the_service_takes_400_days_and_the_library_and_the_simulator_seven(relay, simulator):
    assert relay.status(relay.send(DELIVERYTIME=noon_in(399))) == "queued"
    assert "DELIVERYTIME: must be at most 400 days ahead" in relay.send(DELIVERYTIME=noon_in(402))
    gateway = Caller(simulator.url("xml").removesuffix("/sms"))
    logon = {"user": simulator.username, "password": simulator.password}
    assert "at most 7 days ahead" in gateway.submit({"DELIVERYTIME": noon_in(21)}, **logon)[0]
    with pytest.raises(InvalidMessage, match="at most 7 days ahead"):
        Sms(ANNA, "Hei", deliver_at=parse_stamp(noon_in(21)))


def test_a_reminder_goes_in_three_weeks_and_its_answer_has_its_id(
    start, simulator, erp, time_machine
):
    relay, when = start(erp={"reply_numbers": "2611200-2611209"}), noon_in(21)
    form = {"USER": "erp", "PW": PASSWORD, "RCV": ANNA, "TXT": "Svar JA", "SND": "AUTO"}
    relay.post("/", form | {"DELIVERYTIME": when}, headers={"Pswsoap-Client-Reference": "time 7"})
    time_machine.move_to(time.time() + 600, tick=True)
    list(counting.steps(relay.database, Meter()))
    assert (relay.metric("scheduled"), relay.metric("queue_age_seconds")) == (1, 0)
    time_machine.move_to(parse_stamp(when).timestamp(), tick=True)
    wait_until(lambda: simulator.handset(ANNA))
    simulator.reply(ANNA, "JA")
    assert [each["TXT"] for each in erp.taken(1)] == ["JA"]
    assert erp.pushes[0].headers["Pswsoap-Client-Reference"] == "time 7"
    by_sender = wait_until(
        lambda: relay.read(usage.report, usage.UsageScope(), ["sender"], Meter())
    )
    assert (list(by_sender), relay.metric("scheduled")) == ([("2611200",)], 0)


def test_reminders_fill_their_own_limit_in_sight_and_leave_room_for_today(start):
    relay, reminder = start(dispatch={"max_queue": 2}), {"DELIVERYTIME": noon_in(21)}
    relay.submit(reminder, reminder)
    assert relay.metric("queue_used_ratio", partner="erp") == 1
    assert relay.session(reminder).status_code == 503
    relay.reaches(relay.send(), "delivered")


def test_auto_is_refused_for_a_partner_with_no_reply_numbers(relay):
    assert "see its reply_numbers setting" in relay.send(SND="AUTO")
    assert relay.metric("rules_total", rule="reply_numbers") == 1
