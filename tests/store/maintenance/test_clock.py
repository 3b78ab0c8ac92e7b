import time
from datetime import UTC, datetime

from pswsoap import Outcome, Result
from pswsoap.store import blocking, views
from pswsoap.store.database import Database
from pswsoap.store.inbox import channels
from pswsoap.store.maintenance import clock
from pswsoap.store.outbox.rate_limit import RateLimit
from tests.store.rig import BO, START, crowd, result, sms, texts

HOUR = 3600


def beat(store):
    return store.write(clock.beat, lambda: store.now, 2, store.policy)


def set_back(store):
    beat(store)
    store.now -= HOUR
    assert store.read(clock.needs_beat, store.now)
    assert [beat(store), beat(store)] == [HOUR, 0]


def test_a_rate_and_the_queues_age_go_on(store):
    store.order(*crowd(*["Hei"] * 9))
    store.now += 100
    paces = [RateLimit("*", 8)]
    assert len(store.claim(paces=paces).items) == 2
    set_back(store)
    store.now += 0.25
    assert len(store.claim(paces=paces).items) == 2
    assert store.now - store.read(views.gauges, store.now).queued["erp"].oldest == 100.25


def test_leases_backoffs_and_lives_keep_their_lengths(store):
    mortal = store.send("not_sent", message=sms(ttl=20), partner="crm")
    store.send("not_sent", message=sms("again", BO), partner="bold")
    orphan, _ = store.queue(), store.claim()
    store.hear(partner="erp")
    store.write(channels.lease, ["erp"], "dead", store.now, 10)
    set_back(store)
    assert (store.events()[0].push_at, store.claim("bold").items) == (store.now, [])
    store.sweep(after=10)
    assert store.write(channels.lease, ["erp"], "heir", store.now, 10) == {"erp"}
    assert (store.status(orphan), texts(store.claim("bold"))) == ("unknown", ["again"])
    store.sweep(after=20 * 60 - 11)
    assert store.status(mortal) == "queued"
    store.sweep(after=1)
    assert store.status(mortal) == "expired"


def test_a_reservation_keeps_its_length(store):
    store.queue()
    store.reserve()
    set_back(store)
    assert not store.reserve().items
    store.now += 10
    assert store.reserve().items


def test_a_deferred_time_and_what_came_after_the_step_are_left_alone(store):
    deferred = store.queue(sms(deliver_at=datetime.fromtimestamp(START + 600, UTC)))
    beat(store)
    store.now -= HOUR
    code = store.queue(sms(ttl=1))
    assert beat(store) == HOUR
    store.sweep(after=59)
    assert (store.message(deferred).send_at, store.status(code)) == (START + 600, "queued")


def test_on_postgresql_a_nodes_own_clock_does_not_count(postgres_url, time_machine):
    true = time.time()
    time_machine.move_to(true - HOUR)
    with Database(postgres_url) as database:
        time_machine.shift(-HOUR)
        assert 0 <= database.now() - true < HOUR / 2


def test_a_process_that_has_just_started_moves_the_backoffs_too(store):
    store.queue()
    store.now += 2 * HOUR
    store.settle(store.claim(), result("not_sent"))
    beat(store)
    store.now -= HOUR
    store.write(clock.beat, lambda: store.now, store.now, store.policy)
    store.now += 1
    assert store.claim().items


def test_a_message_that_is_handed_back_does_not_wait_for_the_old_time(store):
    ours = store.send("rejected")
    set_back(store)
    store.resend(ours)
    store.settle(store.reserve(), Result(BO, Outcome.NOT_SENT))
    assert store.claim().items


def test_a_deferred_message_that_the_hours_have_delayed_stays_due(store):
    store.queue(sms(deliver_at=datetime.fromtimestamp(START + 60, UTC)))
    store.now += 2 * HOUR
    store.configure(erp={"hours": "08:00-20:00"})
    store.reserve()
    store.configure()
    store.write(blocking.unblock_page, blocking.Reason.RULE, 0, store.now)
    set_back(store)
    assert store.reserve().items


def test_a_deferred_message_that_seemed_due_waits_for_its_time_again(store):
    store.queue(sms(deliver_at=datetime.fromtimestamp(START + 600, UTC)))
    store.now += 600
    store.configure(erp={"hours": "08:00-20:00"})
    store.reserve()
    set_back(store)
    store.configure()
    assert not store.reserve().items
    store.now += HOUR
    assert store.reserve().items


def test_a_resent_scheduled_message_does_not_wait_for_the_clock_to_catch_up(store):
    ours = store.queue(sms(deliver_at=datetime.fromtimestamp(store.now + 120, UTC)))
    store.now += 24 * HOUR
    store.settle(store.claim(), result("rejected"))
    store.resend(ours)
    store.now -= 600  # a first step back, which no process sees
    set_back(store)
    store.now += 600
    assert [each.reference for each in store.claim().items] == [ours]
