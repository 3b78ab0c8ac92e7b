"""A scheduled message is judged, counted and given its reply number when it falls due."""

from datetime import UTC, datetime

import pytest
from sqlalchemy import Connection

from pswsoap.store.database import schema
from pswsoap.store.maintenance import erasure
from pswsoap.store.outbox import claims
from pswsoap.store.outbox.intake import SubmitRequest
from pswsoap.store.outbox.queue_limit import QueueLimit, queue_length
from pswsoap.store.outbox.reply_numbers import ReplyRange
from tests.console.test_plans import COUNT, noting, share_read
from tests.store.rig import ANNA, BO, START, at_once, crowd, result, sms, texts

WEEKS = 21 * 86_400
LATER = datetime.fromtimestamp(START + WEEKS, UTC)
NUMBERS = {"reply_numbers": "2611201-2611202"}


def schedule(store, text="Husk timen", **options):
    return ask(store, text, deliver_at=LATER, **options)


def ask(store, text="Hei", **options):
    numbers = ReplyRange.of(store.rules["erp"].settings)
    return store.queue(sms(text, **options), reply_range=numbers)


def send_all(store, outcome="accepted"):
    """Return the senders."""
    batch = store.claim()
    store.settle(batch, *(result(outcome, f"ref{item.id}") for item in batch.items))
    return [item.message.sender for item in batch.items]


def tie_of_reply(store, number="2611201"):
    store.hear(to=number, partner="crm", may_be_reply=True)
    return store.events()[-1].message_reference


@pytest.mark.parametrize(
    ("cap", "rule"),
    [
        ({"daily_parts": 2}, "daily_parts"),
        ({"daily_tariff": 200}, "daily_tariff"),
        ({"per_receiver": {"messages": 2, "minutes": 60}}, "per_receiver"),
    ],
)
def test_a_cap_counts_it_when_it_falls_due_and_not_before(store, cap, rule):
    store.configure(erp=cap)
    references = [schedule(store, text, tariff=100) for text in "abc"]
    assert all([*references, ask(store, tariff=100), ask(store, tariff=100)])
    send_all(store), send_all(store)
    store.now += WEEKS
    batch = store.reserve()
    assert (texts(batch), batch.refused_by_rules) == (["a", "b"], {rule: 1})
    refused = store.message(references[2])
    assert (refused.status, store.told(refused.reference)) == ("rejected", ["REJECTD"])
    assert rule in refused.detail
    assert ask(store, tariff=100) is None


def test_a_retry_is_not_counted_again(store):
    store.configure(erp={"daily_parts": 1})
    schedule(store)
    store.now += WEEKS
    send_all(store, "not_sent")
    store.now += 60
    assert texts(store.reserve()) == ["Husk timen"]


def test_two_nodes_keep_one_cap(store, other):
    for node in (store, other):
        node.configure(erp={"daily_parts": 5})
    store.order(*crowd(*"abcdefghijkl", deliver_at=LATER))
    store.now = other.now = START + WEEKS
    at_once(*[lambda node=node: node.reserve(most=2) for node in (store, other) * 2])
    store.reserve()
    assert store.read(queue_length, "erp") == 5


def test_a_rule_refuses_it_at_once_and_is_asked_again(store):
    reference = schedule(store, tariff=100)
    store.configure(erp={"max_tariff": 0})
    assert schedule(store, tariff=100) is None
    store.now += WEEKS
    assert texts(store.reserve()) == []
    assert "max_tariff" in store.message(reference).detail


@pytest.mark.parametrize(("starts_again", "status"), [(True, "sending"), (False, "suppressed")])
def test_only_an_opt_out_that_stands_when_it_falls_due_stops_it(store, starts_again, status):
    reference = schedule(store)
    store.hear("STOP", partner="erp", stops=["erp"])
    if starts_again:
        store.now += 60
        store.hear("START", partner="erp", starts=["erp"])
    store.now += WEEKS
    store.claim()
    assert store.message(reference).status == status


def test_its_time_to_live_starts_when_it_falls_due_and_an_expired_one_uses_no_cap(store):
    store.configure(erp={"daily_parts": 1})
    late = schedule(store, "late", ttl=20)
    schedule(store, "in time", ttl=21)
    store.sweep(after=WEEKS - 1)
    store.now += 1 + 20 * 60
    assert texts(store.reserve()) == ["in time"]
    assert store.told(late) == ["EXPIRED"]


def test_an_urgent_one_is_admitted_before_a_crowd(store):
    store.order(*crowd(*"abcde", deliver_at=LATER))
    schedule(store, "code", ttl=5)
    store.now += WEEKS
    assert store.read(claims.waiting) == {("erp", n, "gateway"): store.now for n in (0, 1)}
    batch = store.reserve(most=2)
    assert (texts(batch), batch.more) == (["code", "a"], True)


def test_refusals_do_not_let_a_lower_priority_past_those_that_are_still_to_be_admitted(store):
    store.order(*crowd(*"abc", deliver_at=LATER, ttl=5, tariff=1))
    schedule(store, "code", ttl=5)
    ask(store, "normal")
    store.configure(erp={"max_tariff": 0})
    store.now += WEEKS
    assert [texts(store.reserve(most=2)) for _ in range(2)] == [[], ["code", "normal"]]


def test_retention_leaves_it_and_its_reply_is_still_tied(store):
    store.configure(erp=NUMBERS)
    reference = schedule(store, sender="AUTO")
    store.now += WEEKS
    store.write(erasure.purge, store.now - 86_400)
    send_all(store)
    store.write(erasure.purge, store.now - 86_400)
    assert tie_of_reply(store) == reference


