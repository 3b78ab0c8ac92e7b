"""`AsyncClient` is `Client` for asyncio, and a cancellation never hides what has left."""

import asyncio
import inspect
import threading

import pytest

from pswsoap import AsyncClient, Client
from tests.client.conftest import HELLO, TO, numbered, outcomes, trail
from tests.support import stubs


@pytest.fixture
def run():
    """Runs a scenario with a client for these stubs, and then waits for the client's threads."""

    def run(scenario, *hosts, **settings):
        async def main():
            routes = [host.route for host in hosts]
            async with AsyncClient("acme", "secret", routes=routes, **settings) as client:
                return await scenario(client)

        result = asyncio.run(main())
        for host in hosts:
            getattr(host, "closing", threading.Event()).set()
        for thread in threading.enumerate():
            if thread.name.startswith("pswsoap_"):
                thread.join()
        return result

    return run


async def until(condition):
    async with asyncio.timeout(20):
        while not condition():
            await asyncio.sleep(0.005)


def test_it_has_the_methods_and_arguments_of_client():
    def shape(cls):
        names = [name for name in dir(cls) if name == "__init__" or not name.startswith("_")]
        return {name: [*inspect.signature(getattr(cls, name)).parameters] for name in names}

    assert shape(AsyncClient) == shape(Client)


def test_every_call_reaches_the_gateway(simulator, monkeypatch):
    for name, value in simulator.environment().items():
        monkeypatch.setenv(name, value)

    async def main():
        async with AsyncClient.from_config() as client:
            assert (await client.send(HELLO)).accepted
            assert await client.logon_works()
            assert "999999" in await client.balance()
            assert [check.works for check in await client.check()] == [True] * 4
            assert (client.number("+47 900 00 001"), len(client.health())) == (TO, 4)

    asyncio.run(main())


def test_it_fails_over_only_when_nothing_was_taken(run, stub, refusing):
    hosts = refusing("soap"), stub("xml", stubs.hang_up), stub("tcp")
    result = run(lambda client: client.send(HELLO), *hosts)
    assert trail(result) == [("soap", "not_sent"), ("xml", "unknown")]


def test_sends_run_side_by_side(run, stub):
    everyone = threading.Barrier(20)

    def accept_together(*arguments):
        everyone.wait(20)
        return stubs.accept(*arguments)

    async def scenario(client):
        return await asyncio.gather(*map(client.send, numbered(20)))

    assert outcomes(run(scenario, stub("xml", accept_together))) == ["accepted"] * 20


def test_an_async_before_sending_is_awaited(run, stub):
    async def only_the_first(indexes):
        await asyncio.sleep(0)
        return indexes == [0]

    def scenario(client):
        return client.send_many(numbered(2), before_sending=only_the_first)

    assert outcomes(run(scenario, stub("xml"), batch_size=1)) == ["accepted", "not_sent"]


def test_cancelled_before_the_first_byte_it_sends_nothing_afterwards(run, stub):
    host, is_connected, may_go_on = stub("xml"), threading.Event(), threading.Event()

    def hold(indexes):
        is_connected.set()
        return may_go_on.wait(20)

    async def scenario(client):
        task = asyncio.create_task(client.send_many([HELLO], before_sending=hold))
        await until(is_connected.is_set)
        task.cancel()
        await asyncio.wait([task])
        may_go_on.set()
        return task.cancelled()

    assert (run(scenario, host), host.requests) == (True, [])


def test_cancelled_half_way_it_tells_what_became_of_each_message(run, stub):
    host, spare = stub("xml", stubs.accept, stubs.hang), stub("tcp")

    async def scenario(client):
        task = asyncio.create_task(client.send_many(numbered(3), resend_unknown=True))
        await until(lambda: len(host.requests) == 2)
        task.cancel()
        return await task

    results = run(scenario, host, spare, batch_size=1)
    assert outcomes(results) == ["accepted", "unknown", "not_sent"]
    assert (bool(results[0].reference), results[1].transport) == (True, "xml")
    assert (len(host.requests), spare.requests) == (2, [])


def test_the_task_gets_its_result_and_is_then_cancelled(run, stub):
    host, seen = stub("xml", stubs.hang), []

    async def send_for_ever(client):
        while True:
            seen.append(await client.send(HELLO))

    async def scenario(client):
        task = asyncio.create_task(send_for_ever(client))
        await until(lambda: host.requests)
        task.cancel()
        await asyncio.wait([task])
        return task.cancelled(), task.cancelling()

    assert run(scenario, host) == (True, 1)
    assert (outcomes(seen), len(host.requests)) == (["unknown"], 1)


def test_a_timeout_after_the_request_has_left_gives_unknown(run, stub):
    host = stub("xml", stubs.hang)

    async def expire(timeout):
        await until(lambda: host.requests)
        timeout.reschedule(0)

    async def scenario(client):
        async with asyncio.timeout(None) as timeout:
            clock = asyncio.create_task(expire(timeout))
            result = await client.send(HELLO)
        await clock
        await asyncio.sleep(0.001)  # no cancellation is left over
        return result

    assert run(scenario, host).outcome == "unknown"
