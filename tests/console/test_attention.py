"""What is stuck, and the actions on it."""

import time

import requests

from pswsoap import Sms
from pswsoap.console.formats import phone
from pswsoap.model import DeliveryReport, IncomingSms
from pswsoap.store import views
from pswsoap.testing import wait_until
from tests.console.rig import PATIENCE, PHONE, Page, event_row, message_row

ACTOR = "admin (console, 127.0.0.1)"


def recorded(rig):
    page = rig.operator.open("attention/actions")
    return list(zip(page.column(1), page.column(2), page.column(3), strict=True))


def dead_rows(count):
    dead = {"forwarding": "dead", "dead_at": time.time(), "push_error": "HTTP 500"}
    texts = (IncomingSms(sender=PHONE, receiver="26112", text=str(n)) for n in range(count))
    return [event_row(time.time(), event, "erp", **dead) for event in texts]


def test_a_resend_warns_and_then_sends_once_more_and_is_recorded(each_rig):
    reference = each_rig.lose_answer(Sms(PHONE, "Takk for gaven", tariff=2500))
    warning = each_rig.operator.open("attention").follow("Resend")
    assert "This may send it twice." in warning.text
    assert "charged twice: NOK 25.00" in warning.text
    assert (each_rig.status(reference), len(each_rig.simulator.accepted)) == ("unknown", 1)
    assert "1 message queued to be sent again." in warning.press("Resend anyway").text
    each_rig.reaches(reference, "delivered")
    assert len(each_rig.simulator.accepted) == 2
    page = each_rig.operator.open(f"messages/{reference}")
    assert f"resend by {ACTOR}" in page.text
    assert "queued to be sent again" not in page.text
    assert recorded(each_rig) == [("Resend", reference, ACTOR)]


def test_one_confirmation_resends_once_even_if_that_outcome_is_unknown_too(rig):
    reference = rig.lose_answer(Sms(PHONE, "Hei"))
    warning = rig.operator.open("resend", message=reference)
    rig.simulator.fail("soap", "504", times=1)
    warning.press("Resend anyway")
    rig.reaches(reference, "unknown")
    assert "1 message queued to be sent again." in warning.press("Resend anyway").text
    assert (rig.status(reference), len(rig.simulator.accepted)) == ("unknown", 2)
    assert len(recorded(rig)) == 1


def test_several_are_resent_together_except_those_unticked(rig):
    rows = [message_row(time.time(), text, status="unknown") for text in ("a", "b", "c")]
    first, second, third = rig.store_messages(*rows)
    warning = rig.operator.open("attention").follow("Resend these 3")
    assert "2 messages queued" in warning.press("Resend anyway", message=[first, third]).text
    rig.reaches(first, "delivered")
    rig.reaches(third, "delivered")
    assert sorted(each.text for each in rig.simulator.accepted) == ["a", "c"]
    assert rig.status(second) == "unknown"


def test_a_cancelled_message_is_recorded_and_its_partner_is_told(rig):
    (reference,) = rig.store_messages(message_row(time.time(), status="queued"))
    page = rig.operator.open(f"messages/{reference}")
    assert "Resend" not in page.text
    page = page.follow("Cancel").press("Cancel for good")
    assert "1 message cancelled." in page.text
    assert page.texts("//h1") == [f"To {phone(PHONE)} cancelled"]
    (report,) = wait_until(lambda: rig.heard, PATIENCE)
    assert (report.reference, report.state) == (reference, "DELETED")
    assert recorded(rig) == [("Cancel", reference, ACTOR)]


def test_a_delivered_message_can_be_neither_resent_nor_cancelled(rig):
    rows = (message_row(1000), message_row(1000, status="unknown"))
    delivered, unknown = rig.store_messages(*rows)
    for action in ("resend", "cancel"):
        assert f"Nothing to {action}" in rig.operator.open(action, message=delivered).text
        form = rig.operator.open(action, message=unknown)
        typed = {"message": delivered, f"attempts-{delivered}": "0"}
        assert "1 message had changed in the meantime" in form.press(action.title(), **typed).text
    assert rig.status(delivered) == "delivered"
    assert [each.changed for each in rig.read(views.find_actions, 9)] == [0, 0]


