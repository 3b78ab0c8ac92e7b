"""Two peers in one process: they share the same things as two that were forked."""

import asyncio
import os
import queue
from contextlib import ExitStack

import pytest

from pswsoap.model.priority import Priority
from pswsoap.service import metrics, scrape
from pswsoap.service.health import Health, ProcessStatus
from pswsoap.service.processes import supervisor
from pswsoap.service.processes.peers import EVERY_ROLE, ForkedPeers, Role, WorkerSlot
from pswsoap.service.processes.shared import SharedThrottle, SharedValue, Throttles, WakePipe
from pswsoap.settings import Settings
from pswsoap.store.database import Database
from tests.support.relay import PATIENCE


@pytest.fixture
def slots():
    return [WorkerSlot(Role.LISTENER), WorkerSlot(Role.DISPATCHER | Role.FORWARDER)]


def peer(slots, index):
    return ForkedPeers(slots[index], slots, Throttles.for_listeners(1))


def test_a_lone_wake_crosses_at_once_and_those_that_follow_are_gathered(slots, mocker):
    async def commit():
        listener.wake(Role.DISPATCHER, "crm", Priority.URGENT)
        assert put.call_count == 1
        for partner in ("blåbær", "blåbær", "erp"):
            listener.wake(Role.FORWARDER, partner)
        await asyncio.sleep(0)

    mocker.patch("pswsoap.service.processes.peers.HEARTBEAT_SECONDS", 3600)
    mocker.patch("pswsoap.service.processes.peers.GATHER_WAKES_SECONDS", 10)
    listener, woken, put = peer(slots, 0), queue.Queue(), mocker.spy(slots[1].pipe, "send")
    with peer(slots, 1).joined(ProcessStatus, lambda *what: woken.put(what)):
        asyncio.run(commit())
        assert put.call_count == 3
        assert [woken.get(timeout=PATIENCE) for _ in range(3)] == [
            (Role.DISPATCHER, "crm", Priority.URGENT),
            (Role.FORWARDER, "blåbær", Priority.NORMAL),
            (Role.FORWARDER, "erp", Priority.NORMAL),
        ]


def test_a_pipe_that_nobody_empties_holds_nobody_up():
    pipe = WakePipe()
    for _ in range(20_000):
        pipe.send("DISPATCHER erp")
    assert pipe.receive(0) == ["DISPATCHER erp"]


def test_a_scrape_sees_the_counts_of_this_moment_and_of_earlier_holders(slots):
    def worker(count):
        own = metrics.Metrics()
        joined = peer(slots, 1).joined(lambda: ProcessStatus(metrics=own.collect()), print)
        stack.enter_context(joined)
        own.pushes.labels("erp", "forwarded").inc(count)

    listener = peer(slots, 0)
    with listener.joined(ProcessStatus, print):
        for count, total in ((2, 2), (3, 5)):
            with ExitStack() as stack:
                worker(count)
                text = scrape.render(metrics.add_up(s.metrics for s in listener.statuses()))
            assert f'pushes_total{{outcome="forwarded",partner="erp"}} {total}.0' in text.decode()


@pytest.mark.parametrize(
    ("status", "words"),
    [
        (
            ProcessStatus(at=float("inf"), troubles=["The forwarder has died."]),
            b"forwarder has died",
        ),
        (ProcessStatus(at=float("-inf")), b"The dispatcher and forwarder process is silent."),
    ],
)
def test_health_covers_the_other_processes(slots, status, words):
    with Database("sqlite:///store.db") as database:
        health = Health(database, Settings(), peer(slots, 0).others)
        assert asyncio.run(health.alive(None)).status == 200
        slots[1].status.write(status)
        answer = asyncio.run(health.alive(None))
    assert answer.status == 503
    assert words in answer.body


def test_a_value_that_is_too_large_leaves_the_last_in_place():
    shared = SharedValue("small", capacity=100)
    with pytest.raises(ValueError, match="do not fit"):
        shared.write("x" * 100)
    assert shared.read() == "small"


def test_a_shared_throttle_keeps_callers_apart_and_forgets_the_oldest():
    throttle, names = SharedThrottle(buckets=1), list("abcdefghi")
    for name in [*names, "i"]:
        throttle.note("", name, succeeded=False)
    throttle.note("", "c", succeeded=True)
    records = [throttle.recall(("", name)) for name in names]
    assert [each and each.failures for each in records] == [None, 1, None, 1, 1, 1, 1, 1, 2]


@pytest.mark.parametrize(
    ("cores", "quota", "count"),
    [(1, "max 100000", 1), (2, "", 3), (64, "max 100000", 3), (64, "50000 100000", 1)],
)
def test_the_default_follows_the_cores_that_may_be_used(mocker, tmp_path, cores, quota, count):
    mocker.patch("os.sched_getaffinity", return_value=range(cores))
    mocker.patch.object(supervisor, "CPU_QUOTA_FILE", tmp_path / "cpu.max").write_text(quota)
    assert len(supervisor.assign_roles(None)) == count


def test_without_fork_there_is_one_process(monkeypatch):
    monkeypatch.delattr(os, "fork")
    assert supervisor.assign_roles(4) == [EVERY_ROLE]
