import dataclasses
from datetime import UTC, datetime

import pytest

from pswsoap.model import Outcome, Result
from pswsoap.rules import Rulebooks
from pswsoap.store.database import Database
from pswsoap.store.outbox import claims, settlement
from pswsoap.store.outbox.rate_limit import RateLimit
from tests.store.rig import (
    ANNA,
    BO,
    START,
    Store,
    at_once,
    crowd,
    result,
    settings_with,
    sms,
    texts,
)

LEASE = 10


def test_a_claim_takes_one_partners_oldest_messages(store):
    store.order(*crowd("1", "2", "3"))
    store.queue(partner="crm")
    first, second = store.claim(most=2), store.claim(most=2)
    assert (texts(first), first.more) == (["1", "2"], True)
    assert (texts(second), second.more) == (["3"], False)
    assert store.status(first.items[0].reference) == "sending"


def test_a_short_queue_is_seen_and_served_beside_a_long_one(store):
    store.order(*crowd(*["Hei"] * 1000))
    store.now += 1
    store.queue(sms("1234"), partner="crm")
    assert store.read(claims.waiting) == {
        ("erp", 0, "gateway"): START,
        ("crm", 0, "gateway"): START + 1,
    }
    assert texts(store.claim("crm")) == ["1234"]


def test_a_claim_is_bounded_in_bytes(store, mocker):
    mocker.patch.object(claims, "MOST_BATCH_BYTES", 1500)
    store.order(*crowd(*["a" * 1000] * 3))
    batch = store.claim()
    assert (len(batch.items), batch.more) == (2, True)
    assert len(store.claim().items) == 1


def test_nodes_that_claim_at_once_share_the_messages(store, other):
    references = [verdict.reference for verdict in store.order(*crowd(*["Hei"] * 300))]

    def drain(node):
        taken = []
        while items := node.claim(most=7).items:
            taken += [item.reference for item in items]
        return taken

    shares = at_once(*[lambda node=node: drain(node) for node in (store, other) * 2])
    assert sorted(each for share in shares for each in share) == sorted(references)


def test_on_postgresql_a_claim_does_not_wait_for_another(postgres_url):
    def claim_and_linger(connection):
        claims.reserve(connection, slow, 1, (), store.now, store.policy)
        return store.claim()

    slow = claims.Batch("erp", "slow", Rulebooks(settings_with()))
    with Database(postgres_url) as database:
        store = Store(database)
        store.order(*crowd("taken", "looked at", "free"))
        assert texts(store.write(claim_and_linger)) == ["free"]
        assert (texts(slow), slow.more) == (["taken"], True)
        assert texts(store.claim()) == ["looked at"]


def test_a_full_batch_knows_whether_more_is_due(store):
    store.order(*crowd("1", "2", "3", "4"))
    assert [store.reserve(most=2).more for _ in range(2)] == [True, False]


def test_each_message_of_a_batch_gets_its_own_outcome(store):
    ours = [verdict.reference for verdict in store.order(*crowd(*["Hei"] * 4))]
    outcomes = ["accepted", "rejected", "not_sent", "unknown"]
    store.settle(
        store.claim(), result("accepted", "ABC"), *(result(o, None, o) for o in outcomes[1:])
    )
    assert [store.status(each) for each in ours] == ["accepted", "rejected", "queued", "unknown"]
    assert [store.history(each) for each in ours] == [[outcome] for outcome in outcomes]
    assert [store.told(each) for each in ours] == [[], ["REJECTD"], [], ["UNKNOWN"]]
    assert store.message(ours[0]).gateway_reference == "ABC"
    assert store.message(ours[1]).detail == "rejected"


@pytest.mark.parametrize("late", [False, True])
def test_settling_twice_changes_nothing(store, late):
    ours, batch = store.queue(), store.claim()
    store.sweep(after=LEASE * late)
    store.settle(batch, result("unknown"))
    history = store.history(ours)
    store.settle(batch, result("unknown"))
    assert (store.history(ours), store.told(ours)) == (history, ["UNKNOWN"])


def test_what_was_not_sent_is_retried_at_growing_but_bounded_intervals(store):
    ours, waits = store.queue(), []
    for _ in range(8):
        store.settle(store.claim(), result("not_sent"))
        assert not store.claim().items
        waits.append(store.message(ours).send_at - store.now)
        store.now += waits[-1]
    assert waits == [0.5, 1, 2, 4, 8, 16, 30, 30]


def test_a_long_outage_is_counted_in_full_but_thinned_in_the_history(store):
    ours = store.queue()
    for outcome in ["not_sent"] * 20 + ["accepted"]:
        store.settle(store.claim(), result(outcome))
        store.now += 30
    assert store.message(ours).attempts == 21
    assert store.history(ours) == ["not_sent"] * 9 + ["accepted"]


def test_a_message_handed_back_untried_keeps_its_place_and_its_record(store):
    ours, batch = store.queue(sms("1")), store.claim()
    store.now += 1
    store.queue(sms("2", BO))
    store.settle(batch, Result(ANNA, Outcome.NOT_SENT))
    assert (store.message(ours).attempts, store.history(ours)) == (0, [])
    assert texts(store.claim()) == ["1", "2"]


