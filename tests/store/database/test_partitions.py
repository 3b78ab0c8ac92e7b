"""What lies in an old partition is found as surely as what is new."""

import pytest
from sqlalchemy import func, select, text, update

from pswsoap.store import views
from pswsoap.store.database import partitions
from pswsoap.store.database.schema import PARTITION_SIZE, events, messages
from pswsoap.store.database.sql import digest
from pswsoap.store.maintenance import erasure
from pswsoap.store.maintenance.backup import tables
from pswsoap.store.outbox import opt_outs, reconcile
from pswsoap.store.views.scope import ScopedDatabase
from pswsoap.store.views.search import Filter
from tests.store.rig import ANNA, BO, sms


@pytest.fixture(autouse=True)
def _not_in_the_first_partition(store):
    store.write(tables.skip_ids, dict.fromkeys(("messages", "events"), 3 * PARTITION_SIZE + 1000))


def move_on(store, count):
    """Go on as if so many partitions had been filled, and put a message and a report last."""
    last = store.read(tables.last_ids)
    ids = {name: last[name] + count * PARTITION_SIZE for name in ("messages", "events")}
    store.write(tables.skip_ids, ids)
    key = f"filler-{ids['messages']}"
    store.send(reference=key, message=sms(to="4799999999"), partner="crm")
    store.report(reference=key, receiver="4799999999")


@pytest.mark.parametrize("age", [1, 2, 19, 20, 300])
def test_a_report_finds_its_message_however_old_and_its_repeat_is_dropped(store, age):
    ours = store.send()
    move_on(store, age)
    store.report()
    move_on(store, age)
    store.report()
    assert store.message(ours).status == "delivered"
    assert len(store.events(number=ANNA)) == 1


def test_the_latest_partitions_are_those_and_no_others(store):
    for _ in range(4):
        move_on(store, 1)
    counts = [select(func.count()).where(partitions.latest(messages, n)) for n in (1, 2, 9)]
    assert store.read(lambda connection: [*map(connection.scalar, counts)]) == [1, 2, 4]


@pytest.mark.parametrize("reference", ["17", "ref"])
def test_a_newer_message_to_someone_else_does_not_end_the_search(store, reference):
    annas = store.send(reference=reference)
    move_on(store, 30)
    bos = store.send(reference=reference, message=sms(to=BO))
    store.report(reference=reference)
    assert [store.message(each).status for each in (annas, bos)] == ["delivered", "accepted"]


def test_a_reference_that_comes_round_to_the_same_person_gets_its_own_report(store):
    for _ in range(2):
        ours = store.send(reference="17")
        store.report(reference="17")
        assert store.message(ours).status == "delivered"


def test_the_repeat_of_a_report_that_an_older_release_stored_is_dropped(store):
    store.send()
    store.report()
    as_released = update(events).values(repeat_key=digest("report", "ref", "DELIVRD", ANNA))
    store.write(lambda connection: connection.execute(as_released))
    store.report()
    assert store.count(events) == 1


def test_a_person_is_found_and_erased_in_every_partition(store):
    references = []
    for n in range(3):
        references.append(store.send(reference=f"r{n}"))
        store.hear(partner="erp")
        move_on(store, 7)
    for database in (store.database, ScopedDatabase(store.database, ["erp"])):
        found = database.read(views.find_messages, Filter(number=ANNA), 9, newest_first=False)
        assert [each.reference for each in found] == references
        assert database.read(views.message, "r0").reference == references[0]
        assert len(database.read(views.find_incoming, Filter(number=ANNA), 9)) == 3
    erased = store.write(erasure.forget, ANNA, "operator", store.now)
    assert (erased.messages, erased.events) == (3, 3)
    left = text("SELECT count(*) FROM events WHERE number = :number").bindparams(number=ANNA)
    assert store.read(lambda connection: connection.scalar(left)) == 0


def test_a_cap_counts_the_messages_of_earlier_partitions(store):
    store.configure(erp={"per_receiver": {"messages": 2, "minutes": 60}})
    for _ in range(2):
        assert store.queue()
        move_on(store, 5)
        store.now += 60
    assert not store.queue()


def test_an_opt_out_suppresses_a_message_that_has_been_queued_for_long(store):
    ours = store.queue()
    move_on(store, 5)
    origin = opt_outs.Origin("STOP", store.now)
    store.write(opt_outs.opt_out, "erp", [ANNA], origin, store.now, store.policy)
    assert store.message(ours).status == "suppressed"


def test_an_attempt_in_an_earlier_partition_is_a_rival_for_a_report(store):
    store.send("unknown", None)
    move_on(store, 5)
    store.send("unknown", None)
    store.report()
    assert store.write(reconcile.settle_certain, store.now, store.policy) == 0
