"""Many pushes at once, and partners that fail, hang or are down."""

import itertools
import socket
import threading
import time

import pytest

from pswsoap.push import FailureCause
from pswsoap.service import threads
from pswsoap.service.inbound.forwarder import Prefetcher
from pswsoap.service.inbound.forwarding.health import ConcurrencyLimit, OutageDetector
from pswsoap.settings import Policy
from pswsoap.store.database import StoreUnavailable
from pswsoap.store.inbox import forwarding
from tests.service.inbound.forwarding.rig import numbered
from tests.support.relay import wait_until
from tests.support.stubs import http


def hanging_on(word, hook):
    return lambda text: word in text and hook.closing.wait() and None


@pytest.mark.parametrize("hung", [3, 40])
def test_events_that_hang_delay_nobody_elses(hung, store, hook, node):
    hook.answer = hanging_on("hang", hook)
    store.fill(numbered(hung, "hang") + numbered(20))
    node(timeout=600)
    assert sorted(hook.takes(20)) == sorted(numbered(20))


def test_events_that_are_refused_delay_nobody_elses(store, hook, node):
    hook.answer = lambda text: "bad" in text and http(status=500)
    store.fill(numbered(200, "bad"))
    forwarder = node()
    wait_until(lambda: forwarder.trouble() == {"erp": "HTTP 500"})
    store.fill(numbered(20))
    assert sorted(hook.takes(20)) == sorted(numbered(20))


def test_a_partner_that_refuses_only_some_events_may_refuse_more_for_a_while():
    outage = OutageDetector(Policy())

    def refusals_until_down(now):
        count = 0
        while not outage.breaker.is_open:
            count += 1
            outage.failed(count, FailureCause.REFUSED, now)
        outage.probed(now)
        outage.succeeded(now)
        return count

    assert [refusals_until_down(now) for now in (0, 1, 2, 100)] == [5, 20, 80, 5]


def test_the_pause_between_probes_grows():
    outage, pauses = OutageDetector(Policy()), []
    for event in range(5):
        outage.failed(event, FailureCause.UNREACHABLE, 0)
    for _ in range(6):
        pauses.append(outage.breaker.retry_at)
        outage.probed(0)
    assert pauses == [0.5, 1, 2, 4, 8, 8]


def test_a_probe_that_begins_after_a_late_success_does_not_count():
    outage = OutageDetector(Policy())
    for event in range(5):
        outage.failed(event, FailureCause.UNREACHABLE, 0)
    outage.succeeded(1)
    outage.probed(1)
    assert (outage.breaker.is_open, outage.breaker.trials) == (False, 0)


def test_a_distant_partner_gets_many_pushes_at_once(store, hook, node):
    together = threading.Event()

    def answer(text):
        if hook.most_at_once >= 32:
            together.set()
        together.wait(0.2)

    hook.answer = answer
    store.fill(numbered(200))
    node()
    assert sorted(hook.takes(200)) == sorted(numbered(200))
    assert hook.most_at_once >= 32


def test_workers_is_a_ceiling_also_on_pushes_that_hang(store, hook, node):
    hook.answer = lambda text: time.sleep(0.7 if text in ("0", "1") else 0.005)
    store.fill(numbered(30))
    node(workers=2)
    hook.takes(30)
    assert hook.most_at_once == 2


@pytest.mark.parametrize("status", [429, 503])
def test_a_partner_that_bears_two_at_once_is_seldom_asked_for_more(status, store, hook, node):
    room = threading.Semaphore(2)

    def answer(text):
        if not room.acquire(blocking=False):
            return http(status=status)
        time.sleep(0.01)
        return room.release()

    hook.answer = answer
    store.fill(numbered(60))
    node()
    hook.takes(60)
    assert len(hook.tries) < 130


def test_the_limit_doubles_until_overloaded_and_then_creeps():
    limit = ConcurrencyLimit(maximum=100, timeout=30)

    def after_a_round(seconds=0.02, others_wait=True):
        for _ in range(limit.size):
            limit.succeeded(seconds, others_wait=others_wait)
        return limit.size

    assert [after_a_round(others_wait=False), after_a_round(seconds=10)] == [8, 8]
    assert [after_a_round() for _ in range(5)] == [16, 32, 64, 100, 100]
    for _ in range(100):
        limit.overloaded(began=1, now=2)
    assert [limit.size, after_a_round(), after_a_round()] == [50, 50, 51]


