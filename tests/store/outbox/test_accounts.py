"""Which account a message leaves by, and what each account keeps apart."""

import pytest

from pswsoap.errors import InvalidMessage
from pswsoap.model import DeliveryReport, Outcome, Result
from pswsoap.model.priority import Priority
from pswsoap.rules import Rulebooks
from pswsoap.settings import Settings, loading
from pswsoap.store import blocking, views
from pswsoap.store.maintenance.handover import Handover
from pswsoap.store.outbox import gate, outages, reconcile, rejection_breaker
from pswsoap.store.views import timeline
from tests.store.rig import ANNA, BO, DELIVER, at_once, crowd, result, sms, texts

LOGON = {"username": "u", "password": "p", "routes": [{"transport": "xml", "url": "http://[::1]"}]}


def configure(store, gateway=(), second=(), accounts=("gateway", "second"), **erp):
    sections = {
        "gateway": LOGON | dict(gateway),
        "accounts": {} if second is None else {"second": LOGON | dict(second)},
        "partners": {"erp": DELIVER | {"accounts": accounts} | erp},
    }
    store.settings = loading.build(Settings, sections)
    store.policy, store.rules = store.settings.policy, Rulebooks(store.settings)


@pytest.fixture
def store(store):
    configure(store)
    return store


def leaving(store):
    """What each account would send now, once every message has found its queue."""
    for account in ("gateway", "second"):
        store.reserve(most=0, account=account)
    batches = {account: store.claim(account=account) for account in ("gateway", "second")}
    return {account: batch for account, batch in batches.items() if batch.items}


def ways(store):
    return {account: texts(batch) for account, batch in leaving(store).items()}


def moves(store, reference):
    steps = store.read(views.steps_of, store.message(reference).id)
    return [step.detail for step in steps if step.what == "rerouted"]


def report(store, account, **fields):
    fields = {"receiver": ANNA, "reference": "ref", "state": "DELIVRD"} | fields
    store.arrive(DeliveryReport(**fields), account=account)


def test_what_was_not_sent_moves_on_at_once_and_later_messages_return(store):
    first = store.queue(sms("first"))
    store.settle(store.claim(), result("not_sent", detail="no connection"))
    store.queue(sms("untried", BO))
    assert store.read(outages.in_force)["gateway"].reason == "no connection"
    assert ways(store) == {"second": ["first", "untried"]}
    assert moves(store, first) == ["from gateway to second, since gateway is down"]
    (waiting,) = store.order(*crowd("waiting"))
    store.reserve(most=0)
    store.write(outages.end, "gateway")
    assert ways(store) == {"gateway": ["waiting"]}
    assert moves(store, waiting.reference)[1] == (
        "from second to gateway, since gateway is preferred, and is working"
    )


@pytest.mark.parametrize("automatic", [True, False])
def test_a_message_keeps_its_account_after_an_unknown_attempt(store, automatic):
    configure(store, resend_unknown=automatic)
    ours = store.send("unknown", None, sms("in doubt"))
    assert automatic or store.resend(ours)
    store.queue(sms("later", BO))
    store.now += 60
    assert ways(store) == {"gateway": ["in doubt"], "second": ["later"]}


def test_no_message_is_queued_for_a_gateway_section_with_no_credentials(store):
    configure(store, gateway={"username": None, "password": None})
    assert store.message(store.queue()).account == "second"


def test_a_rejection_moves_nothing(store):
    ours = store.send("rejected", None)
    store.queue(sms("later", BO))
    assert (store.status(ours), ways(store)) == ("rejected", {"gateway": ["later"]})


def test_with_every_account_down_a_message_backs_off_where_it_is(store):
    store.queue()
    store.settle(store.claim(), result("not_sent"))
    store.settle(leaving(store)["second"], result("not_sent"))
    assert ways(store) == {}
    store.now += 60
    assert ways(store) == {"second": ["Hei"]}


