"""What a viewer, and a user who is limited to one partner, can and cannot do."""

import time

import pytest
from playwright.sync_api import expect

from tests.console.rig import USERS, Rig, message_row
from tests.console.test_attention import dead_rows


@pytest.fixture
def rig(tmp_path):
    with Rig(f"sqlite:///{tmp_path / 'store.db'}", console=USERS) as running:
        running.store_events(*dead_rows(2))
        running.ours, running.theirs = running.store_messages(
            message_row(time.time(), "Fakturaen er klar", status="unknown"),
            message_row(time.time(), "Pakken er sendt", partner="shop", status="unknown"),
        )
        yield running


def test_a_viewer_finds_a_message_and_cannot_act_on_it(rig, new_page, screenshot):
    page = new_page(user="viewer")
    page.goto(rig.console_url + "/attention")
    expect(page.get_by_role("region", name="Dead letters")).to_contain_text("HTTP 500")
    expect(page.locator("main").locator("button, .button")).to_have_count(0)
    screenshot(page, "viewer-attention")
    page.get_by_role("row").filter(has_text="Pakken").get_by_role("link").click()
    expect(page.locator("#advice")).to_contain_text("Ask the person whether it arrived")
    expect(page.get_by_role("link", name="Resend")).to_have_count(0)
    screenshot(page, "viewer-message")

    assert page.goto(f"{rig.console_url}/resend?message={rig.theirs}").status == 403
    expect(page.get_by_text("you can look, but not change anything")).to_be_visible()
    screenshot(page, "viewer-refused")
    assert rig.status(rig.theirs) == "unknown"


def test_a_limited_operator_sees_and_acts_on_one_partner_only(rig, new_page, screenshot):
    page = new_page(user="erp-operator")
    page.goto(rig.console_url)
    expect(page.locator("footer")).to_contain_text("erp-operator, an operator for erp")
    expect(page.locator("#tiles")).to_contain_text("1 unknown")
    screenshot(page, "limited-overview")
    for address in page.locator("#tabs a").evaluate_all("tabs => tabs.map(tab => tab.href)"):
        assert page.goto(address).ok
        assert "shop" not in page.content()
    assert page.goto(f"{rig.console_url}/messages/{rig.theirs}").status == 404

    page.goto(f"{rig.console_url}/cancel?message={rig.ours}")
    page.get_by_role("checkbox").evaluate("(box, other) => box.value = other", rig.theirs)
    page.get_by_role("button", name="Cancel for good").click()
    expect(page.get_by_text("you can act only on your own messages")).to_be_visible()

    page.goto(f"{rig.console_url}/cancel?message={rig.ours}")
    page.get_by_role("button", name="Cancel for good").click()
    page.get_by_role("link", name="Audit").click()
    expect(page.locator("tbody tr")).to_contain_text([f"{rig.ours} erp-operator"])
    assert (rig.status(rig.ours), rig.status(rig.theirs)) == ("cancelled", "unknown")
