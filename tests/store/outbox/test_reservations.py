from sqlalchemy import event

from pswsoap.store.database import Database
from pswsoap.store.outbox import claims
from tests.store.rig import BO, Store, crowd, result, sms, texts

LEASE = 10


def test_a_reserved_message_is_still_queued_and_comes_back_after_a_crash(store):
    ours, lost = store.queue(), store.reserve()
    assert not store.reserve().items
    store.write(claims.renew, [lost], store.now + 5, store.policy)
    store.sweep(after=14)
    assert not store.reserve().items
    store.sweep(after=1)
    assert (store.status(ours), store.told(ours)) == ("queued", [])
    assert store.claim().items
    assert not store.confirm(lost)


def test_a_message_that_is_cancelled_while_reserved_cannot_be_claimed(store):
    cancelled, _ = store.order(sms("1"), sms("2", BO))
    batch = store.reserve()
    store.cancel(cancelled.reference)
    assert not store.confirm(batch)
    store.settle(batch, *[result("not_sent")] * 2)
    store.now += 1
    assert (store.status(cancelled.reference), texts(store.claim())) == ("cancelled", ["2"])


def test_a_claim_of_some_leaves_the_rest_reserved(store):
    store.order(*crowd("1", "2"))
    batch = store.reserve()
    for item in batch.items:
        assert not store.reserve().items
        assert store.write(claims.claim, batch, [item], store.now, store.policy)
    assert [store.status(item.reference) for item in batch.items] == ["sending"] * 2
    assert store.read(claims.reserved_ids, store.now) == set()


def test_a_worker_that_wakes_too_late_does_not_disturb_its_heir(store):
    ours, late = store.queue(), store.reserve()
    store.now += LEASE
    heir = store.reserve()
    store.write(claims.renew, [late], store.now, store.policy)
    assert not store.confirm(late)
    store.settle(late, result("not_sent"))
    assert (store.status(ours), store.reserve().items) == ("queued", [])
    assert store.confirm(heir)


def test_on_postgresql_a_message_reserved_just_before_it_is_locked_is_passed_by(postgres_url):
    def let_a_rival_in(connection, cursor, statement, *rest):
        if "SKIP LOCKED" in statement and not rivals:
            rivals.append(None)
            rivals[0] = store.reserve(most=1)

    rivals = []
    with Database(postgres_url) as database:
        store = Store(database)
        store.order(*crowd("the rival's", "ours"))
        engine = database.read(lambda connection: connection.engine)
        event.listen(engine, "before_cursor_execute", let_a_rival_in)
        assert texts(store.reserve()) == ["ours"]
        assert texts(rivals[0]) == ["the rival's"]
