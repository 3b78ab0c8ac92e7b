import random
from datetime import UTC, datetime

import pytest

from pswsoap.store.maintenance.handover import Handover
from tests.store.rig import BO, at_once, result, sms, texts


def test_one_persons_messages_leave_one_at_a_time_and_hold_up_nobody_else(store):
    *_, last = store.order(sms("1"), sms("2"), sms("other", BO), sms("3"))
    first = store.claim()
    assert (texts(first), store.claim().items) == (["1", "other"], [])
    waiting = store.message(last.reference)
    assert (waiting.next_due, "earlier message" in waiting.cause) == (None, True)
    assert store.settle(first, result("accepted"), result("accepted"))
    assert texts(store.claim()) == ["2"]


def test_one_that_backs_off_keeps_its_place(store):
    store.send("not_sent", message=sms("1"))
    store.queue(sms("2"))
    assert not store.claim().items
    store.now += 1
    assert texts(store.claim()) == ["1"]


@pytest.mark.parametrize("end", ["rejected", "unknown", "lease", "cancel", "expiry"])
def test_however_the_first_ends_the_next_goes(store, end):
    first, _ = store.order(sms("1", ttl=20), sms("2"))
    batch = store.reserve() if end in ("cancel", "expiry") else store.claim()
    if end == "cancel":
        store.cancel(first.reference)
    elif end in ("lease", "expiry"):
        store.sweep(after=20 * 60)
    else:
        store.settle(batch, result(end))
    assert texts(store.claim()) == ["2"]


def test_urgent_and_deferred_messages_and_other_partners_do_not_wait(store):
    soon = datetime.fromtimestamp(store.now + 60, UTC)
    store.order(sms("later", deliver_at=soon), sms("1"), sms("code", ttl=5), sms("2"))
    store.queue(sms("theirs"), partner="crm")
    assert (texts(store.claim()), texts(store.claim("crm"))) == (["code", "1"], ["theirs"])
    store.now += 60
    assert texts(store.claim()) == ["later"]


def test_a_line_goes_on_under_the_partner_that_it_is_moved_to(store):
    store.configure(old={})
    store.order(sms("1"), sms("2"), partner="old")
    batch = store.claim("old")
    store.configure()
    Handover(store.database, "old", store.settings, "test").move("erp")
    assert not store.claim().items
    store.settle(batch, result("accepted"))
    assert texts(store.claim()) == ["2"]


def test_racing_nodes_keep_the_order_and_leave_nothing_parked(store, other):
    def submit():
        for number in range(60):
            store.queue(sms(str(number), f"479000000{number % 2}"))

    def send(node):
        while len(sent) < 60:
            if (batch := node.claim(most=random.randint(1, 5))).items:
                sent.extend(map(int, texts(batch)))
                node.settle(batch, *[result("accepted")] * len(batch.items))

    sent = []
    at_once(submit, *[lambda node=node: send(node) for node in (store, other, other)])
    assert sorted(sent, key=lambda number: number % 2) == [*range(0, 60, 2), *range(1, 60, 2)]


def test_a_claim_holds_for_the_next_route_unless_it_has_been_given_up(store):
    store.queue()
    batch = store.claim()
    assert store.confirm(batch)
    store.sweep(after=10)
    assert not store.confirm(batch)
