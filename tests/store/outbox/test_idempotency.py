from pswsoap.store.database import schema
from pswsoap.store.maintenance import erasure
from pswsoap.store.outbox import intake
from pswsoap.store.outbox.idempotency import IdempotencyKey
from tests.store.rig import ANNA, sms

CONTENT = IdempotencyKey(" digest", seconds=1800, source=None)


def test_the_window_starts_with_the_first_request_and_a_retry_does_not_prolong_it(store):
    first = store.queue(key=CONTENT)
    store.now += 1799
    assert store.queue(key=CONTENT) == first
    store.now += 1
    second = store.queue(key=CONTENT)
    assert first != second == store.queue(key=CONTENT)
    store.write(erasure.purge_keys, store.now + 1800)
    assert store.count(schema.idempotency) == 0


def test_a_retry_that_shares_its_commit_with_the_first_request_queues_nothing(store):
    orders = [
        intake.SubmitRequest(name, [sms()], CONTENT, rules=None) for name in ("erp", "crm", "erp")
    ]
    first, other, retry = store.write(intake.submit_all, orders, store.now)
    assert first == retry != other
    assert store.count(schema.messages) == 2


def test_a_retry_does_not_bring_back_a_person_who_was_forgotten(store):
    first = store.queue(key=CONTENT)
    store.write(erasure.forget, ANNA, "test", store.now)
    assert store.queue(key=CONTENT) == first
    assert store.count(schema.messages) == 0
