"""Rules where they meet the store: caps, hours, urgency and secrets."""

import uuid
from collections import Counter

import pytest
from sqlalchemy import select

from pswsoap.store import views
from pswsoap.store.database import schema
from pswsoap.store.outbox import claims, holds
from pswsoap.store.outbox.pacing import Pace
from pswsoap.store.outbox.retries import Key
from tests.rules.test_rules import book
from tests.store.rig import BO, at_once, crowd, result, sms, texts

HOUR = 3600  # the rig starts at 23:14 in Oslo


def outcomes(verdicts):
    return "".join("+" if each.reference else "-" for each in verdicts)


def reserve(store, rules=None, urgent=False, paces=()):
    batch = claims.Batch("erp", uuid.uuid4().hex, rules, urgent)
    store.write(claims.reserve, batch, 100, paces, store.now, store.policy)
    return batch


def dump(store):
    tables = schema.metadata.tables.values()
    return store.read(lambda c: repr([c.execute(select(table)).all() for table in tables]))


def test_daily_parts_spare_the_rest_of_a_batch_and_start_anew_at_midnight(store, caplog):
    rules = book(daily_parts=5)
    verdicts = store.order(*crowd("a" * 400, "b" * 400, "c", "d", "e"), rules=rules)
    assert outcomes(verdicts) == "+-++-"
    assert verdicts[1].detail.startswith("daily_parts: this logon has used 3 of its 5 parts")
    assert caplog.text.count("80%") == 1
    store.now += HOUR
    assert outcomes(store.order(sms(), rules=rules)) == "+"
    assert store.count(schema.totals) == 1


def test_a_refused_or_retried_message_uses_up_nothing(store):
    rules, key = book(daily_parts=2, daily_tariff=500), Key("once", "digest")
    for _ in range(3):
        assert outcomes(store.order(sms(tariff=500), key=key, rules=rules)) == "+"
    assert outcomes(store.order(sms(tariff=100), sms(), sms(), rules=rules)) == "-+-"


def test_per_receiver_counts_over_a_sliding_window(store):
    rules = book(per_receiver={"messages": 2, "minutes": 60})
    store.queue(partner="crm")
    store.queue(rules=rules)
    store.now += HOUR - 1
    assert outcomes(store.order(sms(), sms(), sms(to=BO), rules=rules)) == "+-+"
    store.now += 1
    assert outcomes(store.order(sms(), sms(), rules=rules)) == "+-"


@pytest.mark.parametrize(
    "cap", [{"daily_parts": 25}, {"per_receiver": {"messages": 25, "minutes": 1}}], ids=str
)
def test_a_cap_holds_exactly_when_nodes_race(store, other, cap):
    def submit(node):
        return "".join(outcomes(node.order(sms(), sms(), rules=rules)) for _ in range(8))

    rules = book(**cap)
    answers = at_once(*[lambda node=node: submit(node) for node in (store, other) * 2])
    assert Counter("".join(answers)) == {"+": 25, "-": 39}


def test_outside_hours_messages_wait_in_order_and_may_expire(store):
    rules = book(hours="08:00-20:00")
    first, _, mortal = store.order(sms("1"), sms("2"), sms("late", BO, ttl=5), rules=rules)
    store.order(sms("code"), rules=rules, is_urgent=True)
    night = reserve(store, rules)
    assert (texts(night), night.held_by_rules) == (["code"], {"hours": 2})
    store.settle(night, result("accepted"))
    waiting = store.message(first.reference)
    assert waiting.cause == "held until 2023-11-15 08:00 (Europe/Oslo) by the hours setting"
    store.sweep(after=waiting.next_due - store.now)
    assert (texts(reserve(store, rules)), store.status(mortal.reference)) == (["1"], "expired")


def test_a_hold_is_judged_anew_when_the_settings_change_and_ages_no_queue(store):
    store.queue()
    reserve(store, book(hours="08:00-20:00"))
    store.now += 1
    assert store.read(views.gauges, store.now).queued["erp"].oldest is None
    store.write(holds.reconsider, "erp", store.now, store.now)
    assert len(reserve(store, book()).items) == 1


def test_urgent_messages_pass_the_queue_and_an_empty_bucket(store):
    rules, paces = book(urgent_ttl=5), [Pace("*", 8)]
    store.order(*crowd(*["bulk"] * 9), sms("code", ttl=5), sms("slow", BO, ttl=6), rules=rules)
    assert texts(reserve(store, paces=paces)) == ["bulk"] * 2
    assert list(store.read(claims.waiting, only_urgent=True)) == ["erp"]
    assert texts(reserve(store, urgent=True, paces=paces)) == ["code"]
    store.now += 0.125
    assert reserve(store, paces=paces).paced_by  # the loan is paid back first


@pytest.mark.parametrize("end", ["accepted", "rejected", "cancel", "expire", "unknown"])
def test_a_secret_is_sent_whole_shown_nowhere_and_erased_at_its_end(store, end):
    ours = store.queue(sms("Kode 481516", ttl=5), rules=book(secret_text=True))
    assert store.message(ours).message.text == "*" * 11
    batch = store.claim()
    assert texts(batch) == ["Kode 481516"]
    outcome = end if end not in ("cancel", "expire") else "not_sent"
    store.settle(batch, result(outcome, "ref", "Cannot parse 481516"))
    assert ("481516" in dump(store)) == (outcome in ("not_sent", "unknown"))
    store.cancel(ours) if end == "cancel" else store.sweep(after=300)
    assert "481516" not in dump(store)
    assert store.resend(ours) == []


def test_an_unknown_secret_can_be_resent_while_it_lives(store):
    ours = store.queue(sms("Kode 481516"), rules=book(secret_text=True))
    store.settle(store.claim(), result("unknown"))
    assert (store.resend(ours), texts(store.claim())) == ([ours], ["Kode 481516"])
