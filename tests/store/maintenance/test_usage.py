"""What counts as usage, and that neither counting nor erasing changes a figure."""

import io
import threading
import zipfile
from datetime import datetime

import pytest
from sqlalchemy import select

from pswsoap.errors import SettingsError
from pswsoap.model import DeliveryReport, Mms
from pswsoap.model.times import OSLO
from pswsoap.settings import GatewaySettings
from pswsoap.store.database import transactions
from pswsoap.store.database.schema import messages, usage_open
from pswsoap.store.maintenance import counting, erasure
from pswsoap.store.maintenance.handover import Handover
from pswsoap.store.outbox import intake, reconcile
from pswsoap.store.statuses import SENT, Change
from pswsoap.store.views import usage
from pswsoap.store.views.metering import Figures, Meter
from tests.store.rig import ANNA, BO, START, at_once, crowd, result, sms

METER = Meter({"gateway": GatewaySettings(sender="House")})
LONG = "x" * 161
DAY = 86_400


def large_archive():
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        archive.writestr("tekst.txt", "x" * 20_000)
    return data.getvalue()


def count(store):
    list(counting.steps(store.database, METER))


def report(store, by="partner", **scope):
    groups = store.database.snapshot(usage.report, usage.UsageScope(**scope), [by], METER)
    return {name: figures for (name,), figures in groups.items()}


def usage_of(store, by="partner"):
    """The report, which counting must not change."""
    before = report(store, by)
    count(store)
    assert report(store, by) == before
    return before


def sent(times=1, **more):
    return Figures(messages=times, parts=times)._replace(**more)


def test_no_change_of_status_takes_back_a_message_that_was_sent():
    assert all(each.target in SENT for each in Change if set(each.sources) & set(SENT))


def test_only_what_the_gateway_took_counts_and_it_outlives_its_messages(store):
    store.send(reference="a", message=sms(LONG, tariff=500, sender="2027"))
    store.send(reference="b", message=sms("😀" * 36, to="46701234567", tariff=300, sender="2027"))
    store.send(reference=None, message=Mms(ANNA, large_archive()))
    store.send("rejected")
    store.send("unknown", None, sms(to=BO))
    store.cancel(store.queue())
    store.queue()
    store.report(reference="a")
    store.report("UNDELIV", "b", "46701234567")
    expected = {
        "partner": {"erp": Figures(3, 5, 800, 1, 500, 1, 1)},
        "country": {"NO": Figures(2, 3, 500, 1, 500, 0, 1), "SE": Figures(1, 2, 300, 0, 0, 1, 0)},
        "sender": {"2027": Figures(2, 4, 800, 1, 500, 1, 0), "House": sent(unknown=1)},
    }
    assert {by: usage_of(store, by) for by in expected} == expected
    store.write(erasure.purge, store.now + 1, METER)
    assert {by: usage_of(store, by) for by in expected} == expected
    for number in (ANNA, BO):
        store.write(erasure.forget, number, "operator", store.now, METER)
    assert {by: usage_of(store, by) for by in expected} == expected
    assert (store.count(messages), store.count(usage_open)) == (0, 0)


def test_a_message_that_is_erased_before_it_was_counted_still_counts(store):
    store.send(message=sms(LONG))
    store.report()
    store.send(reference="b", message=sms(to=BO))
    store.queue(sms(to=BO))
    store.claim()
    store.write(erasure.purge, store.now + 1, METER)
    store.write(erasure.forget, BO, "operator", store.now, METER)
    assert usage_of(store) == {"erp": sent(2, parts=3, delivered=1, unknown=1)}


def test_reports_move_a_message_between_fates_however_late_they_come(store):
    store.send()
    store.sweep(after=4 * DAY)
    assert usage_of(store) == {"erp": sent()}
    store.report("UNDELIV")
    assert usage_of(store) == {"erp": sent(failed=1)}
    for state in ("DELIVRD", "DELIVRD", "UNDELIV"):
        store.report(state)
        assert usage_of(store) == {"erp": sent(delivered=1)}


