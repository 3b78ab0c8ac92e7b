"""A matched report is found through its message: as a repeat, by its number, and to be erased."""

import pytest
from sqlalchemy import select, update

from pswsoap.store.database.schema import events, messages
from pswsoap.store.database.sql import digest
from pswsoap.store.maintenance import erasure
from tests.store.rig import ANNA, BO, at_once, sms


def forget(store, number):
    erased = store.write(erasure.forget, number, "operator", store.now)
    return erased.messages, erased.events


def test_the_keys_of_matched_reports_are_in_the_order_of_their_messages(store):
    references = [store.send(reference=f"r{n}") for n in range(5)]
    for n in range(5):
        store.report(reference=f"r{n}")
    by_key = select(events.c.message_reference, events.c.has_message).order_by(events.c.repeat_key)
    rows = store.read(lambda connection: connection.execute(by_key).all())
    assert rows == [(each, True) for each in sorted(references)]


def test_a_reference_that_comes_round_to_the_same_person_gets_its_own_report(store):
    for _ in range(2):
        ours = store.send(reference="17")
        store.report(reference="17")
        assert store.message(ours).status == "delivered"


def test_a_report_that_an_older_release_stored_is_found_and_its_repeat_dropped(store):
    store.send()
    store.report()
    as_released = {"repeat_key": digest("report", "ref", "DELIVRD", ANNA), "has_message": None}
    store.write(lambda connection: connection.execute(update(events).values(as_released)))
    store.report()
    assert len(store.events(number=ANNA)) == store.count(events) == 1


@pytest.mark.parametrize("is_purged", [False, True])
def test_a_report_is_found_and_erased_by_its_number_also_once_its_message_is_gone(store, is_purged):
    store.send(message=sms(receipt=True))  # so its report is pending, and outlives it
    store.report()
    store.hear()
    if is_purged:
        store.write(erasure.purge, store.now + 1)
        assert store.count(messages) == 0
    kinds = ["report"] if is_purged else ["report", "sms"]
    assert [each.event.kind for each in store.events(number=ANNA)] == kinds
    assert forget(store, ANNA) == (1 - is_purged, len(kinds))
    assert store.count(events) == 0


def test_a_report_that_names_another_person_than_its_message_is_theirs(store):
    store.send()
    store.report(receiver=BO)
    assert [len(store.events(number=each)) for each in (ANNA, BO)] == [0, 1]
    assert forget(store, BO) == (0, 1)


def test_a_report_that_comes_while_its_message_is_erased_can_itself_be_erased(store, other):
    for n in range(10):
        store.send(reference=f"r{n}")
        at_once(lambda n=n: store.report("BUFFERD", f"r{n}"), lambda: forget(other, ANNA))
    forget(store, ANNA)
    assert store.count(events) == 0