@pytest.mark.parametrize("status", [500, 503])
def test_a_partner_that_is_down_gets_probes_and_then_everything(status, store, hook, node):
    hook.answer = lambda text: http(status=status)
    store.fill(numbered(300))
    node(longest_backoff=0.2)
    wait_until(lambda: len(hook.tries) >= 15)  # at most twelve go before it counts as down
    probes = [each.at for each in hook.tries[12:15]]
    assert probes[-1] - probes[0] > 0.2
    hook.answer = lambda text: None
    assert sorted(hook.takes(300)) == sorted(numbered(300))


def test_a_partner_that_cannot_be_reached_is_probed_with_events_tried_before(store, node, refusing):
    store.fill(numbered(50))
    node(url=refusing("form").url)
    wait_until(lambda: max(each.pushes for each in store.events()) >= 4)
    tries = sorted(each.pushes for each in store.events())
    assert tries[37] == 0  # at most twelve go before it counts as down


def test_events_that_wait_for_a_partner_that_is_down_still_become_dead_letters(store, hook, node):
    hook.answer = lambda text: http(status=503)
    store.fill(numbered(600))
    node(retry_hours=0.0001)
    wait_until(lambda: len(store.dead()) == 600)
    assert all("HTTP 503" in each.push_error for each in store.dead())
    assert sum(each.pushes for each in store.dead()) == len(hook.tries) < 60


def test_a_fresh_event_does_not_wait_for_the_backlog(store, hook, node):
    go_on = threading.Event()
    hook.answer = lambda text: go_on.wait() and None
    store.fill(numbered(1000))
    node(workers=4)
    wait_until(lambda: hook.tries)
    store.fill(["fresh"])
    go_on.set()
    wait_until(lambda: "fresh" in hook.taken)
    assert hook.taken.index("fresh") < 150


def test_idle_partners_cost_no_threads(store, hook, node):
    before = threading.active_count()
    store.fill(["Hei"])
    node(names=["erp", *numbered(300, "idle")])
    hook.takes(1)
    assert threading.active_count() - before <= 4  # one is the partner's


def test_a_look_up_that_hangs_ends_with_the_timeout(store, node, mocker):
    answering = threading.Event()
    mocker.patch.object(socket, "getaddrinfo", side_effect=lambda *_, **__: answering.wait() and [])
    store.fill(["Hei"])
    forwarder = node(url="http://localhost/", timeout=0.1)
    assert "0.1 seconds" in wait_until(lambda: forwarder.trouble()["erp"])
    forwarder.stop()
    answering.set()


def test_results_outlast_an_outage_of_the_store(store, hook, node, mocker):
    settle, failures = forwarding.settle, itertools.count()

    def failing_twice(connection, pushes, now):
        if pushes and next(failures) < 2:
            raise StoreUnavailable("the store is unavailable")
        settle(connection, pushes, now)

    mocker.patch.object(forwarding, "settle", failing_twice)
    store.fill(numbered(5))
    node()
    wait_until(lambda: store.states() == ["forwarded"] * 5)
    assert len(hook.tries) == 5


def test_stopping_finishes_what_is_under_way_and_leaves_the_rest(store, hook, node):
    go_on = threading.Event()
    hook.answer = lambda text: go_on.wait() and None
    store.fill(numbered(3))
    forwarder = node(workers=1)
    wait_until(lambda: hook.tries)
    forwarder.wind_down()
    go_on.set()
    forwarder.stop()
    assert store.states() == ["forwarded", "pending", "pending"]


def test_a_loop_that_stalls_or_dies_is_noticed(node, mocker):
    go_on = threading.Event()

    async def stall_and_die(self):
        go_on.wait()
        raise MemoryError

    mocker.patch.object(Prefetcher, "run", stall_and_die)
    node()
    try:
        wait_until(lambda: "The forwarder has stalled." in threads.troubles(1.2))
    finally:
        go_on.set()
    wait_until(lambda: "The forwarder has died." in threads.troubles(600))
