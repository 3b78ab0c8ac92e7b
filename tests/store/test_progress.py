"""The waits that transactions report: how long each is, and that each is counted once."""

from datetime import UTC, datetime

import pytest
from sqlalchemy import exc

from pswsoap.model import DeliveryReport
from pswsoap.model.priority import Priority
from pswsoap.store import inbox, progress
from pswsoap.store.inbox import forwarding, polling, replaying
from pswsoap.store.inbox.forwarding import PushResult
from pswsoap.store.inbox.queue import Kinds
from pswsoap.store.progress import Stage
from tests.store.rig import ANNA, BO, START, result, sms


@pytest.fixture
def waits(store):
    """Returns a stage's waits so far, each as its labels and then its seconds."""
    seen = []
    store.database.observer = seen.append
    return lambda stage: [
        (*each.labels, seconds) for each in seen if each.stage is stage for seconds in each.seconds
    ]


def attempt(store, outcome, *, after, takes=1):
    store.now += after
    batch = store.claim()
    store.now += takes
    for _ in range(2):  # as after a commit that was in doubt
        store.settle(batch, result(outcome, "ref"))


def test_the_wait_to_be_sent_spans_failed_attempts_and_ends_with_the_acceptance(store, waits):
    store.queue(priority=Priority.URGENT)
    attempt(store, "not_sent", after=2)
    attempt(store, "accepted", after=5)
    assert waits(Stage.SEND) == [("urgent", 9)]


def test_a_scheduled_message_waits_from_its_time(store, waits):
    store.queue(sms(deliver_at=datetime.fromtimestamp(START + 3600, UTC)))
    attempt(store, "accepted", after=3607)
    assert waits(Stage.SEND) == [("normal", 8)]


def test_a_message_that_an_operator_resends_waits_from_then(store, waits):
    reference = store.send("rejected")
    store.now += 3600
    store.resend(reference)
    attempt(store, "accepted", after=2)
    assert waits(Stage.SEND) == [("normal", 3)]


def test_only_the_first_report_of_delivery_or_failure_counts(store, waits):
    store.queue()
    attempt(store, "accepted", after=100)
    for state in ("ENROUTE", "UNDELIV", "UNDELIV", "DELIVRD"):
        store.now += 10
        store.report(state)
    assert waits(Stage.REPORT) == [(21,)]


def test_two_reports_in_one_commit_count_once(store, waits):
    store.send()
    reports = [
        DeliveryReport(receiver=ANNA, reference="ref", state=s) for s in ("UNDELIV", "DELIVRD")
    ]
    store.write(
        inbox.store, [inbox.RoutedEvent(r, "soap") for r in reports], START + 4, store.policy
    )
    assert waits(Stage.REPORT) == [(4,)]


@pytest.mark.parametrize("names_it", [False, True])
def test_a_report_may_come_before_the_answer(store, waits, names_it):
    reference = store.queue()
    ours = {"message_reference": reference} if names_it else {}
    store.now += 2
    batch = store.claim()
    store.now += 3
    store.arrive(DeliveryReport(receiver=ANNA, reference="ref", state="DELIVRD", **ours))
    store.now += 20
    store.settle(batch, result("accepted", "ref"))
    assert waits(Stage.REPORT) == [(3,)]
    assert waits(Stage.SEND) == [("normal", 2 if names_it else 25)]


def test_an_event_waits_until_it_is_taken_and_a_replayed_one_from_its_replay(store, waits):
    store.hear(partner="erp"), store.hear(sender=BO, partner="erp")
    store.write(forwarding.settle, [PushResult(1, "busy", START), PushResult(2, "no")], START + 1)
    for _ in range(2):
        store.write(forwarding.settle, [PushResult(1), PushResult(2)], START + 6)
    store.write(replaying.replay, [2], "kari", START + 100)
    store.write(forwarding.settle, [PushResult(2)], START + 102)
    assert waits(Stage.FORWARD) == [("erp", 6), ("erp", 2)]


def test_a_polled_event_waits_until_it_is_acknowledged_if_it_will_be(store, waits):
    store.hear(partner="erp"), store.hear(sender=BO, partner="erp")
    first = store.write(polling.hand_out, "erp", Kinds.SMS, START + 1, 20)
    store.write(polling.hand_out, "erp", Kinds.SMS, START + 2, None)
    for _ in range(2):
        store.write(polling.acknowledge, "erp", first.uid, START + 5)
    assert waits(Stage.FORWARD) == [("erp", 2), ("erp", 5)]


def test_only_the_run_of_a_transaction_that_commits_is_counted(store, waits):
    def work(connection, seconds, failures):
        progress.note_waits(connection, Stage.REPORT, [((), seconds)])
        if failures:
            raise failures.pop()

    with pytest.raises(ZeroDivisionError):
        store.write(work, 1, [ZeroDivisionError()])
    store.write(work, 2, [exc.OperationalError("", (), OSError(), connection_invalidated=True)])
    assert waits(Stage.REPORT) == [(2,)]


def test_a_write_stands_though_it_cannot_be_counted(store):
    store.database.observer = lambda observation: 1 / 0
    assert store.status(store.send()) == "accepted"
