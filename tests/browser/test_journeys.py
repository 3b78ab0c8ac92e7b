"""What people come to the console to do, from start to end."""

import re

import openpyxl
import pytest
from playwright.sync_api import expect

from pswsoap import Sms
from pswsoap.console.formats import phone
from pswsoap.store import views
from pswsoap.testing import wait_until
from tests.console.rig import PATIENCE, PHONE, Rig, message_row
from tests.support.commands import Running, gateway_section, run, serve, write_config

ROWS = 10_000


@pytest.fixture
def sqlite_url(tmp_path):
    return f"sqlite:///{tmp_path / 'store.db'}"


@pytest.fixture
def rig(sqlite_url):
    with Rig(sqlite_url) as running:
        yield running


def send_list_with_one_interruption(rig, numbers):
    workbook = openpyxl.Workbook()
    workbook.active.append(["Mobil", "Navn"])
    for row, number in enumerate(numbers):
        workbook.active.append([int(number), f"kunde {row}"])
    workbook.save("kunder.xlsx")
    command = ("bulk", "kunder.xlsx", "--text", "Hei {navn}! Svar JA.", "--yes")
    sections = {"gateway": gateway_section(rig.simulator, "soap"), "store": rig.sections["store"]}
    write_config(**sections, dispatch={"rate": 100})  # slow enough to be caught half-way
    with Running(*command) as first:
        wait_until(lambda: rig.simulator.accepted or first.process.poll() is not None, PATIENCE)
        first.stop()
        assert 0 < len(rig.simulator.accepted) < ROWS, first.output
    write_config(**sections)
    second = run(*command)
    assert second.returncode == 0, second.stderr


@pytest.mark.timeout(400)
def test_a_message_from_an_interrupted_excel_list_is_found_and_its_dead_letter_replayed(
    sqlite_url, new_page, screenshot
):
    numbers = [str(4790000000 + row) for row in range(ROWS)]
    with Rig(sqlite_url, gateway={"region": "NO"}) as rig:  # so only the command sends
        for number in set(numbers) - {PHONE}:
            rig.simulator.report(number, None)
        send_list_with_one_interruption(rig, numbers)
        assert sorted(each.to for each in rig.simulator.accepted) == numbers
        rig.dead_letter("JA")

        page = new_page()
        page.goto(rig.console_url)
        page.get_by_role("link", name="Messages", exact=True).click()
        page.get_by_label("Number").fill("900 00 001")
        page.get_by_label("Partner").select_option("bulk")
        page.get_by_role("button", name="Search").click()
        expect(page.locator("tbody tr")).to_have_count(1)
        page.get_by_role("link", name=phone(PHONE)).click()
        expect(page.get_by_text("Hei kunde 1! Svar JA.")).to_be_visible()
        expect(page.locator(".timeline > li > :first-child")).to_have_text(
            [
                "Submitted by bulk",
                "Accepted by soap",
                "Report DELIVRD",
                "Possible reply to 26112",
                "Incoming SMS is a dead letter for erp",
            ]
        )
        screenshot(page, "bulk-timeline")

        page.get_by_role("link", name="Needs attention").click()
        page.get_by_role("button", name="Replay").click()
        expect(page.get_by_role("status")).to_have_text("1 event queued to be forwarded again.")
        expect(page.get_by_role("region", name="Recorded actions")).to_contain_text("Replay")
        screenshot(page, "replayed")
        assert [event.text for event in wait_until(lambda: rig.heard, PATIENCE)] == ["JA"]


def test_a_newcomer_sees_the_whole_loop_without_reloading(new_page, screenshot):
    with serve("--simulate", "--listen", "127.0.0.1:0").wait_for("curl") as service:
        url, password = re.search(
            r"Console +(\S+) +user admin, password (\S+)", service.output
        ).groups()
        page = new_page(password)
        page.goto(url)
        screenshot(page, "first-visit")
        page.get_by_role("link", name="Send one to the simulated handset").click()
        page.get_by_role("button", name="Send").click()
        expect(page.get_by_role("log")).to_contain_text("Passer det i morgen")
        expect(page.locator("#story")).to_contain_text("Report forwarded to demo")
        page.get_by_role("textbox", name="Reply").fill("JA <b>takk</b>")
        page.keyboard.press("Enter")
        expect(page.get_by_role("log")).to_contain_text("JA <b>takk</b>")
        expect(page.locator("#story")).to_contain_text("Incoming SMS forwarded to demo")
        screenshot(page, "whole-loop")
        assert service.stop() == 0
        expect(page.get_by_role("alert")).to_contain_text("may be out of date")


def test_a_page_updates_itself_and_keeps_what_is_being_typed(sqlite_url, new_page):
    with Rig(sqlite_url, handsets=True) as rig:
        page = new_page()
        page.goto(rig.console_url + "/handset")
        page.get_by_role("textbox", name="Reply").fill("Halvferdig")
        rig.deliver(Sms(PHONE, "Kom senere"))
        expect(page.get_by_role("log")).to_contain_text("Kom senere")
        expect(page.get_by_role("textbox", name="Reply")).to_have_value("Halvferdig")
        expect(page.get_by_role("textbox", name="Reply")).to_be_focused()


def test_a_message_is_resent_by_keyboard_alone_and_with_no_script(rig, new_page):
    def press(role, name):
        target = page.get_by_role(role, name=name).and_(page.locator(":focus-visible"))
        for _ in range(30):
            page.keyboard.press("Tab")
            if target.count():
                with page.expect_navigation():
                    return page.keyboard.press("Enter")
        pytest.fail(f"Tab never reached {name}")

    reference = rig.lose_answer(Sms(PHONE, "Hei"))
    page = new_page(java_script_enabled=False)
    page.goto(rig.console_url)
    press("link", "Needs attention")
    press("link", "Resend the message")
    expect(page.get_by_text("This may send it twice.")).to_be_visible()
    press("button", "Resend anyway")
    rig.reaches(reference, "delivered")


def test_a_form_on_another_origin_cannot_act_even_with_the_token(rig, new_page):
    (queued,) = rig.store_messages(message_row(1000, status="queued"))
    page = new_page()
    page.goto(f"{rig.console_url}/cancel?message={queued}")
    form = page.locator("form").inner_html()
    page.goto(rig.simulator.url("xml").replace("/sms", "/elsewhere"))  # another port, same cookies
    page.set_content(f'<form method="post" action="{rig.console_url}/cancel">{form}</form>')
    page.get_by_role("button", name="Cancel for good").click()
    expect(page.get_by_text("this request came from another site")).to_be_visible()
    assert (rig.status(queued), rig.read(views.find_actions, 1)) == ("queued", [])