def test_a_failure_of_what_only_one_account_carries_diverts_nothing_else(store):
    configure(store, gateway={"senders": ["2027"]})
    store.send("not_sent", None, sms(sender="2027"))
    assert store.read(outages.in_force) == {}


def test_a_message_that_only_one_account_fails_moves_on_alone_and_stays(store):
    _, odd = store.order(*crowd("plain", "odd"))
    store.settle(store.claim(), result("accepted", "ref"), result("not_sent"))
    store.queue(sms("later"))
    assert ways(store) == {"gateway": ["later"], "second": ["odd"]}
    assert moves(store, odd.reference) == ["from gateway to second, since gateway did not take it"]


def test_a_message_that_every_account_fails_backs_off_and_soon_diverts_nothing(store):
    ours, outages_begun = store.queue(), 0
    for _ in range(40):
        (batch,) = leaving(store).values()
        store.settle(batch, result("not_sent"))
        outages_begun += len(store.read(outages.in_force))
        store.write(outages.end, batch.account)
        assert store.message(ours).attempts == 1 or ways(store) == {}
        store.now += 60
    assert (outages_begun, len(moves(store, ours))) == (2, 10)


def test_an_account_that_takes_a_message_is_no_longer_down(store):
    configure(store, gateway={"senders": ["2027"]})
    store.queue(sms(sender="2027"))
    early = store.claim()
    store.write(outages.begin, "gateway", "no connection", store.now)
    store.now += 1
    store.settle(early, result("accepted", "1"))
    assert store.read(outages.in_force)
    store.send("accepted", "2", sms(sender="2027"))
    assert not store.read(outages.in_force)


def test_messages_that_have_no_other_account_do_not_hide_those_that_have(store):
    configure(store, gateway={"senders": ["2027"]})
    first, *_ = store.order(*crowd(*["bound"] * 510, sender="2027"), sms("free"))
    store.write(outages.begin, "gateway", "no connection", store.now)
    store.reserve(most=0)
    assert ways(store) == {"gateway": ["bound"] * 10, "second": ["free"]}
    assert not store.read(rejection_breaker.needs_review, store.now)
    assert store.message(first.reference).cause == "gateway is down: no connection"
    store.write(outages.end, "gateway")
    store.write(rejection_breaker.review, store.now)
    assert store.claim().items[0].reference == first.reference


def test_messages_return_only_as_fast_as_the_first_account_takes_them(store, monkeypatch):
    monkeypatch.setattr(gate, "LONG_QUEUE", 2)
    store.write(outages.begin, "gateway", "no connection", store.now)
    store.order(*crowd(*"abcdefgh"))
    store.reserve(most=0)
    store.write(outages.end, "gateway")
    assert texts(store.claim(most=2, account="second")) == []
    assert texts(store.claim(most=2, account="second")) == ["d", "e"]
    assert texts(store.claim()) == ["a", "b", "c"]
    assert ways(store) == {"gateway": ["f", "g", "h"]}


def test_a_late_answer_brings_a_resent_message_back_to_the_account_that_took_it(store):
    ours, batch = store.queue(), store.claim()
    store.sweep(after=11)
    store.resend(ours)
    configure(store, accounts=["second"])
    store.reserve(most=0)
    store.settle(batch, result("accepted", "ref"))
    report(store, "second", state="UNDELIV")
    assert (store.status(ours), store.message(ours).account) == ("accepted", "gateway")
    report(store, "gateway")
    assert store.status(ours) == "delivered"
    assert moves(store, ours)[1:] == ["from second to gateway, since gateway had taken it"]


def test_a_report_on_a_message_that_has_moved_away_is_not_taken_for_anothers(store):
    configure(store, accounts=["gateway"])
    moved, other = store.send("unknown", None), store.send("unknown", None)
    store.resend(moved)
    configure(store, accounts=["second"])
    assert ways(store) == {"second": ["Hei"]}
    report(store, "gateway")
    store.write(reconcile.settle_certain, store.now, store.policy)
    assert store.status(other) == "unknown"


