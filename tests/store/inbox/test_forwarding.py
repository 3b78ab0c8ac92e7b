"""Picking events to push, recording what came of it, and the lease on a partner."""

import time

import pytest

from pswsoap.model import IncomingMms
from pswsoap.store import inbox
from pswsoap.store.inbox import channels, forwarding, polling, queue
from pswsoap.store.inbox.channels import Suspension
from pswsoap.store.inbox.forwarding import PushResult
from pswsoap.store.inbox.queue import EventQuery, Kinds, Scan
from tests.store.rig import ANNA, BO, START, at_once, sms

CARL = "4790000003"


def settle(store, *pushes):
    store.write(forwarding.settle, pushes, store.now)


def hear(store, *senders):
    for sender in senders:
        store.hear(sender=sender, partner="erp")


def ids(store, **query):
    return [due.id for due in store.due(**query)]


def lease(store, me, partner="erp"):
    return store.write(channels.lease, [partner], me, store.now, 10)


def test_a_push_ends_forwarded_due_again_or_dead(store):
    hear(store, *[ANNA] * 5)
    store.now += 1
    late = PushResult(4, "late", was_tried=False)
    settle(
        store, PushResult(1), PushResult(2, "busy", store.now + 5), PushResult(3, "gone\0"), late
    )
    assert [(e.forwarding, e.push_at, e.pushes, e.push_error) for e in store.events()] == [
        ("forwarded", None, 1, None),
        ("pending", START + 6, 1, "busy"),
        ("dead", None, 1, "gone?"),
        ("dead", None, 0, "late"),
        ("pending", START, 0, None),
    ]
    assert ids(store) == [5]
    store.now += 5
    assert ids(store) == [2, 5]


def test_a_stale_holder_cannot_revive_or_kill_a_forwarded_event(store):
    hear(store, ANNA)
    for push in (PushResult(1), PushResult(1, "late"), PushResult(1, "late", store.now)):
        settle(store, push)
    assert [(each.forwarding, each.push_at) for each in store.events()] == [("forwarded", None)]


def test_replay_takes_every_dead_letter_or_the_events_named(store):
    for partner in ("erp", "erp", "erp", None):
        store.hear(partner=partner)
    settle(store, PushResult(1, "gone"), PushResult(2))
    assert store.write(inbox.replay, None, "operator", store.now) == [1]
    assert store.write(inbox.replay, [2, 3, 4, 99, 2**70], "operator", store.now) == [2]
    assert ids(store) == [1, 2, 3]


def test_events_are_picked_in_the_order_they_came_whatever_the_clock_did(store):
    for _ in range(3):
        hear(store, ANNA)
        store.now -= 3600
    assert ids(store, most=2) == [1, 2]
    assert ids(store, skipped_ids=[1]) == [2, 3]


def test_behind_a_backlog_the_newest_are_picked_if_they_are_first_of_their_key(store):
    hear(store, ANNA, ANNA, ANNA, BO, CARL, CARL, ANNA)
    assert ids(store, most=2) == [1, 2, 5]
    assert ids(store, skipped_keys=[ANNA, CARL]) == [4]


def test_one_messages_reports_share_an_order_key(store):
    hear(store, BO, BO, BO)
    for reference in "ab":
        store.send(reference=reference, message=sms(receipt=True))
    for state, reference in [("UNDELIV", "a"), ("UNDELIV", "b"), ("DELIVRD", "a")]:
        store.report(state, reference)
    assert ids(store, most=2) == [1, 2, 5]
    first, other, second = (due.order_key for due in store.due()[3:])
    assert first == second != other


def test_only_a_few_mms_are_read_at_once_and_none_is_overtaken(store):
    for sender in (ANNA, BO):
        store.arrive(IncomingMms(sender=sender, receiver="26112", data=b"PK"), partner="erp")
    hear(store, ANNA, BO, CARL)
    assert ids(store, most_mms=1) == [1, 3, 5]
    assert store.due()[1].event.data == b"PK"


@pytest.mark.parametrize(
    ("scan", "expected"),
    [(Scan.RETRIES, 1), (Scan.OLDEST, 2), (Scan.FRONT, 2), (Scan.INCOMING, 3), (Scan.NEWEST, 4)],
)
def test_each_scan_gives_its_own_probe(scan, expected, store):
    hear(store, ANNA)
    store.send(message=sms(receipt=True))
    store.report()
    hear(store, BO, CARL)
    settle(store, PushResult(1, "busy", store.now))
    assert store.read(queue.next_event, EventQuery("erp"), [scan], store.now).id == expected


def test_of_nodes_that_ask_at_once_one_gets_a_partners_lease(store, other):
    nodes = enumerate((store, other) * 2)
    held = at_once(*[lambda n=n, node=node: lease(node, str(n)) for n, node in nodes])
    assert sorted(map(len, held)) == [0, 0, 0, 1]


@pytest.mark.parametrize("seconds", [10, -3600], ids=["run out", "clock set back"])
def test_a_lease_is_kept_until_it_is_given_back_or_its_holder_is_silent(seconds, store):
    assert (lease(store, "a"), lease(store, "a"), lease(store, "b")) == ({"erp"}, {"erp"}, set())
    store.write(channels.release, ["erp"], "b")
    assert store.read(channels.leased_by_others, "b", store.now, 10) == {"erp"}
    store.now += seconds
    assert (lease(store, "b"), lease(store, "a")) == ({"erp"}, set())
    store.write(channels.release, ["erp"], "b")
    assert lease(store, "a") == {"erp"}


def test_replay_ends_an_endless_suspension_but_not_a_retry_after(store):
    for partner, until in (("erp", None), ("crm", store.now + 60)):
        lease(store, "a", partner)
        store.write(channels.suspend, partner, Suspension("url", "why", until))
    store.write(inbox.replay, [99], "operator", store.now)
    assert store.read(channels.suspensions, store.now).keys() == {"erp", "crm"}
    store.write(inbox.replay, None, "operator", store.now)
    assert store.read(channels.suspensions, store.now).keys() == {"crm"}
    assert store.read(channels.suspensions, store.now + 60) == {}


def test_a_try_is_not_recorded_for_an_event_that_has_changed_hands_or_ended(store):
    hear(store, ANNA)

    def record(partner):
        return store.write(forwarding.settle_one, partner, PushResult(1), store.now)

    assert [record("crm"), record("erp"), record("erp")] == [False, True, False]
    assert [(each.forwarding, each.pushes) for each in store.events()] == [("forwarded", 1)]


def test_a_late_acknowledgement_revives_a_dead_letter(store):
    store.now = time.time()  # an event's id is made by the real clock
    hear(store, ANNA)
    event = store.write(polling.hand_out, "erp", Kinds.SMS, store.now, 20)
    settle(store, PushResult.given_up(event.id, "too late"))
    assert store.write(polling.acknowledge, "erp", event.uid, store.now) is True
    assert [(each.forwarding, each.push_error) for each in store.events()] == [("forwarded", None)]
