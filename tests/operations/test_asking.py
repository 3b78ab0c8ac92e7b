"""The commands and the console find the same, and what an operator would expect."""

import csv
from datetime import datetime
from pathlib import Path

import pytest
import requests

from pswsoap import Sms
from pswsoap.model.times import OSLO
from pswsoap.store.outbox import intake
from tests.console.rig import PHONE, Rig, message_row
from tests.operations.conftest import NOW
from tests.support import commands
from tests.support.relay import PATIENCE, wait_until

MORNING = datetime(2020, 11, 30, 9, 23, 7, tzinfo=OSLO).timestamp()


def test_the_default_sender_finds_the_messages_that_name_none(rig):
    named = intake.queued_row("erp", Sms(PHONE, "Hei", sender="Other"), "named", NOW + 9999)
    rig.store_messages(named)
    assert "Found 4 messages" in rig.operator.open("many", sender="ACME").text
    assert "Found 1 message" in rig.operator.open("many", sender="other").text
    assert "Acme (the default" in rig.operator.open("messages/m1").text
    assert "the default, which is now Acme" in commands.invoke("outbox", "show", "m1").stdout
    assert "Acme" not in rig.operator.open("messages/named").text


@pytest.mark.parametrize(
    ("date", "time", "count"),
    [("2020-11-30", "", 1), ("2020-11-30", "09:23", 1), ("30.11.2020", "09:22", 0)],
)
def test_until_takes_in_the_day_or_the_minute_that_it_names(rig, date, time, count):
    rig.store_messages(message_row(MORNING, status="queued"))
    assert len(rig.operator.open("messages", until=[date, time]).column(1)) == count
    done = commands.look("outbox", "cancel", "--until", f"{date} {time}", "--yes")
    assert len(done) == count


def test_the_tile_of_the_undelivered_opens_just_those(rig):
    rig.store_messages(message_row(NOW, status="expired"), message_row(MORNING, status="failed"))
    overview = rig.operator.open()
    assert "4 not delivered" in overview.text
    statuses = overview.follow("Success rate").column(5)
    assert statuses == ["expired", "failed", "rejected", "rejected"]


def test_a_number_that_was_refused_leads_to_the_refusal(rig):
    form = {"USER": "erp", "PW": "x", "RCV": "4790000009", "TXT": "Hei", "TARIFF": "9000"}
    requests.post(rig.url + "/http4sms/send.asp", form, timeout=PATIENCE)
    wait_until(lambda: "was refused" in rig.operator.open("messages", number="90000009").text)
    assert "tariff" in rig.operator.open("messages", number="90000009").follow("See the").text


def test_usage_for_finance_is_one_table_by_partner_and_day(rig):
    row = intake.queued_row("crm", Sms(PHONE, "Takk", tariff=2550), "paid", MORNING)
    rig.store_messages(row | {"status": "delivered", "send_at": None, "gateway_key": "x"})
    page = rig.operator.open("usage", by="partner,day", until="2020-11-30")
    assert page.texts("//th")[:2] == ["Partner", "Day (Oslo time)"]
    assert page.texts("//tbody/tr[1]/td")[:5] == ["crm", "2020-11-30", "1", "1", "NOK 25.50"]
    download = rig.operator.get(page.link("Download")).content
    commands.invoke("usage", "--by=partner,day", "--until=2020-11-30", "--csv=usage.csv", status=0)
    assert Path("usage.csv").read_bytes() == download
    (record,) = csv.DictReader(download.decode("utf-8-sig").splitlines(), delimiter=";")
    assert (record["tariff"], record["tariff_nok"]) == ("2550", "25,5")
    assert record["time_zone"] == "Europe/Oslo"


def test_a_cap_names_the_zone_of_its_day(sqlite_url):
    with Rig(sqlite_url, rules={"daily_parts": 1, "time_zone": "Europe/Helsinki"}) as rig:
        rig.deliver(Sms(PHONE, "Hei"))
        assert "today in Europe/Helsinki" in rig.operator.open().text


def test_the_handset_sends_once_however_often_its_form_is_posted(sqlite_url):
    with Rig(sqlite_url, handsets=True) as rig:
        for count in (1, 2):
            page = rig.operator.open("handset")
            for _ in range(2):
                page.press("Send", text="Hei")
            assert len(rig.outbox()) == count
