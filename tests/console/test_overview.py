import sqlite3
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import pytest
import requests
from sqlalchemy import Engine, event, exc

from pswsoap import Sms
from pswsoap.console import formats
from pswsoap.console.chart import WINDOWS
from pswsoap.model import IncomingSms
from pswsoap.testing import wait_until
from tests.console.rig import PATIENCE, PHONE, Rig, event_row, message_row

HOUR = 3600


@pytest.fixture
def on_console_query():
    """Calls a function before each statement that a page runs."""
    hooks = []

    def before(*arguments):
        if threading.current_thread().name.startswith("console"):
            for hook in hooks:
                hook()

    event.listen(Engine, "before_cursor_execute", before)
    yield hooks
    event.remove(Engine, "before_cursor_execute", before)


def tiles(page):
    labels, figures, notes = (page.texts(f"//*[@id='tiles']/a/*[{n}]") for n in (1, 2, 3))
    return dict(zip(labels, zip(figures, notes, strict=True), strict=True))


def test_a_new_service_says_on_each_page_that_there_is_nothing_yet(sqlite_url):
    with Rig(sqlite_url, gateway={}, partners={}) as rig:
        for path, phrases in {
            "": ["No messages in this period", "This node sends nothing", "No partners"],
            "messages": ["No messages yet"],
            "messages?status=failed": ["No message matches"],
            "incoming": ["Nothing has come in yet"],
            "attention": ["There are no dead letters.", "Every callback could be read."],
        }.items():
            text = rig.operator.open(path).text
            assert [phrase for phrase in phrases if phrase not in text] == []


def test_traffic_and_success_rate_count_the_chosen_period(each_rig):
    now = time.time()
    earlier = ["delivered"] * 3 + ["failed", "accepted", "cancelled"]
    each_rig.store_messages(
        *(message_row(now - 5 * HOUR, status=status) for status in earlier),
        *(message_row(now - 2 * HOUR) for _ in range(3)),
        message_row(now - 50 * HOUR, status="rejected"),
    )
    each_rig.store_events(*(event_row(now - h * HOUR, IncomingSms(sender=PHONE)) for h in (2, 50)))
    day, week, hour = (each_rig.operator.open(window=each) for each in ("day", "week", "hour"))
    assert tiles(day)["Submitted"] == ("9", "and 1 incoming")
    assert tiles(day)["Success rate"] == ("85.7%", "1 not delivered")
    assert tiles(week)["Success rate"] == ("75%", "2 not delivered")
    assert tiles(hour)["Success rate"] == ("–", "no reports yet")
    assert day.column(6, "//details") == ["100%", "75%"]
    bars = [(r.get("class"), r.get("y"), r.get("height")) for r in day.html.xpath("//rect")]
    assert bars[:2] == [("good", "50.0%", "50.0%"), ("busy", "33.33%", "16.67%")]
    assert day.html.xpath("//circle/@cy") == ["50.0%", "0.0%"]  # on a scale from 100% to 50%
    assert len(each_rig.operator.open(day.html.xpath("//details//a/@href")[1]).column(1)) == 6


def test_the_queue_shows_its_depth_and_age_and_marks_the_partner_that_is_behind(each_rig):
    now = time.time()
    each_rig.store_messages(
        message_row(now - 3.5 * HOUR, status="queued"),
        message_row(now - HOUR, status="queued"),
        message_row(now - 9 * HOUR, partner="bulk", status="queued") | {"due_at": now + HOUR},
    )
    page = each_rig.operator.open()
    assert tiles(page)["Queued"] == ("3", "oldest 3 h")
    assert list(zip(*(page.column(n, "//*[@id='partners']") for n in (1, 3, 5)), strict=True)) == [
        ("bulk", "1", "healthy"),
        ("erp", "2 · 3 h", "behind"),
        ("shop", "0", "healthy"),
    ]


def test_a_failing_route_and_a_failing_partner_show_their_causes(rig):
    rig.simulator.fail("soap", "unavailable")
    rig.deliver(Sms(PHONE, "Hei"))
    dead = rig.dead_letter()
    page = rig.operator.open()
    soap, xml = page.texts("//*[@id='routes']//li")
    assert "failing" in soap
    assert soap.endswith("1 failure in a row: The simulated gateway is unavailable.")
    assert xml.endswith("ready")
    assert f"1 dead letter The last push failed: {dead.push_error}" in page.text
    assert tiles(page)["Needs attention"] == ("1", "0 unknown, 1 dead letter")


def test_a_queue_that_cannot_get_through_says_why_until_it_can(rig):
    rig.simulator.fail(None, "unavailable")
    reference = rig.deliver(Sms(PHONE, "Hei"), "queued")
    (words,) = wait_until(lambda: rig.operator.open().texts("//*[@id='hindrance']/p"), PATIENCE)
    assert words.startswith("Sending is delayed: soap: The simulated gateway is unavailable.")
    rig.simulator.heal()
    rig.reaches(reference, "delivered")
    assert "is delayed" not in rig.operator.open().text


def test_pages_and_actions_say_when_the_database_is_down_and_then_recover(rig, on_console_query):
    def fail():
        raise exc.OperationalError("", (), sqlite3.OperationalError("disk I/O error"))

    (queued,) = rig.store_messages(message_row(1000, status="queued"))
    form = rig.operator.open("cancel", message=queued)
    on_console_query.append(fail)
    pages = [rig.operator.open(path, expect=503) for path in ("", "messages", "attention")]
    for page in [*pages, form.press("Cancel", expect=503)]:
        assert page.text.startswith("The database is not answering Nothing was changed.")
        assert "disk I/O error" in page.text
    on_console_query.clear()
    assert "1 message cancelled." in form.press("Cancel").text


def test_messages_are_taken_while_a_page_waits_for_the_database(rig, on_console_query):
    waiting, released = threading.Event(), threading.Event()
    on_console_query.append(lambda: (waiting.set(), released.wait(PATIENCE)))
    with ThreadPoolExecutor() as pool:
        page = pool.submit(rig.operator.open)
        assert waiting.wait(PATIENCE)
        assert requests.get(rig.service.url + "/readyz", timeout=PATIENCE).ok
        rig.deliver(Sms(PHONE, "Hei"))
        assert not page.done()
        released.set()
        assert "Traffic" in page.result().text


@pytest.mark.parametrize(
    ("window", "now", "start"),
    [
        ("hour", "2027-01-10T08:20:30+01:00", "2027-01-10T07:21:00+01:00"),
        ("day", "2027-03-28T08:20:30+02:00", "2027-03-27T08:00:00+01:00"),
        ("week", "2027-07-10T05:59:59+02:00", "2027-07-03T06:00:00+02:00"),
    ],
)
def test_the_bars_begin_at_round_times_in_oslo(window, now, start):
    assert formats.iso(WINDOWS[window].start(datetime.fromisoformat(now).timestamp())) == start


def test_a_rate_is_never_rounded_up_to_all():
    assert [formats.percent(each) for each in (1, 0.99999, 0.29, 0)] == [
        "100%",
        "99.9%",
        "29%",
        "0%",
    ]
