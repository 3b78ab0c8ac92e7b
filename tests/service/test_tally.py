import asyncio

from pswsoap.service.tally import Tally


def test_requests_that_finish_together_are_told_once_and_a_later_one_by_itself():
    told = []
    tally = Tally(told.append)

    async def request(*keys):
        tally.add(keys)

    async def scenario():
        await asyncio.gather(request("a"), request("a", "b"))
        await asyncio.gather(request("b"))

    asyncio.run(scenario())
    assert told == [{"a": 2, "b": 1}, {"b": 1}]
