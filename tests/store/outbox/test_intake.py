from datetime import UTC, datetime

from pswsoap.model import Mms, Outcome
from pswsoap.model.results import SubmitResult
from pswsoap.store.database import schema
from pswsoap.store.maintenance import erasure
from pswsoap.store.outbox.idempotency import IdempotencyKey
from pswsoap.store.outbox.queue_limit import queue_length
from pswsoap.store.outbox.reply_numbers import ReplyRange
from tests.store.rig import ANNA, BO, at_once, result, sms

RANGE = ReplyRange("2611201", "2611202", keep_seconds=3600)


def test_a_message_comes_out_as_it_went_in(store):
    given = [
        sms("'; DROP TABLE messages; --\r\nПривет 😀", sender="Acme", tariff=500, flash=True),
        Mms.from_files(BO, [], text="Blåbær", subject="Bilde"),
    ]
    store.order(*given)
    assert [item.message for item in store.claim().items] == given


def test_a_refusal_keeps_its_place_among_the_answers(store):
    refusal = SubmitResult(Outcome.REJECTED, detail="no")
    first, second, third = store.order(sms("1"), refusal, sms("3"))
    assert second == refusal
    assert [store.message(each.reference).message.text for each in (first, third)] == ["1", "3"]


def test_a_key_used_again_gets_the_first_answer(store):
    items = (sms(), SubmitResult(Outcome.REJECTED, detail="no"))
    assert store.order(*items, key=IdempotencyKey("k", "a")) == store.order(
        *items, key=IdempotencyKey("k", "a")
    )
    assert store.count(schema.messages) == 1


def test_a_key_with_other_content_is_refused(store):
    store.order(sms(), key=IdempotencyKey("k", "a"))
    (verdict,) = store.order(sms("Annet"), key=IdempotencyKey("k", "b"))
    assert (verdict.outcome, verdict.reference) == ("rejected", None)
    assert store.count(schema.messages) == 1


def test_each_partner_has_its_own_keys(store):
    assert store.queue(key=IdempotencyKey("k")) != store.queue(
        key=IdempotencyKey("k"), partner="crm"
    )


def test_one_key_on_two_nodes_at_once_is_one_message(store, other):
    for key in map(str, range(10)):
        calls = [
            lambda node=node, key=key: node.queue(key=IdempotencyKey(key))
            for node in (store, other) * 2
        ]
        assert len(set(at_once(*calls))) == 1
    assert store.count(schema.messages) == 10


def test_a_key_lasts_a_week(store):
    first = store.queue(key=IdempotencyKey("k"))
    store.write(erasure.purge_keys, store.now + 7 * 86_400 - 1)
    assert store.queue(key=IdempotencyKey("k")) == first
    store.write(erasure.purge_keys, store.now + 7 * 86_400 + 1)
    assert store.queue(key=IdempotencyKey("k")) != first


def test_the_queue_length_counts_one_partners_waiting_messages(store):
    store.send()
    store.order(sms(), sms(deliver_at=datetime.fromtimestamp(store.now + 600, UTC)))
    store.queue(partner="crm")
    assert store.read(queue_length, "erp") == 1
    assert store.read(queue_length, "erp", scheduled=True) == 1


def ask(store, to=ANNA, sender="AUTO"):
    store.now += 1
    (verdict,) = store.order(sms(to=to, sender=sender), reply_range=RANGE)
    return verdict.reference and store.message(verdict.reference).message.sender, verdict


def tie_of_reply(store, to, sender=ANNA):
    """Send what is queued, and answer it."""
    while (batch := store.claim()).items:
        store.settle(batch, *(result("accepted", f"ref{item.id}") for item in batch.items))
    store.hear(sender=sender, to=to, partner="crm", may_be_reply=True)
    reply = store.events()[-1]
    return reply.partner, reply.message_reference


def test_a_reply_is_tied_to_the_message_that_had_its_number(store):
    asked = [ask(store), ask(store), ask(store, BO)]
    assert [number for number, _ in asked] == ["2611201", "2611202", "2611201"]
    for (number, verdict), person in zip(asked, (ANNA, ANNA, f"+{BO}"), strict=True):
        assert tie_of_reply(store, number, person) == ("erp", verdict.reference)
    assert tie_of_reply(store, "2611202", BO) == ("crm", None)


def test_a_number_is_not_lent_again_while_it_awaits_an_answer(store):
    ask(store), ask(store)
    assert "awaits this recipient's answer" in ask(store)[1].detail
    tie_of_reply(store, "26112")
    store.now += 3600
    assert ask(store)[0] == "2611201"


def test_an_answered_number_is_free_again(store):
    ask(store), ask(store)
    tie_of_reply(store, "2611202")
    assert ask(store)[0] == "2611202"
    assert ask(store)[1].outcome == "rejected"


def test_a_number_picked_by_the_partner_is_tied_to_the_new_message(store):
    ask(store)
    _, verdict = ask(store, sender="2611201")
    assert tie_of_reply(store, "2611201") == ("erp", verdict.reference)


def test_two_nodes_never_lend_one_number_twice(store, other):
    numbers = at_once(*[lambda node=node: ask(node)[0] for node in (store, other) * 2])
    assert sorted(filter(None, numbers)) == ["2611201", "2611202"]


def test_a_reply_number_is_kept_however_long_its_attempt_takes(store):
    only = ReplyRange("2611201", "2611201", keep_seconds=3600)
    store.order(sms(sender="AUTO"), reply_range=only)
    store.claim()
    store.now += 3601
    (second,) = store.order(sms(sender="AUTO"), reply_range=only)
    assert "every reply number still awaits" in second.detail
