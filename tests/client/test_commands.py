"""A misbehaving gateway, met by the commands and the service as real processes."""

from tests.support import stubs
from tests.support.commands import (
    Running,
    free_port,
    gateway_section,
    rows,
    serve,
    write_config,
)
from tests.support.relay import ANNA, PASSWORD, Caller, wait_until


def test_a_client_fault_after_taking_gives_one_premium_sms(simulator):
    simulator.fail("soap", "client-fault")
    write_config(gateway=gateway_section(simulator, sender="26112"))
    (row,) = rows("send", "--to", ANNA, "--text", "Billett", "--tariff", 5000, status=3)
    assert (row["outcome"], len(simulator.accepted)) == ("unknown", 1)


def test_the_service_keeps_a_message_whose_fault_was_a_wrong_password(stub):
    fault = stubs.http(stubs.fault("Client", "Object reference not set"), 500)
    soap, xml = stub("soap", fault), stub("xml", stubs.http(stubs.REFUSED_LOGON))
    write_config(
        gateway={"username": "acme", "password": "wrong", "routes": [soap.route, xml.route]},
        server={"listen": "127.0.0.1:0"},
        callbacks={"username": "gateway", "password": PASSWORD},
        partners={"erp": {"password": PASSWORD}},
    )
    with serve() as service:
        caller = Caller(service.url)
        caller.send()
        wait_until(lambda: xml.requests)
        assert service.stop() == 0
    assert [row["status"] for row in rows("outbox")] == ["queued"]
    assert soap.batches[0] == [ANNA]


def test_long_texts_reach_a_simulator_with_a_size_limit_by_soap():
    address = f"127.0.0.1:{free_port()}"
    write_config(
        gateway={
            "username": "demo",
            "password": "demo",
            "routes": [{"transport": "soap", "url": f"http://{address}/"}],
            "batch_bytes": 200_000,
        }
    )
    receivers = [f"--to=4790{number:06}" for number in range(1, 101)]
    with Running("simulate", "--listen", address, "--max-request-bytes", 65_536) as simulator:
        simulator.wait_for("Simulating")
        results = rows("send", *receivers, "--text", "a" * 600)
    assert [(row["outcome"], row["transport"]) for row in results] == [("accepted", "soap")] * 100
