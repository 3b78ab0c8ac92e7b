import asyncio
import threading
from contextlib import closing

import pytest
from sqlalchemy import event

from pswsoap.loops import in_step
from pswsoap.service.executor import StoreExecutor
from pswsoap.store.database import CommitUncertain, Database, StoreUnavailable, schema
from tests.support.relay import PATIENCE


def test_one_flawed_request_does_not_fail_those_that_share_its_commit(store_url):
    def mark(connection, names):
        groups.append(names)
        connection.execute(schema.marks.insert(), [{"name": name} for name in names])
        return names

    async def together(*names):
        commits = (store.commit(mark, name) for name in names)
        return await asyncio.gather(*commits, return_exceptions=True)

    groups = []
    with Database(store_url) as database:
        store = StoreExecutor(database, "test")
        first, flawed, last = asyncio.run(together("a", None, "b"))
        store.close()
    assert (groups[0], first, type(flawed), last) == (["a", None, "b"], "a", StoreUnavailable, "b")


def test_a_request_that_is_being_read_joins_the_commit(store_url, mocker):
    def note(connection, names):
        groups.append(names)
        return names

    async def request(name, steps):
        for _ in range(steps):
            await in_step()
        await store.commit(note, name)

    async def scenario():
        await asyncio.gather(request("quick", 0), request("slow", 20))
        await request("lone", 1)

    mocker.patch("pswsoap.service.executor.GATHER_SECONDS", PATIENCE)
    groups = []
    with Database(store_url) as database:
        store = StoreExecutor(database, "test")
        asyncio.run(scenario())
        store.close()
    assert groups == [["quick", "slow"], ["lone"]]


def test_a_commit_does_not_wait_for_ever_while_others_are_being_read(store_url):
    async def read_without_end():
        while True:
            await in_step()

    async def scenario():
        busy = asyncio.create_task(read_without_end())
        answer = await store.commit(lambda _, names: names, "written")
        busy.cancel()
        return answer

    with Database(store_url) as database:
        store = StoreExecutor(database, "test")
        assert asyncio.run(scenario()) == "written"
        store.close()


@pytest.mark.parametrize(
    ("stuck_in", "answer", "written"),
    [("work", StoreUnavailable, []), ("commit", CommitUncertain, ["stuck"])],
)
def test_an_overdue_request_is_told_the_truth(store_url, mocker, stuck_in, answer, written):
    def stick(place):
        if place == stuck_in:
            reached.set()
            over.wait()

    def mark(connection, names):
        connection.execute(schema.marks.insert(), [{"name": name} for name in names])
        event.listen(connection, "commit", lambda _: stick("commit"))
        stick("work")
        return names

    async def scenario():
        stuck = asyncio.create_task(store.commit(mark, "stuck"))
        await asyncio.to_thread(reached.wait)
        behind = store.commit(mark, "behind")
        errors = await asyncio.gather(stuck, behind, return_exceptions=True)
        over.set()
        mocker.patch("pswsoap.service.executor.DEADLINE_SECONDS", PATIENCE)
        await store.commit(mark, "later")
        return list(map(type, errors))

    mocker.patch("pswsoap.service.executor.DEADLINE_SECONDS", 0.5)
    reached, over = threading.Event(), threading.Event()
    with Database(store_url) as database:
        store = StoreExecutor(database, "test")
        assert asyncio.run(scenario()) == [answer, StoreUnavailable]
        store.close()
        names = database.read(lambda c: c.scalars(schema.marks.select()).all())
    assert sorted(names) == ["later", *written]


def test_reads_that_hang_time_out_and_hold_up_no_commit(store_url, mocker):
    async def scenario():
        mocker.patch("pswsoap.service.executor.DEADLINE_SECONDS", 0.05)
        reads = [store.read(lambda _: over.wait()) for _ in range(50)]
        errors = await asyncio.gather(*reads, return_exceptions=True)
        mocker.patch("pswsoap.service.executor.DEADLINE_SECONDS", PATIENCE)
        return set(map(type, errors)), await store.commit(lambda _, names: names, "written")

    over = threading.Event()
    with Database(store_url) as database, closing(StoreExecutor(database, "test", 2)) as store:
        try:
            assert asyncio.run(scenario()) == ({StoreUnavailable}, "written")
        finally:
            over.set()
