"""An alert can see a first failure only if its series was there before."""

import asyncio

from pswsoap import Client, Mms, Part, Sms, contracts
from pswsoap.service.metrics import BatchedCounter
from tests.support.relay import ANNA, BO, PASSWORD, wait_until


def series(relay):
    return {(sample.name, *sorted(sample.labels.items())) for sample in relay.samples()}


def test_every_counter_starts_at_zero(start):
    relay = start(erp={"countries": ["NO"], "hours": "08:00-20:00"})
    counted = [sample for sample in relay.samples() if sample.name.endswith("_total")]
    assert {sample.value for sample in counted} == {0}
    assert relay.metric("rules_total", partner="erp", rule="hours", verdict="held") == 0
    assert relay.metric("rules_total", partner="crm", rule="hours") is None


def test_traffic_and_trouble_add_no_series(start, simulator, erp):
    relay = start(erp={"countries": ["NO"], "receives": ["26112"]})
    at_first = series(relay)

    erp.status = 500
    simulator.fail("soap", "unavailable", times=1)
    relay.reaches(relay.send(), "delivered")
    for _ in range(2):
        relay.submit({"RCV": "46700000001"}, {"RCV": "x"}, {"RCV": BO}, key="twice")
    relay.session("Hei", password="wrong")
    route = {"transport": "soap", "url": relay.url + contracts.SMS.url_path}
    with Client("erp", PASSWORD, routes=[route]) as client:
        client.send(Sms(ANNA, "Hei"))
        picture = client.send(Mms.from_files(ANNA, [Part("a.gif", b"GIF89a")], sender="26112"))
    relay.text("JA")
    relay.post("/callbacks/xml", b"<MSGLST><MSG>")
    wait_until(lambda: relay.message(picture.reference).gateway_reference)
    wait_until(lambda: relay.metric("pushes_total", outcome="failed"))

    assert relay.metric("submitted_total", outcome="repeated") == 3
    assert relay.metric("attempts_total", outcome="not_sent") == 1
    assert relay.metric("callbacks_total", outcome="unreadable") == 1
    assert series(relay) == at_first


def test_polling_has_its_series_before_it_fails(start, simulator):
    relay = start(gateway={"poll": {"url": simulator.poll_url()}})
    assert relay.metric("polls_total", queue="reports", outcome="failed") == 0
    assert relay.metric("poll_failing", queue="messages") == 0


def test_a_failed_poll_is_forgotten_when_polling_is_turned_off(start, simulator):
    relay = start(gateway={"poll": {"url": simulator.poll_url()}, "password": "wrong"})
    wait_until(lambda: relay.metric("poll_failing"))
    settings = relay.service.settings
    without = settings.gateway.model_copy(update={"poll": None})
    relay.service.apply(settings.model_copy(update={"gateway": without}))
    wait_until(lambda: relay.metric("poll_failing") is None)


def test_requests_that_finish_together_are_told_once_and_a_later_one_by_itself():
    told = []
    counter = BatchedCounter(told.append)

    async def request(*keys):
        counter.add(keys)

    async def scenario():
        await asyncio.gather(request("a"), request("a", "b"))
        await asyncio.gather(request("b"))

    asyncio.run(scenario())
    assert told == [{"a": 2, "b": 1}, {"b": 1}]
