"""The tutorial, and the how-tos that go on from it, followed as they are written."""

import csv
import json
import re

import pytest
import requests

from tests.docs.newcomer import Newcomer
from tests.docs.pages import ROOT


def page(name):
    return (ROOT / "docs" / name).read_text("utf-8")


@pytest.fixture(scope="module")
def reader(tmp_path_factory):
    """Has done the tutorial, but for installing and for what needs a real account."""
    text = page("tutorial.md")
    with Newcomer(tmp_path_factory.mktemp("sms")) as newcomer:
        newcomer.follow(text[text.index("## 2. ") : text.index("## 6. ")])
        assert set(newcomer.statuses) == {0}
        newcomer.reference = re.search(r"^(\S{36}) .* shop ", newcomer.printed, re.M)[1]
        yield newcomer


def test_the_tutorial_ends_with_the_message_and_its_report_in_the_console(reader):
    def console(path):
        logon = ("admin", "console-secret")
        return requests.get(f"{reader.url}/console/{path}", auth=logon, timeout=60).text

    reader.sees(f"Report: DELIVRD for {reader.reference}")
    assert reader.reference in console("messages")
    timeline = console(f"messages/{reader.reference}")
    assert "Your parcel is on its way" in timeline
    assert "DELIVRD" in timeline


def test_an_esb_gets_its_report_and_may_retry(reader):
    text = page("how-to/connect-an-esb.md").partition("## 3. ")[0]
    reader.follow(text)
    answer = reader.printed
    reader.sees("Report: DELIVRD for " + re.search("<Reference>(.*)</Reference>", answer)[1])
    reader.follow(text[text.index("</Envelope>") :])
    assert reader.printed == answer

    reader.follow(page("how-to/connect-an-esb.md").partition("## 3. ")[2])
    reader.run(
        "until pswsoap outbox --client-reference order-1043 | grep delivered; do sleep 1; done\n"
        f"curl {reader.url}/callbacks/form -d SND=4790000002 -d RCV=26112100 -d TXT=Yes\n"
        "pswsoap inbox --kind sms --json"
    )
    reader.sees('"text": "Yes" … "client_reference": "order-1043"')
    reader.sees("SMS from 4790000002: Yes")


@pytest.mark.slow
def test_a_message_fails_over_to_the_reserve(tmp_path):
    with Newcomer(tmp_path) as reader:
        reader.follow(page("how-to/add-an-account.md").partition("## Rehearsing")[2])
        reader.run(f"pswsoap outbox show {json.loads(reader.printed)['reference']}")
        reader.sees("from gateway to reserve, since gateway is down")


def test_a_failed_message_is_explained(reader):
    sent = requests.post(
        f"{reader.url}/messages",
        json={"receiver": "4799777002", "text": "Hei"},
        auth=("shop", "shop-secret"),
        timeout=60,
    )
    show = f"pswsoap outbox show {sent.json()['reference']}"
    reader.run(f"until {show} | grep ' failed '; do sleep 1; done; {show}")
    reader.sees("Not delivered: The number is not valid, or cannot be reached.")


def test_a_token_sends_by_json(reader):
    reader.follow(page("how-to/send-by-json.md").partition("## Recipes")[0])
    assert set(reader.statuses) == {0}


def test_a_one_time_password_is_hidden_and_guarded(reader):
    reader.follow(page("how-to/send-one-time-passwords.md"))
    assert set(reader.statuses) == {0}


def test_a_reminder_is_moved_and_cancelled_and_answered_under_its_id(reader):
    reader.follow(page("how-to/send-reminders.md"))
    assert set(reader.statuses) == {0}, reader.complained


def test_a_campaign_leaves_out_who_has_opted_out(reader):
    reader.follow(page("how-to/run-a-campaign.md"))
    assert reader.statuses == [0, 0, 1], reader.complained
    lines = (reader.folder / "results.csv").read_text("utf-8-sig").splitlines()
    statuses = [row["status"] for row in csv.DictReader(lines, delimiter=";")]
    assert [each.replace("accepted", "delivered") for each in statuses] == [
        "delivered",
        "delivered",
        "suppressed",
    ]
