from pswsoap.model import Address, IncomingMms, Position
from pswsoap.store import inbox, views
from pswsoap.store.inbox import forwarding
from pswsoap.store.inbox.forwarding import Push
from tests.store.rig import ANNA, BO, START, at_once


def settle(store, *pushes, untried=()):
    store.write(forwarding.settle, pushes, untried, store.now)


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
    assert store.read(forwarding.waiting) == {"erp": START}
    assert store.lease("crm") == []
    assert [stored.event.text for stored in store.lease()] == ["mine"]
    assert len(store.events()) == 3


def test_an_event_whose_holder_died_is_due_again_under_the_same_id(store):
    store.hear(partner="erp")
    (first,) = store.lease()
    assert store.lease() == []
    store.now += 10
    assert [stored.uid for stored in store.lease()] == [first.uid]


def test_nodes_that_lease_at_once_share_the_events(store, other):
    for _ in range(20):
        store.hear(partner="erp")
    shares = at_once(*[lambda node=node: node.lease(most=5) for node in (store, other) * 2])
    assert sorted(stored.id for share in shares for stored in share) == list(range(1, 21))


def test_a_push_ends_forwarded_due_again_or_dead(store):
    for _ in range(4):
        store.hear(partner="erp")
    store.lease()
    store.now += 1
    settle(store, Push(1), Push(2, "busy", store.now + 5), Push(3, "gone\0"), untried=[4])
    assert [(e.forwarding, e.push_at, e.pushes, e.push_error) for e in store.events()] == [
        ("forwarded", None, 1, None),
        ("pending", START + 6, 1, "busy"),
        ("dead", None, 1, "gone?"),
        ("pending", START, 0, None),
    ]


def test_a_stale_holder_cannot_revive_or_kill_a_forwarded_event(store):
    store.hear(partner="erp")
    settle(store, Push(1))
    settle(store, Push(1, "late"), untried=[1])
    store.write(forwarding.reschedule, [1], store.now)
    assert [(each.forwarding, each.push_at) for each in store.events()] == [("forwarded", None)]


def test_replay_takes_every_dead_letter_or_the_events_named(store):
    for partner in ("erp", "erp", "erp", None):
        store.hear(partner=partner)
    settle(store, Push(1, "gone"), Push(2))
    assert store.write(inbox.replay, None, "operator", store.now) == [1]
    assert store.write(inbox.replay, [2, 3, 4, 99, 2**70], "operator", store.now) == [2]
    assert [stored.id for stored in store.lease()] == [1, 2, 3]


def test_the_latest_unreadable_callbacks_are_kept_once_each(store, mocker):
    mocker.patch.object(inbox, "UNREADABLE_KEPT", 2)
    for body in (b"a", b"b", b"b", b"c\0"):
        store.write(inbox.keep_unreadable, body, "text/\0", "why\0", store.now)
    kept = store.read(views.unreadable_callbacks)
    assert [store.read(views.unreadable_body, row.id) for row in kept] == [b"c\0", b"b"]


def test_numbers_are_stored_in_one_form(store):
    for sender in (f"+{BO}", f"00{BO}", "47 900 00 002"):
        store.hear(sender=sender)
    assert len(store.events(number=BO)) == 3
