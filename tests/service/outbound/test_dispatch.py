import threading
import time
from datetime import UTC, datetime

import pytest

from pswsoap.rules import Rulebooks
from pswsoap.service.outbound.sweeper import Sweeper
from pswsoap.store import views
from pswsoap.store.database import CommitUncertain, Database
from pswsoap.store.maintenance import clock
from pswsoap.store.outbox import actions, claims
from tests.store.rig import Store
from tests.support.harness import reports, texts
from tests.support.relay import ANNA, BO, PATIENCE, to_each, wait_until

NO_GATEWAY = {"username": None, "password": None}


def steps(relay, reference):
    return relay.read(views.steps_of, relay.message(reference).id)


@pytest.mark.parametrize("fault", [None, "report-early", "report-twice"])
def test_a_partner_gets_one_report_under_the_reference_that_it_was_given(
    relay, simulator, erp, crm, fault
):
    if fault:
        simulator.fail(None, fault)
    ours = relay.send()
    stored = relay.reaches(ours, "delivered")
    wait_until(lambda: len(simulator.acknowledged) == 1 + (fault == "report-twice"))
    relay.forwarded()
    assert stored.gateway_reference == simulator.accepted[0].reference != ours
    assert (reports(erp, 1), len(erp.pushes), crm.pushes) == ([(ours, "DELIVRD")], 1, [])


def test_a_partner_that_asked_for_no_report_hears_only_of_a_rejection(relay, simulator, erp):
    simulator.reject(BO, "No such subscriber.")
    relay.reaches(relay.send(RCPREQ=None), "delivered")
    rejected = relay.send(RCV=BO, RCPREQ=None)
    assert relay.reaches(rejected, "rejected").detail == "No such subscriber."
    relay.forwarded()
    assert reports(erp, 1) == [(rejected, "REJECTD")]


def test_a_report_for_nobody_is_stored_and_acknowledged(relay):
    report = {"REF": "nobody", "RCV": ANNA, "STATE": "DELIVRD"}
    assert relay.post("/callbacks/form", report).status_code == 200
    assert [(each.event.reference, each.partner) for each in relay.inbox()] == [("nobody", None)]


def test_silence_becomes_no_report(start, simulator):
    simulator.report(ANNA, None)
    relay = start(dispatch={"report_hours": 0.00001})
    relay.reaches(relay.send(), "no_report")


def test_a_failed_route_is_passed_over_and_kept_in_the_history(relay, simulator):
    simulator.fail("soap", "unavailable")
    ours = relay.send()
    relay.reaches(ours, "delivered")
    (step,) = steps(relay, ours)
    assert [(r.transport, r.outcome) for r in step.routes] == [
        ("soap", "not_sent"),
        ("xml", "accepted"),
    ]


@pytest.mark.parametrize("transports", [("soap", "xml"), ("xml",), ("form",)])
def test_a_refused_gateway_logon_keeps_messages_queued(start, simulator, erp, transports):
    relay = start(*transports, gateway={"password": "wrong"})
    ours = relay.send()
    wait_until(lambda: len(steps(relay, ours)) >= 2)
    relay.close()
    start().reaches(ours, "delivered")
    assert reports(erp, 1) == [(ours, "DELIVRD")]


def test_a_rejection_that_was_really_a_refused_logon_keeps_the_message(relay, simulator, mocker):
    simulator.reject(ANNA, "Login failed", "soap")
    mocker.patch.object(relay.service.workers.clients["gateway"], "logon_works", return_value=False)
    ours = relay.send()
    assert wait_until(lambda: steps(relay, ours))[0].what == "not_sent"


@pytest.mark.parametrize("fault", ["504", "fault"])
def test_an_unknown_outcome_is_sent_once_and_parked_for_an_operator(relay, simulator, erp, fault):
    simulator.fail(None, fault, times=1)
    ours = relay.send("1")
    relay.reaches(ours, "unknown")
    assert reports(erp, 1) == [(ours, "UNKNOWN")]
    relay.reaches(relay.send("2"), "delivered")
    assert texts(simulator) == ["1", "2"]
    settings = relay.service.settings
    relay.act(actions.resend, [ours], Rulebooks(settings), time.time(), settings.policy)
    relay.reaches(ours, "delivered")
    assert texts(simulator) == ["1", "2", "1"]


