from pathlib import Path

from sqlalchemy import select

from pswsoap.model import IncomingSms, Outcome
from pswsoap.model.results import SubmitResult
from pswsoap.store import inbox, views
from pswsoap.store.database import Database, schema
from pswsoap.store.inbox import forwarding
from pswsoap.store.inbox.forwarding import PushResult
from pswsoap.store.maintenance import erasure
from pswsoap.store.outbox import opt_outs
from pswsoap.store.outbox.idempotency import IdempotencyKey
from pswsoap.store.outbox.reply_numbers import ReplyRange
from tests.store.rig import ANNA, BO, Store, result, sms


def everything(store):
    tables = schema.metadata.tables.values()
    return store.read(lambda c: repr([tuple(row) for t in tables for row in c.execute(select(t))]))


def forget(store, number=ANNA):
    return store.write(erasure.forget, number, "operator", store.now)


def test_stop_suppresses_queued_and_later_messages_from_that_partner_only(store):
    before, spared = store.queue(), [store.queue(sms(to=BO)), store.queue(partner="crm")]
    store.hear("STOPP", sender=f"+{ANNA}", stops=["erp"])
    assert (store.status(before), store.told(before)) == ("suppressed", ["BARRED"])
    later = store.queue()
    assert [i.reference for name in ("erp", "crm") for i in store.claim(name).items] == spared
    assert store.status(later) == "suppressed"


def test_a_message_in_flight_at_the_stop_is_not_tried_again(store):
    ours, batch = store.queue(), store.claim()
    store.hear("STOP", stops=["erp"])
    store.settle(batch, result("not_sent"))
    store.now += 60
    assert not store.claim().items
    assert store.status(ours) == "suppressed"


def test_start_lifts_a_stop_but_revives_nothing(store):
    store.queue()
    store.hear("STOP", stops=["erp"])
    store.hear("STOP", stops=["erp"])
    store.hear("START", starts=["erp"])
    later = store.queue()
    assert [item.reference for item in store.claim().items] == [later]


def test_barred_opts_out_only_where_that_is_switched_on(store):
    for partner in ("erp", "crm"):
        store.send(reference=partner, partner=partner)
        store.report("BARRED", partner)
        store.queue(partner=partner)
    assert [len(store.claim(partner).items) for partner in ("erp", "crm")] == [0, 1]


def test_a_barring_of_premium_messages_is_no_opt_out(store):
    store.send()
    store.report("BARREDP")
    store.queue()
    assert store.claim().items


def test_retention_purges_what_is_finished_and_nothing_that_is_owed(store):
    finished = [store.send("rejected"), store.send()]
    store.report()
    owed = [store.send("unknown"), store.send(reference="awaited"), store.queue()]
    store.hear("unrouted")
    store.write(forwarding.settle, [PushResult(1), PushResult(2, "dead")], store.now)
    store.write(erasure.purge, store.now)
    assert all(map(store.message, finished))
    store.write(erasure.purge, store.now + 1)
    assert not any(map(store.message, finished))
    assert [store.history(each) for each in owed] == [["unknown"], ["accepted"], []]
    assert store.count(schema.history) == 2
    assert [stored.forwarding for stored in store.events()] == ["dead", "pending"]


def test_a_large_purge_goes_in_steps(store):
    store.cancel(*(verdict.reference for verdict in store.order(*[sms()] * 501, partner="quiet")))
    assert [store.write(erasure.purge, store.now + 1) for _ in range(2)] == [True, False]
    assert store.count(schema.messages) == store.count(schema.actions) == 0


def test_forget_leaves_no_trace_of_one_person_and_all_of_another(store):
    store.send(message=sms("diagnose"))
    store.report(receiver="90000001")
    store.order(sms("diagnose", sender="AUTO"), reply_range=ReplyRange("261121", "261129", 1))
    store.order(SubmitResult(Outcome.REJECTED, detail=f"{ANNA} is wrong"), key=IdempotencyKey("k"))
    store.hear("diagnose", sender=f"+{ANNA}")
    store.arrive(IncomingSms(sender=BO, text="Bo's", original=f"{ANNA} diagnose".encode()))
    store.write(inbox.keep_unreadable, f"{ANNA} diagnose".encode("utf-16"), "", "", store.now)
    store.write(inbox.keep_unreadable, BO.encode(), "", "", store.now)
    bos = store.queue(sms(to=BO))
    assert forget(store) == erasure.Erased(messages=2, events=2, unreadable=1)
    assert "90000001" not in everything(store)
    assert "diagnose" not in everything(store)
    assert store.status(bos) == "queued"
    assert [stored.event.text for stored in store.events()] == ["Bo's"]
    assert (store.count(schema.history), store.count(schema.unreadable)) == (0, 1)


def arrive_in_one_request(store):
    """Anna's message waits for its partner, and Bo's for nobody."""
    anna, bo = (IncomingSms(sender=s, text="Ja", original=b"&#52;&#55;") for s in (ANNA, BO))
    arrivals = [inbox.RoutedEvent(anna, "xml", partner="erp"), inbox.RoutedEvent(bo, "xml")]
    store.write(inbox.store, arrivals, store.now, store.policy)


def test_an_original_is_stored_once_and_purged_with_the_last_of_its_events(store):
    arrive_in_one_request(store)
    assert (store.count(schema.events), store.count(schema.originals)) == (2, 1)
    store.write(erasure.purge, store.now + 1)
    (waiting,) = store.events()
    assert store.read(views.original, waiting) == b"&#52;&#55;"
    store.write(forwarding.settle, [PushResult(waiting.id)], store.now)
    store.write(erasure.purge, store.now + 1)
    assert (store.count(schema.events), store.count(schema.originals)) == (0, 0)


def test_forget_erases_an_original_however_it_spells_the_number(store):
    arrive_in_one_request(store)
    forget(store)
    assert [stored.original_key for stored in store.events()] == [None]
    assert store.count(schema.originals) == 0


def test_an_opt_out_outlives_forget(store):
    store.hear("STOP", stops=["erp"])
    forget(store)
    assert ANNA not in everything(store)
    store.queue()
    assert not store.claim().items


def test_retention_keeps_opt_outs_and_the_starts_that_make_exceptions(store):
    added = opt_outs.Origin("added", store.now)
    store.write(opt_outs.opt_out, opt_outs.EVERY_PARTNER, [ANNA], added, store.now, store.policy)
    store.hear("START", starts=["erp"])
    store.hear("START", sender=BO, starts=["erp"])
    store.write(erasure.purge, store.now + 1)
    assert store.count(schema.opt_ins) == 1
    assert [store.read(opt_outs.opted_out, name, [ANNA]) for name in ("erp", "crm")] == [
        set(),
        {ANNA},
    ]


def test_the_result_for_a_forgotten_message_is_not_stored(store):
    _, batch = store.queue(), store.claim()
    forget(store)
    store.settle(batch, result("rejected", detail=ANNA))
    assert ANNA not in everything(store)


def test_forgotten_text_is_gone_from_the_sqlite_files():
    def on_disk():
        return b"".join(path.read_bytes() for path in Path().glob("store.db*"))

    with Database("sqlite:///store.db") as database:
        store = Store(database)
        store.send(message=sms("diagnose"))
        assert b"diagnose" in on_disk()
        forget(store)
        database.scrub()
        assert b"diagnose" not in on_disk()
        assert ANNA.encode() not in on_disk()