def test_of_nodes_that_move_and_send_one_queue_at_once_one_gets_each_message(store):
    references = [each.reference for each in store.order(*crowd(*"x" * 60))]

    def send(account):
        sent = []
        for _ in range(12):
            batch = store.reserve(most=5, account=account)
            is_claimed = batch.items and store.confirm(batch)
            outcome = result("accepted", "ref") if is_claimed else Result(ANNA, Outcome.NOT_SENT)
            store.settle(batch, *[outcome] * len(batch.items))
            sent += [(item.reference, account) for item in batch.items if is_claimed]
        return sent

    def flap():
        for _ in range(6):
            store.write(outages.begin, "gateway", "no connection", store.now)
            store.reserve(most=0)
            store.write(outages.end, "gateway")
            store.reserve(most=0, account="second")

    first, second, _ = at_once(lambda: send("gateway"), lambda: send("second"), flap)
    assert sorted(first + second + send("second") + send("gateway")) == sorted(
        (each, store.message(each).account) for each in references
    )
    assert "rerouted" not in {store.history(each)[-1] for each in references}


def test_one_persons_order_holds_across_accounts(store):
    configure(store, second={"senders": ["Sweden"]})
    store.order(sms("one", sender="Sweden"), sms("two"))
    (batch,) = leaving(store).values()
    assert (batch.account, texts(batch), ways(store)) == ("second", ["one"], {})
    store.settle(batch, result("accepted", "ref"))
    assert ways(store) == {"gateway": ["two"]}


@pytest.mark.parametrize(
    ("fields", "accounts"),
    [
        ({}, ["gateway", "second"]),
        ({"sender": "Acme"}, ["gateway", "second"]),
        ({"sender": "Norway"}, ["gateway"]),
        ({"sender": "Anyone"}, ["gateway"]),
        ({"sender": "Sweden"}, ["second"]),
        ({"sender": "AUTO"}, ["second"]),
        ({"sender": "Acme", "short_code": "72001"}, ["second"]),
    ],
)
def test_a_sender_belongs_to_the_accounts_that_list_it(store, fields, accounts):
    second = {"senders": ["Acme", "Sweden", "72001", "72001000-72001999"]}
    configure(store, {"sender": "Acme"}, second, reply_numbers="72001000-72001099")
    assert store.rules["erp"].accounts_for(sms(**fields)) == accounts


def test_a_message_that_no_account_has_the_sender_of_is_refused_with_each_reason(store):
    configure(store, {"senders": ["Norway"]}, {"senders": ["Sweden"]})
    with pytest.raises(InvalidMessage, match="by gateway or second: 'Denmark' is not one of"):
        store.rules["erp"].prepare(sms(sender="Denmark"))


def test_the_work_of_a_removed_account_moves_with_a_record_or_is_held_with_its_cause(store):
    norway = {"senders": ["Norway"]}
    configure(store, norway, accounts=["second", "gateway"])
    any_, theirs = (each.reference for each in store.order(sms("any"), sms("SE", BO, sender="SE")))
    configure(store, norway, None, accounts=["gateway"])
    store.reserve(most=0, account="second")
    assert texts(store.claim()) == ["any"]
    assert "the settings have changed, and rule out second" in moves(store, any_)[0]
    shown = store.message(theirs).describe()
    assert "'SE' is not one of the account's sender IDs" in shown["detail"]
    assert shown["send_at"] is None
    configure(store, norway)
    store.write(blocking.unblock_page, blocking.Reason.UNROUTABLE, 0, store.now)
    assert ways(store) == {"second": ["SE"]}