def test_a_replayed_dead_letter_reaches_its_partner_and_is_recorded(each_rig):
    stored = each_rig.dead_letter("JA")
    page = each_rig.operator.open("attention")
    assert page.texts("//span[@class='count']") == ["1"]
    assert stored.push_error in page.text
    page = page.press("Replay")
    assert "1 event queued to be forwarded again." in page.text
    assert page.texts("//span[@class='count']") == []
    each_rig.settle()
    assert [event.text for event in each_rig.heard] == ["JA"]
    assert recorded(each_rig) == [("Replay", f"Event {stored.id}", ACTOR)]
    assert f"replayed by {ACTOR}" in page.follow("Event").text


def test_replaying_all_takes_the_oldest_up_to_a_limit(rig, mocker):
    mocker.patch("pswsoap.console.pages.actions.MOST_REPLAYED", 3)
    rig.store_events(*dead_rows(5))
    page = rig.operator.open("attention").press("Replay the oldest 3")
    assert page.texts("//*[@id='dead']//*[@class='excerpt']") == ["4", "3"]
    assert "There are no dead letters." in page.press("Replay all 2").text
    rig.settle()
    assert [event.text for event in rig.heard] == ["0", "1", "2", "3", "4"]


def test_replaying_what_does_not_exist_does_nothing(each_rig):
    each_rig.store_events(*dead_rows(1))
    page = each_rig.operator.open("attention").press("Replay", event=["x", "9" * 30, "99"])
    assert "0 events queued" in page.text
    assert len(each_rig.read(views.find_events, 9, dead=True)) == 1


def test_a_long_section_is_cut_short_and_paged_on_its_own(rig):
    rig.store_events(*dead_rows(52))
    summary = rig.operator.open("attention")
    assert (summary.texts("//*[@id='dead']//h2"), len(summary.column(1))) == (
        ["Dead letters 52"],
        5,
    )
    last = summary.follow("Show all dead letters").follow("Older")
    assert last.texts("//*[@class='excerpt']") == ["1", "0"]
    assert len(last.follow("← Newer").column(1)) == 50


def test_unreadable_callbacks_download_and_unmatched_reports_are_listed(each_rig):
    body = b"<html><script>\xff"
    requests.post(each_rig.service.url + "/callbacks/xml", body, timeout=PATIENCE)
    each_rig.push(DeliveryReport(receiver=PHONE, reference="883721905", state="UNDELIV"))
    page = each_rig.operator.open("attention")
    assert page.column(2, "//*[@id='unmatched']") == ["883721905"]
    response = each_rig.operator.get(page.link("Download"))
    assert (response.content, response.headers["content-disposition"][:10]) == (body, "attachment")


def test_a_forged_notice_is_not_shown(rig):
    response = rig.operator.get("", headers={"Cookie": "pswsoap_notice=Call.4790000001.now"})
    assert Page(rig.operator, response, 200).texts("//*[@role='status']") == []


def test_a_report_that_may_be_its_own_is_shown_before_a_resend(rig):
    reference = rig.lose_answer(Sms(PHONE, "Hei"))
    rig.simulator.push(DeliveryReport(receiver=PHONE, reference="lost", state="BUFFERED"))
    wait_until(lambda: "BUFFERED" in rig.operator.open(f"messages/{reference}").text, PATIENCE)
    for page in (rig.operator.open("attention"), rig.operator.open("resend", message=reference)):
        assert "Probably sent." in page.text


def test_a_rejected_message_can_be_resent_with_no_warning(rig):
    rig.simulator.fail(None, "no-credit")
    reference = rig.deliver(Sms(PHONE, "Hei"), "rejected")
    rig.simulator.heal()
    question = rig.operator.open(f"messages/{reference}").follow("Resend")
    assert "twice" not in question.text
    question.press("Resend")
    rig.reaches(reference, "delivered")
