from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import Connection, text

from pswsoap.model import DeliveryReport
from pswsoap.store import inbox
from pswsoap.store.database import Database
from pswsoap.store.outbox import settlement
from pswsoap.testing import wait_until
from tests.store.rig import ANNA, BO, Store, at_once, result, sms

GUID = "0e999f21-0000-4000-8000-00000000abcd"


@pytest.mark.parametrize("report_first", [False, True])
def test_a_report_meets_its_reference_in_either_order_and_any_case(store, report_first):
    ours, batch = store.queue(), store.claim()
    steps = [
        lambda: store.settle(batch, result("accepted", GUID)),
        lambda: store.report(reference=GUID.upper()),
    ]
    for step in reversed(steps) if report_first else steps:
        step()
    assert (store.status(ours), store.told(ours)) == ("delivered", ["DELIVRD"])
    assert store.events(unmatched=True) == []


def test_a_report_its_repeat_and_its_reference_may_all_come_at_once(store, other):
    for key in map("ref-{}".format, range(15)):
        ours, batch = store.queue(), store.claim()
        at_once(
            lambda: store.settle(batch, result("accepted", key)),  # noqa: B023
            lambda: store.report(reference=key),  # noqa: B023
            lambda: other.report(reference=key),  # noqa: B023
        )
        assert (store.status(ours), store.told(ours)) == ("delivered", ["DELIVRD"])


@pytest.mark.parametrize("order", [1, -1])
def test_on_postgresql_neither_can_miss_the_others_uncommitted_row(postgres_url, order):
    arrival = inbox.RoutedEvent(
        DeliveryReport(receiver=ANNA, reference="ref", state="DELIVRD"), "xml"
    )
    blocked = text("SELECT count(*) FROM pg_locks WHERE NOT granted")
    first, second = [
        lambda c: settlement.settle(c, batch, [result("accepted", "ref")], store.now, store.policy),
        lambda c: inbox.store(c, [arrival], store.now, store.policy),
    ][::order]

    def overlap(connection):
        first(connection)
        rival = pool.submit(store.write, second)
        wait_until(lambda: rival.done() or store.read(Connection.scalar, blocked))

    with Database(postgres_url) as database:
        store = Store(database)
        ours, batch = store.queue(), store.claim()
        with ThreadPoolExecutor(1) as pool:
            store.write(overlap)
        assert store.status(ours) == "delivered"


@pytest.mark.parametrize("early", [False, True])
@pytest.mark.parametrize(
    ("states", "status"),
    [
        ("UNDELIV DELIVRD UNDELIV", "delivered"),
        ("DELIVRD UNDELIV DELIVRD", "delivered"),
        ("ACCEPTD UNDELIV UNKNOWN", "failed"),
        ("SOMETHING", "accepted"),
    ],
)
def test_the_most_definite_report_decides_and_all_are_kept_once(store, states, status, early):
    ours, batch = store.queue(), store.claim()
    if not early:
        store.settle(batch, result("accepted", "ref"))
    for state in states.split():
        store.report(state)
    store.settle(batch, result("accepted", "ref"))
    assert store.status(ours) == status
    assert store.told(ours) == list(dict.fromkeys(states.split()))


def test_a_repeat_within_one_request_is_dropped(store):
    arrival = inbox.RoutedEvent(
        DeliveryReport(receiver=ANNA, reference="ref", state="DELIVRD"), "xml"
    )
    store.write(inbox.store, [arrival] * 2, store.now, store.policy)
    assert len(store.events()) == 1


@pytest.mark.parametrize("reference", ["nobody's", "", "x" * 10_000], ids=len)
def test_a_report_that_matches_nothing_is_kept_for_no_partner(store, reference):
    ours = store.send(reference=None)
    assert store.report(reference=reference) == set()
    (kept,) = store.events(unmatched=True)
    assert (kept.event.reference, kept.partner) == (reference, None)
    assert store.status(ours) == "accepted"


def test_a_report_after_the_wait_has_ended_still_counts(store):
    ours = store.send()
    store.sweep(after=10**6)
    store.report()
    assert store.status(ours) == "delivered"


def test_a_report_is_forwarded_only_if_asked_for_but_a_notice_always(store):
    delivered = store.send(message=sms(receipt=False))
    store.report()
    rejected = store.send("rejected", message=sms(receipt=False))
    assert (store.status(delivered), store.told(delivered)) == ("delivered", [])
    assert store.told(rejected) == ["REJECTD"]


def test_a_partner_with_no_destination_has_nothing_queued(store):
    store.send("rejected", partner="quiet")
    store.send(partner="quiet")
    store.report()
    assert store.due("quiet") == []


def test_a_reference_that_comes_round_again_is_told_apart_by_receiver(store):
    annas, bos = store.send(reference="17"), store.send(reference="17", message=sms(to=BO))
    store.report("UNDELIV", "17", f"+{ANNA}")
    assert (store.status(annas), store.status(bos)) == ("failed", "accepted")


def test_an_early_report_is_not_given_to_the_last_holder_of_its_reference(store):
    old = store.send(reference="17")
    store.report("UNDELIV", "17")
    store.report("DELIVRD", "17", BO)
    new = store.send(reference="17", message=sms(to=BO), partner="crm")
    assert (store.told(old), store.told(new)) == (["UNDELIV"], ["DELIVRD"])
