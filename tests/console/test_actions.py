import random
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pswsoap import Sms
from pswsoap.console import packing
from pswsoap.model import IncomingSms
from pswsoap.store import pauses, views
from pswsoap.store.database.schema import lists
from pswsoap.store.outbox import intake
from pswsoap.store.outbox.lists import find
from pswsoap.store.pauses import Scope
from tests.console.rig import PHONE, USERS, Rig, event_row, message_row


@pytest.fixture
def rig(store_url):
    with Rig(store_url, console=USERS) as running:
        yield running


def queued(rig, count, **more):
    return rig.store_messages(*(message_row(1e9, status="queued", **more) for _ in range(count)))


def test_a_bad_day_is_paused_cancelled_and_resumed(rig):
    page = rig.operator.open("pauses").press("Pause sending", partner="erp", reason="<b>Feil</b>")
    wrong = [rig.deliver(Sms(PHONE, "Feil", sender=each), "queued") for each in ("Kampanje",) * 2]
    right = rig.deliver(Sms(PHONE, '"sender":"Kampanje"', sender="Acme"), "queued")
    for path in ("", "messages", "incoming", "attention", "refusals"):
        (banner,) = rig.operator.open(path).texts("//*[@id='paused']")
        assert banner.startswith("Sending for erp is paused. admin")
        assert "<b>Feil</b>" in banner
    assert "is paused" in rig.operator.open("nothing", expect=404).text
    assert "Found 3 messages" in page.follow("See or cancel").text
    counted = rig.operator.open("many", partner="erp", sender="kampanje")
    late = rig.deliver(Sms(PHONE, "Sen", sender="Kampanje"), "queued")
    assert "2 messages cancelled" in counted.press("Cancel 2 messages").text
    assert "Nothing is paused" in rig.operator.open("pauses").press("Resume sending").text
    rig.reaches(late, "delivered")
    rig.reaches(right, "delivered")
    assert [rig.status(each) for each in wrong] == ["cancelled"] * 2
    assert [(each.action, each.target) for each in rig.read(views.find_actions, 9)] == [
        ("resume", "sending for erp"),
        ("cancel by filter", "2 messages: status queued, sender kampanje, partner erp"),
        ("pause", "sending for erp"),
    ]


def test_a_resend_that_is_posted_twice_sends_once(rig):
    message = Sms(PHONE, "Hei")
    ours = rig.lose_answer(message)
    assert "Nothing to resend" in rig.operator.open("many", action="resend").text
    counted = rig.operator.open("many", action="resend", status="unknown")
    assert "may arrive twice" in counted.text
    rig.simulator.report(PHONE, None)
    rig.simulator.fail("soap", "504", times=1)
    counted.press("Resend 1 message")
    rig.reaches(ours, "unknown")
    assert "1 message queued to be sent again" in counted.press("Resend 1 message").text
    assert len(rig.simulator.accepted) == 2


def test_a_resend_says_what_the_rules_have_left(store_url):
    with Rig(store_url, console=USERS, rules={"countries": ["SE"]}) as rig:
        rig.store_messages(message_row(time.time(), status="rejected"))
        page = rig.operator.open("many", action="resend").press("Resend 1 message")
        assert "refused by countries: 1 (the number is in NO" in page.text
        assert "had changed" not in page.text


def test_dead_letters_are_replayed_by_time(rig):
    dead = {"forwarding": "dead", "dead_at": 1e9}
    for at, text in ((1e9, "old"), (time.time(), "new")):
        event = IncomingSms(sender=PHONE, receiver="26112", text=text)
        rig.store_events(event_row(at, event, "erp", **dead))
    rig.operator.open("many", action="replay", since="2020-01-01").press("Replay 1 event")
    rig.settle()
    assert [each.text for each in rig.heard] == ["new"]


def test_a_cancel_stops_the_list_that_would_refill_the_queue(rig):
    run = {"fingerprint": "f", "run": 1, "name": "a.csv", "total": 9, "enqueued": 1, "since_id": 1}
    rig.insert(lists, [{"id": 3, "created_at": 1e9, **run}])
    row = intake.queued_row("erp", Sms(PHONE, "Hei"), "listed", time.time() + 999)
    rig.store_messages(row | {"list_id": 3})
    (other,) = queued(rig, 1)
    counted = rig.log_on("erp-operator").open("many", list_id="3")
    assert "List 3 is not finished" in counted.text
    counted.press("Cancel 1 message")
    assert (rig.read(find)[0].ended, rig.status(other)) == ("withdrawn", "queued")


def test_a_limited_operator_reaches_only_their_own(rig):
    ours, theirs = queued(rig, 1), queued(rig, 1, partner="shop")
    for scope in (Scope(), Scope(partner="shop")):
        rig.write(pauses.pause, scope, "kari", time.time(), "shop went wild")
    limited = rig.log_on("erp-operator")
    page = limited.open("many")
    assert "Sending for all partners is paused" in page.text
    assert "shop" not in page.text
    page.press("Cancel 1 message", ids=packing.pack({1: 0, 2: 0})[0])
    assert [rig.status(each) for each in ours + theirs] == ["cancelled", "queued"]
    limited.open("pauses").press("Pause sending").press("Resume", partner="", expect=403)
    actions = limited.open("attention/actions").text
    assert "sending for erp" in actions
    assert "status queued" in actions
    assert "shop" not in actions


def test_a_refusal_is_explained(rig):
    form = {"USER": "erp", "PW": "erp", "RCV": PHONE, "TXT": "Hei", "TARIFF": "9000"}
    rig.operator.post(rig.service.url + "/http4sms/send.asp", form)
    rig.service.handlers.refusals.write()
    (why,) = rig.operator.open("refusals", number=f"+{PHONE}").column(2)
    assert "tariff" in why
    assert "This message was not sent" in why


@pytest.mark.parametrize(
    "ids", ["", "x", "eJw=", packing.pack({-1: 0})[0], packing.pack({2**63: 0})[0]]
)
def test_damaged_ids_are_refused(ids):
    with pytest.raises(ValueError):  # noqa: PT011
        packing.unpack(ids)


@given(st.dictionaries(st.integers(1, 2**63 - 1), st.integers(0, 999)))
def test_ids_survive_packing(versions):
    assert packing.unpack(packing.pack(dict(sorted(versions.items())))[0]) == versions


def test_scattered_ids_are_cut_to_what_a_form_holds():
    ids = sorted(random.Random(1).sample(range(1, 10**9), 40_000))
    text, taken = packing.pack(dict.fromkeys(ids, 0))
    assert len(text) < 50_000
    assert 10_000 < taken < len(ids)
    assert list(packing.unpack(text)) == ids[:taken]
