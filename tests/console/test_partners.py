"""Work that a partner has left behind."""

import time

import pytest

from pswsoap import IncomingSms
from pswsoap.store.database.schema import events
from pswsoap.store.statuses import pending
from pswsoap.testing import wait_until
from tests.console.rig import PATIENCE, PHONE, event_row


@pytest.fixture
def page(rig):
    now, event = time.time(), IncomingSms(sender=PHONE, receiver="26112", text="JA")
    rig.insert(events, [event_row(now, event, "<old>", **pending(now))])
    overview = rig.operator.open()
    assert "<old> is not in the settings, but has 1 undelivered event." in overview.text
    return overview.follow("Move or close")


def test_backup(rig, page):
    assert "needs partners.shop.deliver" in page.press("Move", expect=400, new="shop").text
    after = page.press("Move", new="erp").text
    assert ("work was moved" in after, "not in the settings" in after) == (True, False)
    assert [each.text for each in wait_until(lambda: rig.heard, PATIENCE)] == ["JA"]
    assert "Move to erp partner <old> admin" in rig.operator.open("attention/actions").text


def test_closing(rig, page):
    after = page.follow("Close").press("Close for good").text
    assert ("work was closed" in after, "not in the settings" in after) == (True, False)
    assert "JA" in rig.operator.open("incoming").text
    assert rig.heard == []