def test_an_open_breaker_diverts_all_but_its_trials_and_leaves_the_other_account_alone(store):
    store.order(*crowd(*["early"] * 20))
    store.settle(store.claim(), *[result("rejected", detail="No credit")] * 20)
    store.order(*crowd("code", first=30), priority=Priority.URGENT)
    store.order(*crowd("a", first=40))
    batch = leaving(store)["second"]
    assert texts(batch) == ["code", "a"]
    store.settle(batch, result("accepted", "1"), result("accepted", "2"))
    for text, outcome in (("fails", "rejected"), ("passes", "accepted")):
        store.now += 20
        store.order(*crowd(text, "b", first=len(text) * 10))
        assert ways(store) == {"second": ["b"]}
        (hold,) = store.read(views.holds_in_force, store.now)
        assert hold.summary(has_accounts=True).startswith("The account gateway rejects")
        store.write(rejection_breaker.review, store.now)
        trial = leaving(store)["gateway"]
        store.settle(trial, result(outcome, "3", "No credit"))
        assert ways(store) == ({"second": [text]} if outcome == "rejected" else {})
        steps = store.read(timeline.of_message, store.message(trial.items[0].reference))
        assert "not_sent" not in [each.title for each in steps]
    store.order(*crowd("c", first=90))
    assert ways(store) == {"gateway": ["c"]}


@pytest.mark.parametrize("is_early", [False, True])
def test_two_accounts_may_give_the_same_reference(store, is_early):
    configure(store, second={"senders": ["Sweden"]})
    first, second = store.send(), store.queue(sms(sender="Sweden"))
    batch = store.claim(account="second")
    if not is_early:
        store.settle(batch, result("accepted", "ref"))
    report(store, "second")
    store.settle(batch, result("accepted", "ref"))
    assert (store.status(first), store.status(second)) == ("accepted", "delivered")
    report(store, "gateway")
    report(store, "gateway")
    assert (store.status(first), len(store.inbox())) == ("delivered", 2)


def test_no_outcome_is_inferred_from_another_accounts_report(store):
    ours = store.send("unknown", None)
    report(store, "second")
    assert store.write(reconcile.settle_certain, store.now, store.policy) == 0
    report(store, "gateway")
    assert store.write(reconcile.settle_certain, store.now, store.policy) == 1
    assert store.status(ours) == "delivered"


@pytest.mark.parametrize("moment", ["before the answer is lost", "after", "after a resend"])
def test_a_report_that_names_our_reference_settles_its_message_exactly(store, moment):
    other, ours = store.send("unknown", None), store.queue()
    store.write(outages.end, "gateway")
    batch = store.claim()
    if "after" in moment:
        store.settle(batch, result("unknown"))
    if "resend" in moment:
        store.resend(ours)
    report(store, "second", message_reference=ours, event_id="1")
    assert store.status(ours) != "delivered"
    for state in ("DELIVRD", "UNDELIV"):
        report(store, "gateway", message_reference=ours, event_id="1", state=state)
    store.settle(batch, result("unknown"))
    stored = store.message(ours)
    assert (stored.status, stored.gateway_reference, stored.conflicting) == (
        "delivered",
        "ref",
        None,
    )
    assert (store.status(other), ways(store)) == ("unknown", {})


def test_a_message_that_no_account_can_carry_is_neither_resent_nor_moved(store):
    rejected, queued = store.queue(sms(sender="SE")), store.queue(sms(to=BO, sender="SE"))
    store.settle(store.claim(most=1), result("rejected"))
    configure(store, {"senders": ["Norway"]}, accounts=["gateway"])
    ids = [store.message(rejected).id]
    (refusal,) = store.write(gate.admit_again, ids, store.rules, store.now, store.policy).values()
    assert (refusal.rule, "'SE' is not one of" in refusal.reason) == ("accounts", True)
    sections = {"gateway": LOGON | {"senders": ["Norway"]}, "partners": {"sap": DELIVER}}
    moved = Handover(store.database, "erp", loading.build(Settings, sections), "admin").move("sap")
    assert ([each.rule for each in moved.refused], store.message(queued).partner) == (
        ["accounts"],
        "erp",
    )
