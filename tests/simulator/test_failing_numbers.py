"""The numbers that go wrong under `serve --simulate`, as the manual lists them."""

import re

from pswsoap import Sms
from pswsoap.demo import sandbox
from pswsoap.settings import Settings, loading
from tests.docs.pages import ROOT
from tests.support.relay import ANNA, PASSWORD, Caller, wait_until

ROWS = re.findall(
    r"^\| `(47\d+)` \|.*\| `(\w+)` \| `?(\w+)`? \|$",
    (ROOT / "docs/how-to/test-your-code.md").read_text("utf-8"),
    re.M,
)


def test_each_ends_as_the_manual_says_and_spares_the_rest_of_its_batch(erp):
    rows = [*ROWS, (ANNA, "delivered", "DELIVRD")]
    partners = {"erp": {"password": PASSWORD, "deliver": erp.deliver()}}
    settings = loading.build(Settings, {"server": {"listen": "127.0.0.1:0"}, "partners": partners})
    with sandbox.running(settings) as (service, simulator):
        caller = Caller(service.url)
        references = caller.submit(*({"RCV": number} for number, _, _ in rows))

        def statuses():
            answers = (caller.get(f"/messages/{r}", auth=("erp", PASSWORD)) for r in references)
            return [each.json()["status"] for each in answers]

        wait_until(lambda: statuses() == [status for _, status, _ in rows])
        told = {each["RCV"]: each["STATE"] for each in erp.taken(5)}
        assert told == {number: state for number, _, state in rows if state != "None"}
        assert all(number in sandbox.welcome(service, simulator, settings) for number, *_ in ROWS)


def test_a_plain_simulator_gives_them_no_meaning(simulator):
    with simulator.client() as client:
        results = client.send_many([Sms(number, "Hei") for number, _, _ in ROWS])
    assert [each.outcome for each in results] == ["accepted"] * 5
    assert len(simulator.numbers) == 5


def test_an_answer_is_lost_on_every_interface(simulator):
    simulator.lose_answer(ANNA)
    for transport in ("soap", "xml", "tcp", "form"):
        with simulator.client(transport) as client:
            assert client.send(Sms(ANNA, "Hei")).outcome == "unknown"
    assert len(simulator.handset(ANNA)) == 4