def test_an_unknown_message_is_parked_until_an_operator_acts(store):
    resent, cancelled = store.send("unknown"), store.send("unknown")
    store.sweep(after=10**7)
    assert not store.claim().items
    assert store.resend(resent, "nonsense") == [resent]
    assert store.cancel(cancelled) == [cancelled]
    assert [item.reference for item in store.claim().items] == [resent]
    assert store.told(cancelled) == ["UNKNOWN", "DELETED"]


def test_an_operator_cannot_touch_what_is_sent_or_being_sent(store):
    ours = [store.send(), store.queue()]
    store.claim()
    assert store.resend(*ours) == store.cancel(*ours) == []


def test_a_lease_that_runs_out_leaves_unknown_and_no_second_copy(store):
    ours, batch = store.queue(), store.claim()
    store.write(claims.renew, [batch], store.now + LEASE, store.policy)
    store.sweep(after=2 * LEASE - 1)
    assert store.status(ours) == "sending"
    store.sweep(after=1)
    assert (store.status(ours), store.told(ours)) == ("unknown", ["UNKNOWN"])
    assert not store.claim().items


def test_a_lease_is_spared_after_an_outage_and_by_its_own_holder(store):
    ours, batch = store.queue(), store.claim()
    orphan, _ = store.queue(sms(to=BO)), store.claim()
    store.sweep(after=LEASE, leases=False)
    assert store.status(orphan) == "sending"
    store.sweep(alive=[batch.token])
    assert (store.status(ours), store.status(orphan)) == ("sending", "unknown")


@pytest.mark.parametrize("meanwhile", ["nothing", "resend", "cancel", "expire"])
def test_a_late_acceptance_wins_over_what_was_done_meanwhile(store, meanwhile):
    ours, batch = store.queue(sms(ttl=1)), store.claim()
    store.sweep(after=LEASE)
    if meanwhile != "nothing":
        (store.cancel if meanwhile == "cancel" else store.resend)(ours)
    store.sweep(after=60 * (meanwhile == "expire"))
    store.settle(batch, result("accepted", "ref"))
    assert store.status(ours) == "accepted"
    assert not store.claim().items


def test_a_late_result_does_not_disturb_a_newer_attempt(store):
    ours, stale = store.queue(), store.claim()
    store.sweep(after=LEASE)
    store.resend(ours)
    store.claim()
    store.settle(stale, result("not_sent"))
    assert store.status(ours) == "sending"


@pytest.mark.parametrize("crash", [False, True])
@pytest.mark.parametrize(("tariff", "copies"), [(0, 4), (100, 1)])
def test_resending_is_bounded_and_never_repeats_a_charge(store, crash, tariff, copies):
    ours, sent = store.queue(sms(tariff=tariff), partner="bold"), 0
    while (batch := store.claim("bold")).items and sent < 10:
        sent += 1
        if not crash:
            store.settle(batch, result("unknown"))
        store.sweep(after=60)
    assert (sent, store.status(ours), store.told(ours)) == (copies, "unknown", ["UNKNOWN"])


@pytest.mark.parametrize("found_by", ["sweep", "claim"])
def test_a_message_whose_time_ends_in_the_queue_expires(store, found_by):
    ours = store.send("not_sent", message=sms(ttl=2))
    store.sweep(after=119)
    assert store.status(ours) == "queued"
    store.now += 1
    getattr(store, found_by)()
    assert (store.status(ours), store.told(ours)) == ("expired", ["EXPIRED"])


def test_a_deferred_message_is_held_and_lives_from_when_it_is_due(store):
    due = datetime.fromtimestamp(store.now + 3600, UTC)
    ours, cancelled = (store.queue(sms(deliver_at=due, ttl=1)) for _ in range(2))
    store.sweep(after=3599)
    assert not store.claim().items
    assert store.cancel(cancelled) == [cancelled]
    store.sweep(after=30)
    assert [item.reference for item in store.claim().items] == [ours]


def test_silence_becomes_no_report_only_if_a_report_was_asked_for(store):
    awaited = store.send()
    store.policy = dataclasses.replace(store.policy, request_reports=False)
    unasked = store.send(reference="other", message=sms(receipt=False))
    store.sweep(after=72 * 3600 - 1)
    assert store.status(awaited) == "accepted"
    store.sweep(after=1)
    assert (store.status(awaited), store.status(unasked)) == ("no_report", "accepted")


def test_a_sweep_says_when_there_is_more(store):
    store.order(*[sms(ttl=1)] * 501)
    assert [store.sweep(after=60), store.sweep()] == [True, False]
    assert not store.read(settlement.anything_to_sweep, store.now)


@pytest.mark.parametrize("rate", [0.5, 20])
def test_nodes_share_one_rate(store, other, rate):
    store.order(*crowd(*["Hei"] * 200))
    sent = 0
    for tick in range(17):
        store.now = other.now = START + tick / 4
        calls = [
            lambda node=node: node.claim(paces=[RateLimit("*", rate)]) for node in (store, other)
        ]
        sent += sum(len(batch.items) for batch in at_once(*calls))
    assert 4 * rate <= sent <= 4.25 * rate + 1


def test_the_tighter_of_two_rates_holds_a_claim_back(store):
    store.order(*crowd(*["Hei"] * 50))
    paces = [RateLimit("*", 100), RateLimit("erp", 8)]
    assert len(store.claim(paces=paces).items) == 2
    assert store.claim(paces=paces).limited_by == paces[1]