def test_a_partner_may_choose_resending(start, simulator, erp):
    simulator.fail("soap", "504", times=1)
    ours = start(erp={"resend_unknown": True}).send()
    assert (reports(erp, 1), texts(simulator)) == ([(ours, "DELIVRD")], ["Hei", "Hei"])


def test_a_gateway_that_swallows_batches_is_tried_one_message_at_a_time(start, simulator):
    simulator.fail("soap", "504", times=3)
    relay = start("soap", gateway={"batch_size": 5}, dispatch={"workers": 1})
    relay.reaches(relay.submit(*to_each(range(15)))[-1], "delivered")
    assert len(relay.outbox(status="unknown")) == 5 + 1 + 1
    assert texts(simulator) == list(map(str, range(15)))


def test_a_message_is_never_sent_after_its_time_to_live(start, simulator, erp, time_machine):
    time_machine.move_to(time.time(), tick=True)
    short, long = start(gateway=NO_GATEWAY).submit({"TTL": 5}, {"TTL": 60, "RCPREQ": None})
    time_machine.shift(10 * 60)
    relay = start()
    relay.reaches(long, "delivered")
    assert reports(erp, 1) == [(short, "EXPIRED")]
    (accepted,) = simulator.accepted
    assert accepted.message.ttl in (49, 50)


def test_a_deferred_message_is_held_here_across_the_change_to_summer_time(
    start, simulator, time_machine
):
    time_machine.move_to(datetime(2027, 3, 25, tzinfo=UTC).timestamp(), tick=True)
    relay = start()
    held, cancelled = (relay.send(text, DELIVERYTIME="202703280800") for text in ("held", "no"))
    assert "does not exist" in relay.send(DELIVERYTIME="202703280230")
    due = datetime(2027, 3, 28, 6, tzinfo=UTC).timestamp()
    time_machine.move_to(due - 600, tick=True)
    relay.reaches(relay.send("now"), "delivered")
    assert relay.message(held).send_at == due
    assert relay.act(actions.cancel, [cancelled], time.time(), relay.service.settings.policy)
    time_machine.move_to(due, tick=True)
    relay.reaches(held, "delivered")
    assert texts(simulator) == ["now", "held"]
    assert simulator.accepted[1].message.deliver_at is None


def test_a_time_with_an_offset_is_kept_in_the_hour_that_comes_twice(start, simulator, time_machine):
    first, second = (datetime(2027, 10, 31, hour, 30, tzinfo=UTC).timestamp() for hour in (0, 1))
    time_machine.move_to(first - 86_400, tick=True)
    relay = start()
    summer = relay.send("summer", DELIVERYTIME="2027-10-31T02:30+02:00")
    winter = relay.send("winter", DELIVERYTIME="2027-10-31T02:30+01:00")
    assert "comes twice" in relay.send(DELIVERYTIME="202710310230")
    assert [relay.message(each).send_at for each in (summer, winter)] == [first, second]
    time_machine.move_to(first, tick=True)
    relay.reaches(summer, "delivered")
    assert relay.status(winter) == "queued"
    time_machine.move_to(second, tick=True)
    relay.reaches(winter, "delivered")
    assert texts(simulator) == ["summer", "winter"]


@pytest.mark.parametrize("pace", [{"workers": 1}, {"workers": 4, "rate": 40}], ids=str)
def test_a_long_queue_does_not_hold_up_another_partner(start, simulator, pace):
    idle = start(gateway=NO_GATEWAY)
    for user, count in (("crm", 1000), ("erp", 30)):
        idle.submit(*to_each([user] * count), user=user)
    relay = start(gateway={"batch_size": 10}, dispatch={**pace, "request_reports": False})
    wait_until(lambda: texts(simulator).count("erp") == 30)
    order = "".join(text[0] for text in texts(simulator))
    relay.close()
    assert order.rindex("e") < 150


@pytest.mark.parametrize("section", ["dispatch", "erp"])
def test_sending_stays_within_a_rate(start, simulator, section):
    relay = start(**{section: {"rate": 20}})
    before = datetime.now(UTC)
    relay.submit(*to_each(["Hei"] * 20))
    wait_until(lambda: len(simulator.accepted) == 20)
    for count, accepted in enumerate(simulator.accepted, 1):
        assert count <= 20 * ((accepted.at - before).total_seconds() + 0.25)