def test_a_message_that_awaits_nothing_is_filed_under_its_hour_and_not_read_again(store):
    hour = int(store.now // 3_600)
    store.send(reference="a", message=sms(receipt=True))
    store.send(reference="b", message=sms(receipt=True))
    store.send(reference="c", message=sms(receipt=True))
    count(store)
    store.report(reference="a")
    store.report("UNDELIV", "b")
    count(store)
    count(store)
    hours = select(usage_open.c.hour).order_by(usage_open.c.message_id)
    assert store.read(lambda connection: connection.scalars(hours).all()) == [hour, None]
    periods = [{"since": n * 3_600, "until": (n + 1) * 3_600} for n in (hour - 1, hour, hour + 1)]
    assert [report(store, **each) for each in periods] == [
        {},
        {"erp": sent(3, delivered=1, failed=1)},
        {},
    ]


def test_a_part_of_an_hour_has_the_messages_that_waited_long_for_it(store):
    for days in (30, 2, 0):
        store.now = START - days * DAY
        store.queue(*crowd("Hei", first=days))
    store.settle(store.claim(), *(result("accepted", each) for each in "abc"))
    assert report(store, since=START - 1, until=START + 1) == {"erp": sent(3)}


@pytest.mark.parametrize("end", ["cancelled", "rejected"])
def test_a_report_on_a_lost_attempt_counts_a_message_that_has_ended(store, end):
    ours = store.send("unknown", None)
    if end == "cancelled":
        store.cancel(ours)
    else:
        store.resend(ours)
        store.settle(store.claim(), result("rejected"))
    store.now += 3600
    assert (store.status(ours), usage_of(store)) == (end, {"erp": Figures(unknown=1)})
    named = {"reference": "ref", "message_reference": ours, "state": "DELIVRD"}
    store.arrive(DeliveryReport(receiver=ANNA, **named))
    assert (store.status(ours), usage_of(store)) == ("delivered", {"erp": sent(delivered=1)})


def test_a_late_answer_counts_a_message_that_was_cancelled_meanwhile(store):
    reference = store.queue()
    batch = store.claim()
    assert usage_of(store) == {}
    store.sweep(after=60)
    store.cancel(reference)
    assert usage_of(store) == {"erp": Figures(unknown=1)}
    store.settle(batch, result("accepted", "ref"))
    assert usage_of(store) == {"erp": sent()}


def test_a_resent_message_counts_once_on_the_day_it_was_taken(store):
    references = [store.send("unknown", None), store.send("rejected", None, sms(to=BO))]
    assert usage_of(store, "day") == {"2023-11-14": Figures(unknown=1)}
    store.now += DAY
    store.resend(*references)
    store.settle(store.claim(), result("accepted", "a"), result("accepted", "b"))
    assert usage_of(store, "day") == {"2023-11-15": sent(2, unknown=1)}


def test_an_inferred_report_turns_an_unknown_into_a_message(store):
    store.send("unknown", None)
    store.report(reference="lost")
    assert usage_of(store) == {"erp": Figures(unknown=1)}
    store.write(reconcile.settle_certain, store.now, store.policy)
    assert usage_of(store) == {"erp": sent(delivered=1)}


def test_a_secret_text_has_its_real_parts(store):
    store.configure(erp={"secret_text": True})
    store.queue(sms("😀" * 36))
    store.settle(store.claim(), result("accepted", "ref"))
    assert usage_of(store) == {"erp": sent(parts=2)}


def test_moving_a_partner_leaves_what_it_has_sent_on_its_bill(store):
    store.configure(old={})
    store.send(partner="old")
    store.queue(sms(to=BO), partner="old")
    count(store)
    for old, new in (("old", "middle"), ("middle", "erp")):
        store.configure(**{new: {}})
        Handover(store.database, old, store.settings, "operator").move(new)
    store.settle(store.claim(), result("accepted", "b"))
    store.report()
    assert usage_of(store) == {"erp": sent(), "old": sent(delivered=1)}
    assert report(store, partners=["old"]).keys() == {"old"}


def test_a_period_may_split_an_hour_until_its_messages_are_erased(store):
    midnight = datetime(2023, 11, 15, tzinfo=OSLO).timestamp()
    for n, offset in enumerate((-0.5, 0, 600, 3_600, 7_300)):
        store.now = midnight + offset
        store.send(reference=f"r{n}")
        store.report(reference=f"r{n}")
    assert usage_of(store, "day") == {
        "2023-11-14": sent(delivered=1),
        "2023-11-15": sent(4, delivered=4),
    }

    def between(since, until):
        return report(store, since=midnight + since, until=midnight + until)["erp"].messages

    assert [between(*each) for each in ((0, 600), (1, 601), (-1, 7_300), (1, 7_301))] == [
        1,
        1,
        4,
        3,
    ]
    store.write(erasure.purge, midnight + 1, METER)
    assert (between(0, 3_600), between(3_600, 7_301)) == (2, 2)
    with pytest.raises(SettingsError, match="2023-11-15 00:00 have been erased"):
        between(1, 3_600)


def test_nodes_that_count_and_erase_at_once_count_each_message_once(store, other):
    store.order(*crowd(*["Hei"] * 2_100))
    while (batch := store.reserve(most=700)).items:
        store.confirm(batch)
        store.settle(batch, *(result("accepted", f"r{item.id}") for item in batch.items))
    store.now += 4 * DAY
    while store.sweep():
        pass

    def purge():
        while other.write(erasure.purge, store.now + 1, METER):
            assert report(other) == {"erp": sent(2_100)}

    at_once(lambda: count(store), lambda: count(other), purge)
    assert usage_of(store) == {"erp": sent(2_100)}


@pytest.mark.parametrize("store_url", ["postgresql"], indirect=True)
def test_a_message_that_commits_after_a_later_one_is_not_passed_over(store, other, monkeypatch):
    monkeypatch.setattr(transactions, "PATIENCE", 0.1)
    inserted, go_on = threading.Event(), threading.Event()

    def slowly(connection):
        intake.submit(connection, intake.SubmitRequest("erp", [sms(to=BO)], rules=None), START)
        inserted.set()
        go_on.wait(30)

    def meanwhile():
        inserted.wait(30)
        store.send()
        count(store)
        go_on.set()

    at_once(lambda: other.write(slowly), meanwhile)
    store.settle(store.claim(), result("accepted", "b"))
    assert usage_of(store) == {"erp": sent(2)}
