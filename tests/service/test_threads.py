import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import chain, repeat

import pytest

from pswsoap.service.threads import FairQueue, Job, Scheduler, ThreadGroup, troubles
from pswsoap.store.database import Database, StoreUnavailable
from tests.support.relay import PATIENCE, wait_until


def offered(*names, **options):
    queue = FairQueue(**options)
    for name in names:
        queue.offer(name)
    return queue


def test_a_name_that_is_offered_again_keeps_its_place():
    queue = offered("a", "b", "a", "c")
    queue.pause("b", 3600)
    assert [queue.take(), queue.take()] == ["a", "c"]


def test_in_single_file_a_turn_that_got_nothing_is_not_overtaken():
    queue = offered("short", "long", single_file=True)
    assert queue.take() == "short"
    with ThreadPoolExecutor(1) as pool:
        following = pool.submit(queue.take)
        wait_until(lambda: following.running() or following.done())
        queue.offer("short", first=True)
        queue.pass_on()
        assert following.result(PATIENCE) == "short"


@pytest.fixture
def scheduler():
    with closing(Scheduler()) as scheduler:
        yield scheduler


def test_a_job_outlives_its_errors(scheduler, mocker, caplog):
    run = mocker.Mock(side_effect=chain([StoreUnavailable("down"), ValueError()], repeat(None)))
    scheduler.start([Job("flaky", 0.001, run)])
    wait_until(lambda: run.call_count >= 3)
    assert "The scheduler is waiting: down" in caplog.text
    assert "The flaky job met an unexpected error" in caplog.text


def test_jobs_that_hang_hold_up_no_other_and_do_not_overlap_themselves(scheduler, mocker):
    over, renew = threading.Event(), mocker.Mock()
    hang = mocker.Mock(side_effect=over.wait)
    scheduler.start(
        [
            *(Job(f"hung {n}", 0, hang) for n in range(20)),
            Job("renew", 0.001, renew),
        ]
    )
    try:
        wait_until(lambda: renew.call_count >= 5 and hang.call_count >= 20)
        assert hang.call_count == 20
        assert "The hung 7 job has stalled." in troubles(0)
    finally:
        scheduler.stop()
        over.set()


def test_jobs_that_are_not_due_share_a_few_threads(scheduler):
    before, together = set(threading.enumerate()), threading.Barrier(21, timeout=PATIENCE)
    scheduler.start(Job(str(n), 3600, together.wait) for n in range(20))
    together.wait()
    wait_until(lambda: len(set(threading.enumerate()) - before) <= 3)


def test_only_a_job_that_lasts_until_closed_goes_on_after_a_stop(scheduler, mocker):
    renew, poll = mocker.Mock(), mocker.Mock(side_effect=scheduler.stop)
    scheduler.start([Job("renew", 0.005, renew, until_closed=True), Job("poll", 0, poll)])
    wait_until(lambda: poll.called and renew.call_count >= 5)
    assert poll.call_count == 1


def test_a_result_is_held_through_an_outage_but_not_for_ever_once_stopping(mocker, caplog):
    mocker.patch("pswsoap.service.threads.LAST_EFFORT_SECONDS", 0.01)
    write, threads = (
        mocker.Mock(side_effect=[StoreUnavailable("down")] * 2 + [None]),
        ThreadGroup("x"),
    )
    threads.insist(write)
    assert write.call_count == 3
    threads.stopping.set()
    threads.insist(mocker.Mock(side_effect=StoreUnavailable("down")))
    assert "result unrecorded" in caplog.text
    assert threads.unrecorded == 1


def test_a_worker_that_dies_is_named(mocker):
    threads = ThreadGroup("mortal")
    threads.spawn(mocker.Mock(side_effect=SystemExit))
    wait_until(lambda: "The mortal has died." in troubles(PATIENCE))
    threads.join()
    assert "The mortal has died." not in troubles(PATIENCE)


def test_a_worker_is_stalled_while_its_work_hangs_and_not_while_it_has_none():
    threads, queue, over = ThreadGroup("sleeper"), offered("a"), threading.Event()
    threads.serve(queue, lambda name: over.wait())
    wait_until(lambda: "The sleeper has stalled." in troubles(0.01))
    over.set()
    wait_until(lambda: "The sleeper has stalled." not in troubles(0))
    queue.close()
    threads.join()


def test_waiting_out_an_outage_is_no_stall():
    def fail(connection):
        tries.append(time.monotonic())
        if not threads.stopping.is_set():
            raise StoreUnavailable("down")

    threads, tries = ThreadGroup("waiter"), []
    with Database("sqlite:///store.db") as database:
        threads.spawn(lambda: threads.guarded(threads.insist, lambda: database.write(fail)))
        wait_until(lambda: len(tries) >= 3)
        found = troubles(time.monotonic() - tries[0])
        threads.join()
    assert "The waiter has stalled." not in found
