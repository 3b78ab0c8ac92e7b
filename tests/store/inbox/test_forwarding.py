"""Picking events to push, recording what came of it, and the lease on a partner."""

import pytest

from pswsoap.model import IncomingMms
from pswsoap.store import inbox
from pswsoap.store.inbox import forwarding, outlets, picking
from pswsoap.store.inbox.forwarding import Push
from pswsoap.store.inbox.outlets import Halt
from pswsoap.store.inbox.picking import Source, Wish
from tests.store.rig import ANNA, BO, START, at_once, sms

CARL = "4790000003"


def settle(store, *pushes):
    store.write(forwarding.settle, pushes, store.now)


def hear(store, *senders):
    for sender in senders:
        store.hear(sender=sender, partner="erp")


def ids(store, **wish):
    return [due.id for due in store.due(**wish)]


def hold(store, me, partner="erp"):
    return store.write(outlets.hold, [partner], me, store.now, 10)


def test_a_push_ends_forwarded_due_again_or_dead(store):
    hear(store, *[ANNA] * 5)
    store.now += 1
    late = Push(4, "late", was_made=False)
    settle(store, Push(1), Push(2, "busy", store.now + 5), Push(3, "gone\0"), late)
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
    for push in (Push(1), Push(1, "late"), Push(1, "late", store.now)):
        settle(store, push)
    assert [(each.forwarding, each.push_at) for each in store.events()] == [("forwarded", None)]


def test_replay_takes_every_dead_letter_or_the_events_named(store):
    for partner in ("erp", "erp", "erp", None):
        store.hear(partner=partner)
    settle(store, Push(1, "gone"), Push(2))
    assert store.write(inbox.replay, None, "operator", store.now) == [1]
    assert store.write(inbox.replay, [2, 3, 4, 99, 2**70], "operator", store.now) == [2]
    assert ids(store) == [1, 2, 3]


def test_events_are_picked_in_the_order_they_came_whatever_the_clock_did(store):
    for _ in range(3):
        hear(store, ANNA)
        store.now -= 3600
    assert ids(store, most=2) == [1, 2]
    assert ids(store, skipped_ids=[1]) == [2, 3]


def test_behind_a_backlog_the_newest_are_picked_if_they_are_first_in_line(store):
    hear(store, ANNA, ANNA, ANNA, BO, CARL, CARL, ANNA)
    assert ids(store, most=2) == [1, 2, 5]
    assert ids(store, skipped_lines=[ANNA, CARL]) == [4]


def test_one_messages_reports_are_a_line(store):
    hear(store, BO, BO, BO)
    for reference in "ab":
        store.send(reference=reference, message=sms(receipt=True))
    for state, reference in [("UNDELIV", "a"), ("UNDELIV", "b"), ("DELIVRD", "a")]:
        store.report(state, reference)
    assert ids(store, most=2) == [1, 2, 5]
    first, other, second = (due.line for due in store.due()[3:])
    assert first == second != other


def test_only_a_few_mms_are_read_at_once_and_none_is_overtaken(store):
    for sender in (ANNA, BO):
        store.arrive(IncomingMms(sender=sender, receiver="26112", data=b"PK"), partner="erp")
    hear(store, ANNA, BO, CARL)
    assert ids(store, most_mms=1) == [1, 3, 5]
    assert store.due()[1].event.data == b"PK"


@pytest.mark.parametrize(
    ("source", "expected"),
    [(Source.RETRIES, 1), (Source.OLDEST, 2), (Source.INCOMING, 3), (Source.NEWEST, 4)],
)
def test_each_source_gives_its_own_probe(source, expected, store):
    hear(store, ANNA)
    store.send(message=sms(receipt=True))
    store.report()
    hear(store, BO, CARL)
    settle(store, Push(1, "busy", store.now))
    picked = store.read(picking.pick_one, Wish("erp", 9, 9, 9), [source], store.now)
    assert [due.id for due in picked.events] == [expected]


def test_of_nodes_that_ask_at_once_one_gets_a_partners_lease(store, other):
    nodes = enumerate((store, other) * 2)
    held = at_once(*[lambda n=n, node=node: hold(node, str(n)) for n, node in nodes])
    assert sorted(map(len, held)) == [0, 0, 0, 1]


@pytest.mark.parametrize("seconds", [10, -3600], ids=["run out", "clock set back"])
def test_a_lease_is_kept_until_it_is_given_back_or_its_holder_is_silent(seconds, store):
    assert (hold(store, "a"), hold(store, "a"), hold(store, "b")) == ({"erp"}, {"erp"}, set())
    store.write(outlets.release, ["erp"], "b")
    assert store.read(outlets.held_by_others, "b", store.now, 10) == {"erp"}
    store.now += seconds
    assert (hold(store, "b"), hold(store, "a")) == ({"erp"}, set())
    store.write(outlets.release, ["erp"], "b")
    assert hold(store, "a") == {"erp"}


def test_replay_ends_a_halt_for_good_but_not_a_rest(store):
    for partner, until in (("erp", None), ("crm", store.now + 60)):
        hold(store, "a", partner)
        store.write(outlets.halt, partner, Halt("url", "why", until))
    store.write(inbox.replay, [99], "operator", store.now)
    assert store.read(outlets.halts, store.now).keys() == {"erp", "crm"}
    store.write(inbox.replay, None, "operator", store.now)
    assert store.read(outlets.halts, store.now).keys() == {"crm"}
    assert store.read(outlets.halts, store.now + 60) == {}