def test_scheduled_messages_and_todays_each_have_the_whole_limit(store):
    def request(*messages):
        return SubmitRequest("erp", messages, rules=None)

    now, later = sms(), sms(deliver_at=LATER)
    store.order(later, later)
    requests = [request(later, now), request(now, now), request(now), request()]
    assert store.read(QueueLimit(2).reserve_room, requests, store.now) == [False, True, False, True]


def test_todays_work_reads_none_of_them(store):
    store.configure(erp=NUMBERS | {"per_receiver": {"messages": 9, "minutes": 60}})
    store.order(*crowd(*"x" * COUNT, deliver_at=LATER, ttl=60))
    store.write(Connection.exec_driver_sql, "ANALYZE")
    ran = {}
    with noting(ran.__setitem__):
        store.read(queue_length, "erp")
        ask(store, sender="AUTO")
        store.read(claims.waiting)
        send_all(store)
        store.sweep()
        assert tie_of_reply(store)
    reads = [each for each in ran.items() if each[0].startswith(("SELECT", "WITH"))]
    assert len(reads) > 10
    assert [each for each in reads if store.write(share_read, *each) > 0.1] == []


# Reply numbers


def test_the_messages_of_one_request_get_different_numbers(store):
    store.configure(erp=NUMBERS)
    numbers = ReplyRange.of(store.rules["erp"].settings)
    results = store.order(*[sms(sender="AUTO")] * 3, reply_range=numbers)
    assert [each.detail[-7:] for each in results] == ["2611201", "2611202", " answer"]


def test_waiting_and_cancelled_messages_reserve_no_number(store):
    store.configure(erp=NUMBERS)
    store.cancel(*(schedule(store, sender="AUTO") for _ in range(2)))
    assert all(schedule(store, sender="AUTO") for _ in range(3))
    store.cancel(*(ask(store, sender="AUTO") for _ in range(2)))
    assert [bool(ask(store, sender="AUTO")) for _ in range(3)] == [True, True, False]


@pytest.mark.parametrize("is_secret", [False, True])
def test_it_gets_a_number_that_is_free_when_it_falls_due(store, is_secret):
    store.configure(erp=NUMBERS | {"secret_text": is_secret})
    reminder = schedule(store, sender="AUTO")
    store.now += WEEKS - 60
    question = ask(store, sender="AUTO")
    assert send_all(store) == ["2611201"]
    store.now += 60
    assert texts(batch := store.claim()) == ["Husk timen"]
    shown = store.message(reminder).message
    assert {batch.items[0].message.sender, shown.sender} == {"2611202"}
    assert (shown.text == "Husk timen") != is_secret
    assert [tie_of_reply(store, each) for each in ("2611201", "2611202")] == [question, reminder]


def test_with_no_free_number_it_is_rejected_and_can_be_resent(store):
    store.configure(erp=NUMBERS)
    *_, last = (schedule(store, sender="AUTO") for _ in range(3))
    store.now += WEEKS
    assert send_all(store) == ["2611201", "2611202"]
    assert (store.told(last), store.resend(last)) == (["REJECTD"], [])
    tie_of_reply(store, "2611202")
    assert store.resend(last) == [last]
    assert (send_all(store), tie_of_reply(store, "2611202")) == (["2611202"], last)


def test_a_resend_never_shares_its_number_with_another_question(store):
    store.configure(erp={"reply_numbers": "2611201-2611201"})
    first, second = (schedule(store, sender="AUTO") for _ in range(2))
    store.now += WEEKS
    send_all(store, "rejected")
    assert store.resend(first, second) == [first]
    send_all(store, "rejected")
    question = ask(store, sender="AUTO")
    send_all(store)
    assert (store.resend(first), tie_of_reply(store)) == ([], question)
    assert store.resend(first) == [first]


def test_a_reply_is_tied_to_the_last_message_that_was_sent_from_its_number(store):
    store.configure(erp={"reply_numbers": "2611201-2611201", "reply_hours": 0})
    first = ask(store, sender="AUTO")
    assert tie_of_reply(store) is None
    send_all(store)
    second = ask(store, sender="AUTO")
    assert tie_of_reply(store) == first
    send_all(store, "not_sent")
    assert tie_of_reply(store) == first
    store.now += 60
    send_all(store, "rejected")
    assert tie_of_reply(store) == first
    store.now -= 600
    store.resend(second)
    send_all(store, "unknown")
    assert tie_of_reply(store) == second


def test_a_number_is_reserved_from_when_its_message_leaves(store):
    store.configure(erp={"reply_numbers": "2611201-2611201", "reply_hours": 1})
    ask(store, sender="AUTO")
    store.now += 7200
    assert ask(store, sender="AUTO") is None
    send_all(store)
    store.now += 3599
    assert [bool(ask(store, sender="AUTO", to=each)) for each in (ANNA, BO)] == [False, True]
    store.now += 1
    assert ask(store, sender="AUTO")


def test_a_long_conversation_keeps_few_assignments(store):
    store.configure(erp={"reply_numbers": "2611201-2611201", "reply_hours": 0})
    for _ in range(5):
        last = ask(store, sender="AUTO")
        send_all(store)
    assert (store.count(schema.dialogues), tie_of_reply(store)) == (2, last)


def test_auto_needs_reply_numbers_unless_it_is_the_partners_name(store):
    store.configure(erp=NUMBERS)
    reference = schedule(store, sender="AUTO")
    store.configure()
    assert [ask(store, sender="AUTO"), schedule(store, sender="auto")] == [None, None]
    store.configure(erp={"sender": "Auto"})
    assert ask(store, sender="Auto")
    store.now += WEEKS
    assert send_all(store) == ["Auto"]
    assert "reply_numbers" in store.message(reference).detail
