from pswsoap.model import Address, IncomingMms, Position
from pswsoap.store import inbox, views
from pswsoap.store.inbox import queue
from tests.store.rig import ANNA, BO, START, at_once


def test_an_event_comes_out_as_it_went_in(store):
    event = IncomingMms(
        sender=ANNA,
        receiver="26112",
        subject="'; DROP TABLE events 😀",
        data=bytes(range(256)),
        address=Address.parse("A;;B;Gata 1;0001;Oslo;03;0301"),
        position=Position("10,75", "59,91"),
        metadata={"REFERENCE": "abc"},
        repairs=("mended",),
        original=b"\0\xff",
    )
    store.arrive(event)
    (stored,) = store.events()
    assert (stored.event, stored.event.repairs) == (event, ("mended",))
    assert store.read(views.original, stored) == b"\0\xff"


def test_the_same_word_twice_is_two_messages_unless_a_reference_says_otherwise(store):
    for metadata in ({}, {}, {"REFERENCE": "a"}, {"REFERENCE": "A"}, {"REFERENCE": "b"}):
        store.hear(metadata=metadata)
    assert [stored.event.reference for stored in store.events()] == [None, None, "a", "b"]


def test_a_retry_that_reaches_two_nodes_is_stored_once(store, other):
    at_once(*[lambda n=node: n.hear(metadata={"REFERENCE": "a"}) for node in (store, other) * 2])
    assert len(store.events()) == 1


def test_only_a_routed_event_is_forwarded_and_only_to_its_partner(store):
    assert store.hear("mine", partner="erp") == {"erp"}
    assert store.hear("nobody's") == store.hear("kept", partner="quiet") == set()
    assert store.read(queue.first_due) == {"erp": START}
    assert store.due("crm") == []
    assert [stored.event.text for stored in store.due()] == ["mine"]
    assert len(store.events()) == 3


def test_the_latest_unreadable_callbacks_are_kept_once_each(store, mocker):
    mocker.patch.object(inbox.intake, "UNREADABLE_KEPT", 2)
    for body in (b"a", b"b", b"b", b"c\0"):
        store.write(inbox.keep_unreadable, body, "text/\0", "why\0", store.now)
    kept = store.read(views.unreadable_callbacks)
    assert [store.read(views.unreadable_body, row.id) for row in kept] == [b"c\0", b"b"]


def test_numbers_are_stored_in_one_form(store):
    for sender in (f"+{BO}", f"00{BO}", "47 900 00 002"):
        store.hear(sender=sender)
    assert len(store.events(number=BO)) == 3
