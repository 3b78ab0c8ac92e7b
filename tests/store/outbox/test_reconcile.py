import pytest

from pswsoap.store import views
from pswsoap.store.outbox import reconcile
from pswsoap.store.views import timeline
from tests.store.rig import BO, result, sms


def infer(store):
    certain = store.read(reconcile.anything_certain, store.policy)
    assert store.write(reconcile.settle_certain, store.now, store.policy) == certain
    return certain


def possible(store, reference):
    found = store.read(views.possible_reports, store.message(reference).id)
    return [each.event.reference for each in found]


def test_only_later_reports_for_the_same_person_are_shown_beside_it(store):
    store.report(reference="before")
    store.now += 1
    ours, sure = store.send("unknown", None), store.send(reference="known")
    for reference, receiver in (("known", {}), ("lost", {}), ("other", {"receiver": BO})):
        store.report(reference=reference, **receiver)
    assert (possible(store, ours), possible(store, sure)) == (["lost"], [])
    titles = [entry.title for entry in store.read(timeline.of_message, store.message(ours))]
    assert "possible report DELIVRD" in titles
    assert store.status(ours) == "unknown"


@pytest.mark.parametrize("crash", [False, True])
@pytest.mark.parametrize(("state", "status"), [("DELIVRD", "delivered"), ("UNDELIV", "failed")])
def test_the_only_candidate_is_settled_and_its_partner_told(store, crash, state, status):
    ours, batch = store.queue(sms(receipt=False)), store.claim()
    store.sweep(after=10) if crash else store.settle(batch, result("unknown"))
    store.report(state, "Lost")
    assert infer(store)
    stored = store.message(ours)
    assert (stored.status, stored.gateway_reference) == (status, "Lost")
    assert store.told(ours) == ["UNKNOWN", state]
    assert store.read(views.steps_of, stored.id)[-1].detail.startswith("inferred")
    assert not store.events(unmatched=True)


@pytest.mark.parametrize(
    "rival", ["unknown", "cancelled", "resent", "own resend", "no reference", "report"]
)
def test_with_another_explanation_nothing_is_settled(store, rival):
    ours = store.send("unknown", None)
    if rival == "report":
        store.report(reference="another")
    elif rival == "own resend":
        store.resend(ours)
        store.settle(store.claim(), result("unknown"))
    else:
        theirs = store.send("accepted" if rival == "no reference" else "unknown", None, None, "crm")
        if rival == "cancelled":
            store.cancel(theirs)
        if rival == "resent":
            store.resend(theirs)
            store.settle(store.claim("crm"), result("accepted", "second copy"))
    store.report(reference="lost")
    assert (infer(store), store.status(ours)) == (False, "unknown")


@pytest.mark.parametrize(("theirs", "status"), [("lost", "unknown"), ("other", "delivered")])
def test_an_attempt_in_flight_has_the_first_right_to_a_report(store, theirs, status):
    ours = store.send("unknown", None)
    store.queue()
    batch = store.claim()
    store.report(reference="lost")
    assert not infer(store)
    store.settle(batch, result("accepted", theirs))
    infer(store)
    assert store.status(ours) == status


def test_a_late_answer_removes_a_rival(store):
    store.queue()
    slow = store.claim()
    store.sweep(after=10)
    ours = store.send("unknown", None)
    store.settle(slow, result("accepted", "slow"))
    store.report(reference="lost")
    assert (infer(store), store.status(ours)) == (True, "delivered")


def test_a_report_long_afterwards_settles_nothing(store):
    store.send("unknown", None)
    store.now += store.policy.report_seconds
    store.report(reference="lost")
    assert not infer(store)


@pytest.mark.parametrize(
    ("states", "conflicting"),
    [("UNDELIV DELIVRD", True), ("DELIVRD UNDELIV", True), ("UNKNOWN DELIVRD", False)],
)
@pytest.mark.parametrize("early", [False, True])
def test_conflicting_reports_leave_it_delivered_but_marked(store, states, conflicting, early):
    ours, batch = store.queue(sms("a" * 400)), store.claim()
    if not early:
        store.settle(batch, result("accepted", "ref"))
    for state in states.split():
        store.report(state)
    store.settle(batch, result("accepted", "ref"))
    stored = store.message(ours)
    assert (stored.status, bool(stored.conflicting)) == ("delivered", conflicting)


def test_a_numeric_reference_does_not_match_another_persons_message(store):
    ours = store.send(reference="123")
    store.report(reference="123", receiver=BO)
    assert store.status(ours) == "accepted"
    store.report(reference="123", receiver="90000001")
    assert store.status(ours) == "delivered"
