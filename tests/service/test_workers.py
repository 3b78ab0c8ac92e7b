import threading
import time
from concurrent.futures import ThreadPoolExecutor

from pswsoap.service.workers import Crew, Turns, troubles
from pswsoap.store.database import Database, StoreUnavailable
from tests.support.relay import PATIENCE, wait_until


def offered(*names, **options):
    turns = Turns(**options)
    for name in names:
        turns.offer(name)
    return turns


def test_a_name_that_is_offered_again_keeps_its_place():
    turns = offered("a", "b", "a", "c")
    turns.pause("b", 3600)
    assert [turns.take(), turns.take()] == ["a", "c"]


def test_in_single_file_a_turn_that_got_nothing_is_not_overtaken():
    turns = offered("short", "long", single_file=True)
    assert turns.take() == "short"
    with ThreadPoolExecutor(1) as pool:
        following = pool.submit(turns.take)
        wait_until(lambda: following.running() or following.done())
        turns.offer("short", first=True)
        turns.pass_on()
        assert following.result(PATIENCE) == "short"


def test_a_chore_outlives_its_errors(mocker):
    chore, crew = mocker.Mock(side_effect=[StoreUnavailable("down"), ValueError(), None]), Crew("x")
    crew.every(0.001, chore)
    wait_until(lambda: chore.call_count >= 3)
    crew.join()


def test_a_result_is_held_through_an_outage_but_not_for_ever_once_stopping(mocker, caplog):
    mocker.patch("pswsoap.service.workers.LAST_EFFORT_SECONDS", 0.01)
    write, crew = mocker.Mock(side_effect=[StoreUnavailable("down")] * 2 + [None]), Crew("x")
    crew.insist(write)
    assert write.call_count == 3
    crew.stopping.set()
    crew.insist(mocker.Mock(side_effect=StoreUnavailable("down")))
    assert "result unrecorded" in caplog.text


def test_a_worker_that_dies_is_named(mocker):
    crew = Crew("mortal")
    crew.every(0.001, mocker.Mock(side_effect=SystemExit))
    wait_until(lambda: "The mortal has died." in troubles(PATIENCE))
    crew.join()
    assert "The mortal has died." not in troubles(PATIENCE)


def test_a_worker_is_stalled_while_its_work_hangs_and_not_while_it_has_none():
    crew, turns, over = Crew("sleeper"), offered("a"), threading.Event()
    crew.serve(turns, lambda name: over.wait())
    wait_until(lambda: "The sleeper has stalled." in troubles(0.01))
    over.set()
    wait_until(lambda: "The sleeper has stalled." not in troubles(0))
    turns.close()
    crew.join()


def test_waiting_out_an_outage_is_no_stall():
    def fail(connection):
        tries.append(time.monotonic())
        if not crew.stopping.is_set():
            raise StoreUnavailable("down")

    crew, tries = Crew("waiter"), []
    with Database("sqlite:///store.db") as database:
        crew.every(3600, lambda: crew.insist(lambda: database.write(fail)))
        wait_until(lambda: len(tries) >= 3)
        found = troubles(time.monotonic() - tries[0])
        crew.join()
    assert "The waiter has stalled." not in found
