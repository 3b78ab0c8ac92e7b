from collections import Counter

from pswsoap.store import views
from pswsoap.store.outbox import rejection_breaker
from pswsoap.store.outbox.rejection_breaker import LONGEST_OPEN_SECONDS
from tests.store.rig import crowd, result, sms, texts


def no_credit(message):
    return f"No credit left to send to {message.to}"


def bad_numbers(message):
    return "Unknown subscriber" if message.text == "bad" else None


def run(store, gateway, seconds=1, partner="erp", most=25):
    """Play the dispatcher. `gateway` gives a reason to reject, or None. Return what it was sent."""
    tried = []
    for _ in range(seconds * 2):
        store.now += 0.5
        if store.read(rejection_breaker.needs_review, store.now):
            store.write(rejection_breaker.review, store.now)
        while (batch := store.claim(partner, most)).items or batch.more:
            reasons = [gateway(item.message) for item in batch.items]
            tried += texts(batch)
            answers = [result("rejected" if r else "accepted", None, r or "") for r in reasons]
            store.settle(batch, *answers)
    return tried


def statuses(store):
    return Counter(each.status for each in store.read(views.find_messages, views.Filter(), 10_000))


def held(store):
    return [(each.like, each.count) for each in store.read(views.holds_in_force, store.now)]


def test_with_no_credit_one_batch_is_rejected_and_the_rest_wait_and_then_go(store):
    first, *_, last = store.order(*crowd(*["Hei"] * 200, sender="Acme"))
    assert 25 < len(run(store, no_credit, seconds=30)) < 40
    assert statuses(store) == {"rejected": 25, "queued": 175}
    assert held(store) == [("country +47, no charge, partner erp, sender Acme, SMS", 175)]
    assert store.message(last.reference).cause.startswith("blocked: No credit")
    assert store.told(last.reference) == []
    assert store.resend(first.reference) == [first.reference]
    run(store, lambda _: None, seconds=6)
    assert (statuses(store), held(store)) == ({"rejected": 24, "accepted": 176}, [])


def test_a_blocked_sender_is_held_though_other_messages_pass_between(store):
    blocked, fine = crowd(*["no"] * 60, sender="Spam"), crowd(*["yes"] * 60, first=60)
    store.order(*[each for pair in zip(blocked, fine, strict=True) for each in pair])
    run(store, lambda message: message.sender and "Sender is blocked", most=10)
    assert statuses(store) == {"accepted": 60, "rejected": 20, "queued": 40}


def test_a_hold_widens_to_what_is_rejected_for_the_same_reason(store):
    for partner in ("erp", "crm"):
        store.order(*crowd(*["Hei"] * 50), partner=partner)
        run(store, no_credit, partner=partner, most=5)
    assert statuses(store) == {"rejected": 25, "queued": 75}


def test_an_urgent_message_is_always_tried_and_its_success_ends_the_hold(store):
    store.order(*crowd(*["Hei"] * 50))
    run(store, no_credit)
    code = store.queue(sms("code", ttl=5))
    assert "code" in run(store, no_credit)
    assert store.status(code) == "rejected"
    store.send(message=sms("code", ttl=5))
    assert held(store) == []


def test_a_run_of_bad_numbers_holds_good_ones_for_seconds(store):
    store.order(*crowd(*["bad"] * 600, *["good"] * 50))
    run(store, bad_numbers, seconds=3)
    assert statuses(store) == {"rejected": 600, "accepted": 50}


def test_a_good_number_amid_bad_ones_is_found(store):
    store.order(*crowd(*["bad"] * 30, "good", *["bad"] * 10))
    run(store, bad_numbers, seconds=50)
    assert statuses(store) == {"rejected": 40, "accepted": 1}


def test_mixed_reasons_and_one_persons_rejections_hold_nothing(store):
    store.order(*crowd(*["a", "b"] * 15))
    run(store, lambda message: message.text)
    store.order(*[sms("same")] * 25)
    run(store, no_credit)
    assert (statuses(store), held(store)) == ({"rejected": 55}, [])


def test_a_batch_that_left_before_the_hold_does_not_end_it(store):
    store.order(*crowd(*["Hei"] * 30))
    lucky = store.claim(most=1)
    run(store, no_credit)
    store.settle(lucky, result("accepted"))
    assert [count for _, count in held(store)] == [4]


def test_a_hold_ends_after_three_days_and_a_time_to_live_runs_during_it(store):
    *_, mortal = store.order(*crowd(*["Hei"] * 30), sms(ttl=60))
    run(store, no_credit)
    store.sweep(after=LONGEST_OPEN_SECONDS)
    run(store, no_credit)
    assert (store.status(mortal.reference), statuses(store)["rejected"]) == ("expired", 30)
