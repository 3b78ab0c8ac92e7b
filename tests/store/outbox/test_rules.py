"""Rules where they meet the store: caps, hours, urgency and secrets."""

from collections import Counter

import pytest
from sqlalchemy import select

from pswsoap.model.priority import Priority
from pswsoap.store import blocking, views
from pswsoap.store.database import schema
from pswsoap.store.outbox import claims
from pswsoap.store.outbox.idempotency import IdempotencyKey
from pswsoap.store.outbox.rate_limit import RateLimit
from tests.store.rig import BO, at_once, crowd, result, sms, texts

HOUR = 3600  # the rig starts at 23:14 in Oslo


def outcomes(verdicts):
    return "".join("+" if each.reference else "-" for each in verdicts)


def dump(store):
    tables = schema.metadata.tables.values()
    return store.read(lambda c: repr([c.execute(select(table)).all() for table in tables]))


def test_daily_parts_spare_the_rest_of_a_batch_and_start_anew_at_midnight(store, caplog):
    store.configure(erp={"daily_parts": 5})
    verdicts = store.order(*crowd("a" * 400, "b" * 400, "c", "d", "e"))
    assert outcomes(verdicts) == "+-++-"
    assert verdicts[1].detail.startswith("daily_parts: this partner has used 3 of its 5 segments")
    assert caplog.text.count("80%") == 1
    store.now += HOUR
    assert outcomes(store.order(sms())) == "+"
    assert store.count(schema.totals) == 1


def test_a_refused_or_retried_message_uses_up_nothing(store):
    store.configure(erp={"daily_parts": 2, "daily_tariff": 500})
    key = IdempotencyKey("once", "digest")
    for _ in range(3):
        assert outcomes(store.order(sms(tariff=500), key=key)) == "+"
    assert outcomes(store.order(sms(tariff=100), sms(), sms())) == "-+-"


def test_per_receiver_counts_over_a_sliding_window(store):
    store.configure(erp={"per_receiver": {"messages": 2, "minutes": 60}})
    store.queue(partner="crm")
    store.queue()
    store.now += HOUR - 1
    assert outcomes(store.order(sms(), sms(), sms(to=BO))) == "+-+"
    store.now += 1
    assert outcomes(store.order(sms(), sms())) == "+-"


@pytest.mark.parametrize(
    "cap", [{"daily_parts": 25}, {"per_receiver": {"messages": 25, "minutes": 1}}], ids=str
)
def test_a_cap_holds_exactly_when_nodes_race(store, other, cap):
    def submit(node):
        return "".join(outcomes(node.order(sms(), sms())) for _ in range(8))

    store.configure(erp=cap)
    other.configure(erp=cap)
    answers = at_once(*[lambda node=node: submit(node) for node in (store, other) * 2])
    assert Counter("".join(answers)) == {"+": 25, "-": 39}


def test_outside_hours_messages_wait_in_order_and_may_expire(store):
    store.configure(erp={"hours": "08:00-20:00"})
    first, _, mortal = store.order(sms("1"), sms("2"), sms("late", BO, ttl=5))
    store.order(sms("code"), priority=Priority.URGENT)
    night = store.reserve()
    assert (texts(night), night.delayed_by_rules) == (["code"], {"hours": 3})
    store.settle(night, result("accepted"))
    waiting = store.message(first.reference)
    assert waiting.cause == "deferred until 2023-11-15 08:00 (Europe/Oslo) by quiet hours"
    store.sweep(after=waiting.next_due - store.now)
    assert (texts(store.reserve()), store.status(mortal.reference)) == (["1"], "expired")


def test_a_hold_is_judged_anew_when_the_settings_change_and_ages_no_queue(store):
    store.queue()
    store.configure(erp={"hours": "08:00-20:00"})
    store.reserve()
    store.now += 1
    assert store.read(views.gauges, store.now).queued["erp"].oldest is None
    store.configure()
    store.write(blocking.unblock_page, blocking.Reason.RULE, 0, store.now)
    assert len(store.reserve().items) == 1


def test_urgent_messages_pass_the_queue_and_an_empty_bucket(store):
    store.configure(erp={"urgent_ttl": 5})
    paces = [RateLimit("*", 8)]
    store.order(*crowd(*["bulk"] * 9))
    assert texts(store.reserve(paces=paces)) == ["bulk"] * 2
    store.order(sms("code", ttl=5), sms("slow", BO, ttl=6))
    assert sorted(queue.priority for queue in store.read(claims.waiting)) == list(Priority)
    assert texts(store.reserve(paces=paces, lowest=Priority.URGENT)) == ["code"]
    store.now += 0.125
    assert store.reserve(paces=paces).limited_by  # the loan is paid back first


@pytest.mark.parametrize("end", ["accepted", "rejected", "cancel", "expire", "unknown"])
def test_a_secret_is_sent_whole_shown_nowhere_and_erased_at_its_end(store, end):
    store.configure(erp={"secret_text": True})
    ours = store.queue(sms("Kode 481516", ttl=5))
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
    store.configure(erp={"secret_text": True})
    ours = store.queue(sms("Kode 481516"))
    store.settle(store.claim(), result("unknown"))
    assert (store.resend(ours), texts(store.claim())) == ([ours], ["Kode 481516"])
