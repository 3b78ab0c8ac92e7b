"""Two members of a team, in one process: they share the same things as two that were forked."""

import asyncio
import os
import queue
from contextlib import ExitStack

import pytest

from pswsoap.model.priority import Priority
from pswsoap.service import metrics
from pswsoap.service.health import Health
from pswsoap.service.processes import roles
from pswsoap.service.processes.board import Board
from pswsoap.service.processes.mailbox import Mailbox
from pswsoap.service.processes.roles import Role
from pswsoap.service.processes.team import ForkedTeam, Post
from pswsoap.service.processes.throttle import SharedThrottle, Throttles
from pswsoap.service.status import Status
from pswsoap.settings import Settings
from pswsoap.store.database import Database
from tests.support.relay import PATIENCE


@pytest.fixture
def posts():
    return [Post(Role.LISTENER), Post(Role.DISPATCHER | Role.FORWARDER)]


def member(posts, index):
    return ForkedTeam(posts[index], posts, Throttles.for_listeners(1))


def test_a_lone_wake_crosses_at_once_and_those_that_follow_are_gathered(posts, mocker):
    async def commit():
        listener.wake(Role.DISPATCHER, "crm", Priority.URGENT)
        assert put.call_count == 1
        for partner in ("blåbær", "blåbær", "erp"):
            listener.wake(Role.FORWARDER, partner)
        await asyncio.sleep(0)

    mocker.patch("pswsoap.service.processes.team._BEAT_SECONDS", 3600)
    mocker.patch("pswsoap.service.processes.team._BUSY_SECONDS", 10)
    listener, woken, put = member(posts, 0), queue.Queue(), mocker.spy(posts[1].mailbox, "put")
    with member(posts, 1).attending(Status, lambda *what: woken.put(what)):
        asyncio.run(commit())
        assert put.call_count == 3
        assert [woken.get(timeout=PATIENCE) for _ in range(3)] == [
            (Role.DISPATCHER, "crm", Priority.URGENT),
            (Role.FORWARDER, "blåbær", Priority.NORMAL),
            (Role.FORWARDER, "erp", Priority.NORMAL),
        ]


def test_a_mailbox_that_nobody_empties_holds_nobody_up():
    mailbox = Mailbox()
    for _ in range(20_000):
        mailbox.put("DISPATCHER erp")
    assert mailbox.take(0) == ["DISPATCHER erp"]


def test_a_scrape_sees_the_counts_of_this_moment_and_of_earlier_holders(posts):
    def worker(count):
        own = metrics.Metrics()
        team = member(posts, 1).attending(lambda: Status(figures=own.figures()), print)
        stack.enter_context(team)
        own.pushes.labels("erp", "forwarded").inc(count)

    listener = member(posts, 0)
    with listener.attending(Status, print):
        for count, total in ((2, 2), (3, 5)):
            with ExitStack() as stack:
                worker(count)
                text = metrics.render(metrics.add_up(s.figures for s in listener.statuses()))
            assert f'pushes_total{{outcome="forwarded",partner="erp"}} {total}.0' in text.decode()


@pytest.mark.parametrize(
    ("status", "words"),
    [
        (Status(at=float("inf"), troubles=["The forwarder has died."]), b"forwarder has died"),
        (Status(at=float("-inf")), b"The dispatcher and forwarder process is silent."),
    ],
)
def test_health_covers_the_other_processes(posts, status, words):
    with Database("sqlite:///store.db") as database:
        health = Health(database, Settings(), member(posts, 0).others)
        assert asyncio.run(health.alive(None)).status == 200
        posts[1].board.show(status)
        answer = asyncio.run(health.alive(None))
    assert answer.status == 503
    assert words in answer.body


def test_a_value_that_is_too_large_leaves_the_last_on_the_board(mocker):
    mocker.patch("pswsoap.service.processes.board._SIDE_BYTES", 100)
    board = Board("small")
    with pytest.raises(ValueError, match="do not fit"):
        board.show("x" * 100)
    assert board.read() == "small"


def test_a_shared_throttle_keeps_callers_apart_and_forgets_the_oldest(mocker):
    mocker.patch("pswsoap.service.processes.throttle._ROWS", 1)
    throttle, names = SharedThrottle(), list("abcdefghi")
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
    mocker.patch.object(roles, "_CPU_QUOTA", tmp_path / "cpu.max").write_text(quota)
    assert len(roles.cast(None)) == count


def test_without_fork_there_is_one_process(monkeypatch):
    monkeypatch.delattr(os, "fork")
    assert roles.cast(4) == [roles.EVERY_ROLE]
