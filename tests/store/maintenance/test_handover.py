"""Work under a partner that is gone from the settings: finding, moving and closing it."""

import pytest

from pswsoap import SettingsError
from pswsoap.store import views
from pswsoap.store.inbox import forwarding
from pswsoap.store.maintenance import handover
from pswsoap.store.outbox import lists, opt_outs, staging
from pswsoap.store.outbox.idempotency import IdempotencyKey
from pswsoap.store.outbox.reply_numbers import ReplyRange
from pswsoap.store.views import orphans
from pswsoap.store.views.orphans import Orphan
from tests.store.rig import ANNA, BO, DELIVER, result, settings_with, sms, texts

RENAMED = {"erp": None, "sap": DELIVER | {"opt_out": True}, "plain": DELIVER, "mute": {}}
SETTINGS = settings_with(**RENAMED)
STOPPER = "4790000003"
NUMBERS = ReplyRange("26112000", "26112999", 3600)


@pytest.fixture(autouse=True)
def _small_chunks(monkeypatch):
    monkeypatch.setattr(handover, "CHUNK", 2)


def found(store):
    return store.read(orphans.find, SETTINGS.partners, SETTINGS.policy.forwarded)


def work_of(store, old="erp", **partners):
    return handover.Handover(store.database, old, settings_with(**RENAMED | partners), "Kari")


def stop(store, number=STOPPER):
    origin = opt_outs.Origin("STOP", store.now)
    store.write(opt_outs.opt_out, "erp", [number], origin, store.now, store.policy)


@pytest.fixture
def left(store):
    """One of everything under the name erp. The references, by status."""
    references = {"delivered": store.send(reference="done", message=sms(receipt=False))}
    store.report(reference="done")
    references["accepted"] = store.send(message=sms(receipt=True))
    references["unknown"] = store.send("unknown", None)
    store.write(forwarding.settle, [forwarding.PushResult(store.due()[0].id, "down")], store.now)
    references["queued"] = store.queue(
        sms(to=BO, sender="AUTO"), key=IdempotencyKey("k"), reply_range=NUMBERS
    )
    for text in "abc":
        store.hear(text, partner="erp")
    stop(store)
    return references


def test_what_is_left_is_named_with_the_commands_that_mend_it(store, left):
    (orphan,) = found(store)
    assert orphan.advice == (
        "The partner erp is not in the settings, but has 4 undelivered events, 2 unfinished "
        "messages, 1 opt-out and messages that await a report or a reply; hand over with "
        "`pswsoap partners move erp NEW`, or cancel with `pswsoap partners close erp`."
    )
    assert store.read(orphans.find, {"erp"}, {"erp"}) == []


def test_lists_and_finished_work_are_not_strays(store):
    store.send(message=sms(receipt=False))
    store.report()
    wanted = lists.StoredList(0, "print", 1, "list.csv", 1, 0, 1, None, store.now)
    run = store.write(lists.create, wanted)
    terms = {"position": 1, "ignores_opt_outs": False, "now": store.now, "policy": store.policy}
    store.write(lists.enqueue, run, store.rules["bulk"], [("key", sms())], **terms)
    assert found(store) == []
    stop(store)
    assert found(store) == [Orphan("erp", False, 0, opt_outs=1)]


def test_a_list_with_rows_left_is_named_and_moved_or_closed(store):
    for number, name in enumerate(("erp", "shop")):
        wanted = lists.StoredList(0, name, 1, f"{name}.csv", 5, 0, 1, None, store.now)
        run = store.write(lists.create, wanted)
        upload = staging.Staging(0, str(number), name, "Kari", store.now, False, store.now)
        store.write(staging.attach, store.write(staging.create, upload), run.id)
    assert "but has 1 unfinished list" in found(store)[0].summary
    work_of(store).move("sap")
    work_of(store, "shop").close()
    assert (found(store), [each.partner for each in store.read(staging.unfinished)]) == (
        [],
        ["sap"],
    )


def test_a_move_carries_everything(store, left):
    assert work_of(store).move("sap") == handover.HandoverResult(4, 3, 1, 1, 1)
    assert found(store) == []
    owners = {status: store.message(reference).partner for status, reference in left.items()}
    assert owners == {"delivered": "erp", "accepted": "sap", "unknown": "sap", "queued": "sap"}
    assert [each.partner for each in store.events(dead=True)] == ["sap"]
    store.configure(**RENAMED)
    assert store.queue(partner="sap", key=IdempotencyKey("k")) == left["queued"]
    barred = store.queue(sms(to=STOPPER), partner="sap")
    assert [each.reference for each in store.claim("sap").items] == [left["queued"]]
    assert store.status(barred) == "suppressed"
    assert store.report() == store.hear(sender=BO, to="26112000", may_be_reply=True) == {"sap"}
    actions = {(each.action, each.target) for each in store.read(views.find_actions, 10)}
    assert actions == {("move to sap", "partner erp"), ("take over", "partner sap")}


