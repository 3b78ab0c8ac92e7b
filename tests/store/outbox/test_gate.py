"""Every way into the queue and out of it passes the same rules."""

import pytest

from pswsoap.model.priority import Priority
from pswsoap.store import pauses
from pswsoap.store.inbox import routing
from pswsoap.store.maintenance.handover import Handover
from pswsoap.store.outbox import actions, opt_outs
from pswsoap.store.outbox.rate_limit import RateLimit
from tests.store.rig import ANNA, BO, DELIVER, crowd, result, sms, texts

NIGHT = {"hours": "08:00-20:00"}  # the rig starts at 23:14 in Oslo
SAP = DELIVER | {"opt_out": True}


def refusals(store, *references):
    _, refused = store.act(actions.resend, references, store.rules, store.now, store.policy)
    return [each.rule for each in refused.values()]


def rename(store, **settings):
    store.configure(erp=None, sap=SAP | settings)


def move(store):
    return Handover(store.database, "erp", store.settings, "operator").move("sap")


def stop(store):
    store.write(
        opt_outs.opt_out, "erp", [ANNA], opt_outs.Origin("STOP", 1), store.now, store.policy
    )


def pause(store):
    store.write(pauses.pause, pauses.Scope(partner="erp"), "operator", store.now)


def test_higher_priorities_go_first_and_have_their_own_order(store):
    store.order(*crowd("campaign", "campaign"), sms("notice"), sms("brief", ttl=15))
    store.order(sms("code"), priority=Priority.URGENT)
    assert texts(store.reserve(most=3)) == ["code", "brief", "campaign"]


def test_each_priority_finds_tokens_that_the_lower_ones_cannot_take(store):
    paces = [RateLimit("*", 16)]
    store.order(*crowd(*"abcdefgh"), *crowd(*"12345", first=20, ttl=5))
    store.order(*crowd(*"VWXYZ", first=40), partner="crm", priority=Priority.URGENT)
    store.order(*crowd(*"klmno", first=60), partner="bold")
    assert len(store.reserve("bold", paces=paces).items) == 4
    assert texts(store.reserve(paces=paces, lowest=Priority.SHORT_LIVED)) == ["1", "2"]
    assert texts(store.reserve("crm", paces=paces, lowest=Priority.URGENT)) == ["V", "W"]


@pytest.mark.parametrize("is_on_its_second_route", [False, True])
@pytest.mark.parametrize("mishap", ["stop", "pause", "move", "closing time"])
def test_the_gate_is_asked_again_before_each_route(store, mishap, is_on_its_second_route):
    store.configure(erp={"hours": "08:00-23:15"})
    store.queue()
    batch = store.claim() if is_on_its_second_route else store.reserve()
    if mishap == "move":
        rename(store)
        move(store)
        store.configure()
    elif mishap == "closing time":
        store.now += 60
    else:
        {"stop": stop, "pause": pause}[mishap](store)
    assert not store.confirm(batch)


def test_a_resend_is_counted_and_refused_like_a_new_message(store):
    store.configure(erp={"daily_parts": 3})
    first, second = (store.send("rejected", message=each) for each in crowd("a", "b"))
    assert refusals(store, first, second) == ["daily_parts"]
    assert (store.status(first), store.status(second)) == ("queued", "rejected")
    assert store.queue() is None
    store.configure(erp={"countries": ["SE"]})
    assert refusals(store, second) == ["countries"]
    rename(store)
    assert refusals(store, second) == ["partner"]


def test_a_resend_that_could_never_leave_is_refused(store):
    barred, late = store.send("unknown"), store.send("unknown", message=sms(to=BO, ttl=20))
    stop(store)
    store.now += 20 * 60
    assert refusals(store, barred, late) == ["opt_out", "ttl"]
    assert store.status(barred) == store.status(late) == "unknown"


@pytest.mark.parametrize(("outcome", "room"), [("unknown", 0), ("rejected", 1)])
def test_per_receiver_counts_each_copy_that_may_arrive_from_when_it_is_resent(store, outcome, room):
    store.configure(erp={"per_receiver": {"messages": 2, "minutes": 60}})
    ours = store.send(outcome)
    store.now += 3000
    assert store.resend(ours) == [ours]
    store.now += 3000
    assert sum(bool(each.reference) for each in store.order(sms(), sms())) == room


@pytest.mark.parametrize("loss", ["answer", "lease"])
def test_resend_unknown_stops_at_a_cap(store, loss):
    store.configure(bold={"daily_parts": 2})
    ours, statuses = store.queue(partner="bold"), []
    for _ in range(2):
        batch = store.claim("bold")
        store.settle(batch, result("unknown")) if loss == "answer" else store.sweep(after=10)
        statuses.append(store.status(ours))
        store.now += 10
    assert statuses == ["queued", "unknown"]


def test_a_removed_partners_messages_wait_and_are_judged_by_the_heirs_hours(store):
    store.configure(erp=NIGHT)
    store.order(*crowd("a", "b"))
    assert not store.reserve().items
    rename(store)
    store.now += 12 * 3600
    assert not store.reserve().items
    move(store)
    assert texts(store.reserve("sap")) == ["a", "b"]


def test_a_move_leaves_what_the_heirs_rules_refuse_and_what_is_behind_it(store):
    store.order(sms("charge", tariff=100), sms("receipt"), *crowd("a", "b", "c"))
    pause(store)
    rename(store, max_tariff=0, daily_parts=2)
    done = move(store)
    rules = [each.rule for each in done.refused]
    assert (done.messages, rules) == (2, ["max_tariff", "max_tariff", "daily_parts"])
    assert {each.scope.partner for each in store.read(pauses.in_force)} == {"erp", "sap"}
    rename(store)
    assert move(store).refused == []
    assert [each.scope.partner for each in store.read(pauses.in_force)] == ["sap"]


def test_moving_twice_gets_no_more_past_a_cap(store):
    store.now += 1 / 64
    store.order(sms(), sms(), sms())
    rename(store, per_receiver={"messages": 2, "minutes": 60})
    assert [move(store).messages for _ in range(2)] == [2, 0]


def test_a_plain_rename_moves_a_backlog_of_several_days(store):
    caps = {"daily_parts": 2, "per_receiver": {"messages": 2, "minutes": 60}}
    store.configure(erp=caps)
    for _ in range(3):
        store.now += 86_400
        store.order(sms(), sms())
    rename(store, **caps)
    assert move(store).messages == 6
    assert store.queue(sms(to=BO), partner="sap") is None  # today's two still count


def test_what_ends_while_its_partner_is_gone_is_told_after_the_move(store):
    ours = store.queue(sms(ttl=20))
    rename(store)
    store.sweep(after=20 * 60)
    assert store.told(ours) == []
    move(store)
    assert store.told(ours) == ["EXPIRED"]


@pytest.mark.parametrize(("settings", "told"), [(DELIVER, ["DELIVRD"]), ({}, [])])
def test_a_report_at_a_node_that_lacks_a_new_partner_waits_for_one_that_has_it(
    store, other, settings, told
):
    store.configure(new=settings)
    ours = store.send(partner="new")
    other.report()
    store.write(routing.assign, "new", "new", store.now, store.policy)
    assert (store.told(ours), store.read(routing.unassigned_partners)) == (told, set())
