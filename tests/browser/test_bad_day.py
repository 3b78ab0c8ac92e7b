"""A wrong campaign is going out, and a partner asks why it was refused."""

import pytest
from playwright.sync_api import expect

from pswsoap import Client, Sms, contracts
from pswsoap.console.formats import phone
from pswsoap.store import views
from pswsoap.testing import wait_until
from tests.console.rig import PATIENCE, PHONE, USERS, Rig

CAMPAIGN = [Sms(str(4790000100 + n), "Alt til 0 kr!", sender="Salg") for n in range(120)]


@pytest.fixture
def rig(tmp_path):
    with Rig(f"sqlite:///{tmp_path / 'store.db'}", console=USERS) as running:
        yield running


def submit(rig, messages):
    route = {"transport": "soap", "url": rig.service.url + contracts.SMS.url_path}
    with Client("erp", "erp", routes=[route]) as client:
        return client.send_many(messages)


def go_to(page, tab):
    page.get_by_role("navigation", name="Console").get_by_role("link", name=tab).click()


@pytest.mark.parametrize(("user", "width"), [("admin", 1280), ("erp-operator", 360)])
def test_pause_find_cancel_resume_and_explain_a_refusal(rig, new_page, screenshot, user, width):
    page = new_page(user=user, width=width)

    def look(name):
        assert page.evaluate("document.documentElement.scrollWidth - innerWidth") <= 0, name
        screenshot(page, f"bad-day-{width}-{name}")

    page.goto(rig.console_url)
    go_to(page, "Pause")
    form = page.get_by_role("form", name="Is something wrong going out?")
    form.get_by_label("Messages from").select_option("erp")
    form.get_by_label("Why").fill("Wrong prices")
    form.get_by_role("button", name="Pause sending").click()
    expect(page.locator("#paused")).to_contain_text(f"Sending for erp is paused. {user}")
    look("paused")
    *_, code = submit(rig, [*CAMPAIGN, Sms(PHONE, "Koden er 4821", sender="Bank")])

    go_to(page, "Messages")
    page.get_by_label("Number").fill("900 00 100")
    page.get_by_role("button", name="Search").click()
    page.get_by_role("link", name=phone("4790000100")).click()
    expect(page.get_by_text("It has not been sent yet.")).to_be_visible()
    look("found")

    page.get_by_role("link", name="See or cancel what waits").click()
    expect(page.get_by_role("heading", name="Found 121 messages")).to_be_visible()
    page.get_by_label("Sender ID").fill("Salg")
    page.get_by_role("button", name="Count").click()
    page.get_by_role("button", name="Cancel 120 messages").click()
    expect(page.get_by_role("status")).to_have_text("120 messages cancelled.")

    go_to(page, "Pause")
    page.get_by_role("button", name="Resume sending for erp").click()
    expect(page.get_by_text("Nothing is paused.")).to_be_visible()
    rig.reaches(code.reference, "delivered")
    assert [each.text for each in rig.simulator.accepted] == ["Koden er 4821"]

    submit(rig, [Sms(PHONE, "Takk for gaven", tariff=9900)])
    wait_until(lambda: rig.read(views.find_refusals, views.Filter(), 1), PATIENCE)
    go_to(page, "Refusals")
    expect(page.locator("tbody tr")).to_contain_text(["tariff"])
    expect(page.locator("tbody tr")).to_contain_text(["This message was not sent."])
    look("refusal")

    go_to(page, "Audit")
    expect(page.locator("td.lead")).to_have_text(["Resume", "Cancel by filter", "Pause"])
    expect(page.get_by_role("cell", name=f"{user} (console")).to_have_count(3)
    look("audit")