def test_a_partner_held_by_its_rate_does_not_hold_another(start, simulator):
    relay = start(erp={"rate": 0.001}, dispatch={"workers": 1, "rate": 1000})
    relay.reaches(relay.submit("1", "2")[0], "delivered")
    relay.reaches(relay.send("3", user="crm"), "delivered")
    assert texts(simulator) == ["1", "3"]


@pytest.mark.parametrize("status", ["queued", "sending"], ids=["reserving", "claiming"])
def test_a_batch_whose_commit_is_in_doubt_is_handed_back(start, simulator, mocker, status):
    relay = start(gateway=NO_GATEWAY)
    ours, write, doubts = relay.send(), Database.write, []

    def doubtful(database, *arguments):
        done = write(database, *arguments)
        is_ours = arguments[0].__name__ in ("claim_unless_paused", "<lambda>")
        is_taken = status == "sending" or database.read(claims.reserved_ids, time.time())
        if is_ours and is_taken and not doubts and relay.message(ours).status == status:
            doubts.append(status)
            raise CommitUncertain("the connection was lost")
        return done

    mocker.patch.object(Database, "write", doubtful)
    start(dispatch={"workers": 1}).reaches(ours, "delivered")
    assert (doubts, texts(simulator)) == ([status], ["Hei"])


def test_a_slow_attempt_keeps_its_lease(start, mocker):
    relay = start(dispatch={"lease_seconds": 1})
    send, go_on = relay.service.workers.clients["gateway"].send_many, threading.Event()
    mocker.patch.object(
        relay.service.workers.clients["gateway"],
        "send_many",
        lambda *given, **options: go_on.wait(PATIENCE) and send(*given, **options),
    )
    renew = mocker.spy(claims, "renew")
    ours = relay.send()
    wait_until(lambda: renew.call_count > 5)
    go_on.set()
    relay.reaches(ours, "delivered")
    assert [step.what for step in steps(relay, ours)] == ["accepted"]


def test_sending_under_a_rate_goes_on_when_the_clock_is_set_back(start, simulator, time_machine):
    time_machine.move_to(time.time(), tick=True)
    relay = start(dispatch={"rate": 40})
    wait_until(lambda: not relay.read(clock.needs_beat, time.time()))
    relay.submit(*to_each(range(60)))
    wait_until(lambda: simulator.accepted)
    time_machine.shift(-3600)
    wait_until(lambda: len(simulator.accepted) == 60)


def test_a_clock_that_is_set_forward_ends_no_lease_at_once(tmp_path, time_machine):
    time_machine.move_to(time.time(), tick=True)
    with Database(f"sqlite:///{tmp_path / 'store.db'}") as database:
        store = Store(database)
        store.now = time.time()
        ours, _ = store.queue(), store.claim()
        sweeper = Sweeper(database, store.rules, store.policy, list, threading.Event())
        time_machine.shift(3600)
        sweeper.sweep()
        assert store.status(ours) == "sending"
        Sweeper(database, store.rules, store.policy, list, threading.Event()).sweep()
        assert store.status(ours) == "unknown"


def test_an_urgent_message_does_not_wait_for_a_free_worker(start, simulator):
    simulator.fail("soap", "hang", times=1)
    relay = start(dispatch={"workers": 1}, erp={"urgent_ttl": 5})
    relay.send("campaign", RCV=BO)
    wait_until(lambda: simulator.accepted)
    relay.reaches(relay.send("code", TTL=5), "delivered")
    assert relay.outbox()[0].status == "sending"
    simulator.close()


def test_nothing_slips_out_between_its_turn_and_closing_time(
    start, simulator, time_machine, mocker
):
    def send_late(*given, **options):
        time_machine.move_to(closing, tick=True)
        return send(*given, **options)

    closing = datetime(2027, 1, 4, 19, tzinfo=UTC).timestamp()
    time_machine.move_to(closing - 5, tick=True)
    relay = start(erp={"hours": "08:00-20:00"})
    send = relay.service.workers.clients["gateway"].send_many
    mocker.patch.object(relay.service.workers.clients["gateway"], "send_many", send_late)
    ours = relay.send()
    wait_until(lambda: relay.message(ours).next_due == closing + 12 * 3600)
    assert not simulator.accepted