def test_a_move_in_the_middle_of_an_attempt_keeps_a_persons_messages_in_order(store):
    texts = [str(number) for number in range(5)]
    store.queue(sms("first"))
    batch = store.claim()
    for text in texts:
        store.queue(sms(text))
    waiting = store.claim().items
    work_of(store).move("sap")
    store.configure(**RENAMED)
    store.settle(batch, result("accepted"))
    sent = [each.message.text for each in waiting]
    while (batch := store.claim("sap")).items:
        sent += [each.message.text for each in batch.items]
        store.settle(batch, *[result("accepted")] * len(batch.items))
    assert sent == texts


def test_answers_that_came_between_the_rename_and_the_move_are_forwarded(store):
    store.send(reference="unasked", message=sms(receipt=False))
    store.send()
    store.queue(sms(to=BO, sender="AUTO"), reply_range=NUMBERS)
    store.settle(store.claim(), result("accepted", "question"))
    store.configure(**RENAMED)
    store.report(reference="unasked")
    assert store.report() == store.hear(sender=BO, to="26112000", may_be_reply=True) == set()
    assert work_of(store).move("sap").events == 2
    assert [(each.partner, each.forwarding) for each in store.events()] == [
        ("erp", None),
        ("sap", "pending"),
        ("sap", "pending"),
    ]


def test_moving_again_does_not_undo_a_start(store):
    stop(store, ANNA)
    work_of(store).move("sap")
    store.write(opt_outs.opt_in, "sap", ANNA, opt_outs.Origin("START", store.now))
    work_of(store).move("sap")
    assert store.read(opt_outs.opted_out, "sap", [ANNA]) == set()
    assert store.read(opt_outs.opted_out, None, [ANNA]) == set()


def test_stops_that_only_lists_obey_go_along_and_need_no_opt_out(store):
    store.hear("STOP", stops=["shop"])
    assert found(store) == []
    assert work_of(store, "shop").move("plain").opt_outs == 1
    assert store.read(opt_outs.opted_out, None, [ANNA]) == {ANNA}
    store.hear("START", starts=["plain"])
    assert store.read(opt_outs.opted_out, None, [ANNA]) == set()


def test_closing_deletes_nothing(store, left):
    before = len(store.events()) + 2  # each cancelled message gets its report
    assert work_of(store).close() == handover.HandoverResult(4, 2)
    assert found(store) == []
    assert [each.forwarding for each in store.events()] == [None] * before
    statuses = [store.status(reference) for reference in left.values()]
    assert statuses == ["delivered", "accepted", "cancelled", "cancelled"]
    assert store.read(opt_outs.opted_out, "erp", [STOPPER]) == {STOPPER}


def test_a_partner_without_deliver_gives_up_only_its_events(store, left):
    known, mute = {*SETTINGS.partners, "erp"}, {"deliver": None}
    assert store.read(orphans.find, known, SETTINGS.policy.forwarded) == [Orphan("erp", True, 4)]
    assert work_of(store, erp=mute).move("plain") == handover.HandoverResult(4)
    assert work_of(store, erp=mute).close() == handover.HandoverResult(0)
    assert store.message(left["queued"]).partner == "erp"


def test_a_move_that_would_strand_something_is_refused(store, left):
    before = found(store)
    for old, new, words in [
        ("erp", "typo", "must be another partner"),
        ("erp", "mute", r"needs partners\.mute\.deliver"),
        ("erp", "plain", r"needs partners\.plain\.opt_out"),
        ("typo", "sap", "nothing under the name typo"),
        ("plain", "sap", "its work goes on"),
    ]:
        with pytest.raises(SettingsError, match=words):
            work_of(store, old).move(new)
    assert found(store) == before


def test_a_message_that_is_moved_in_comes_before_one_that_is_already_reserved(store):
    store.queue(sms("earlier"))
    store.configure(**RENAMED)
    store.queue(sms("later"), partner="sap")
    reserved = store.reserve("sap")
    work_of(store).move("sap")
    assert not store.confirm(reserved)
    assert texts(store.claim("sap")) == ["earlier"]
