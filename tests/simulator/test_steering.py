"""Starting, steering and stopping the simulator, here and in a user's own project."""

import os
import socket
import ssl
import subprocess
import sys
import threading
from pathlib import Path
from urllib.parse import urlsplit

import pytest
import trustme

from pswsoap import SettingsError, Sms
from pswsoap.testing import Simulator, wait_until
from tests.support.stubs import TRANSPORTS

HELLO = Sms("4790000001", "Hei")


def outcome_by(simulator, transport, **settings):
    with simulator.client(transport, **settings) as client:
        return client.send(HELLO).outcome


def outcomes(simulator):
    return [outcome_by(simulator, transport) for transport in TRANSPORTS]


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_one_interface_refuses_connections_until_it_is_healed(transport, simulator):
    address = urlsplit(simulator.url(transport))
    simulator.fail(transport, "refuse")
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection((address.hostname, address.port))
    assert outcomes(simulator).count("accepted") == 3
    simulator.heal(transport)
    assert outcome_by(simulator, transport) == "accepted"


def test_a_refusal_also_ends_the_connections_that_are_open(simulator):
    with simulator.client("soap", "xml", keep_alive=600) as client:
        client.send(HELLO)
        simulator.fail("soap", "refuse")
        assert client.send(HELLO).transport == "xml"


def test_interfaces_that_share_an_address_still_fail_alone():
    with Simulator(listen="127.0.0.1:0") as simulator:
        assert len({urlsplit(route.url).port for route in simulator.routes()}) == 2
        simulator.fail("soap", "refuse")
        assert outcomes(simulator) == ["not_sent", "accepted", "accepted", "accepted"]


def test_a_fault_can_be_counted(simulator):
    simulator.fail("xml", "504", times=2)
    assert [outcome_by(simulator, "xml") for _ in range(3)] == ["unknown", "unknown", "accepted"]


def test_healing_ends_every_fault(simulator):
    simulator.fail(None, "fault")
    simulator.fail("form", "refuse")
    simulator.heal()
    assert outcomes(simulator) == ["accepted"] * 4


@pytest.mark.parametrize("reason", ["Barred.", ""])
def test_a_number_can_be_rejected_everywhere(reason, simulator):
    simulator.reject("+47 900 00 001", reason)
    assert (outcomes(simulator), simulator.accepted) == (["rejected"] * 4, [])


def test_it_can_serve_tls():
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path("ca.pem")
    with Simulator(tls=context) as simulator:
        assert outcome_by(simulator, "soap") == "not_sent"
        assert outcome_by(simulator, "soap", ca_bundle="ca.pem") == "accepted"


def test_closing_lets_go_of_a_caller_that_it_keeps_hanging():
    before, results = set(threading.enumerate()), []
    with Simulator() as simulator:
        simulator.fail("xml", "hang")
        caller = threading.Thread(target=lambda: results.append(outcome_by(simulator, "xml")))
        caller.start()
        wait_until(lambda: simulator.accepted)
    assert wait_until(lambda: results) == ["unknown"]
    wait_until(lambda: set(threading.enumerate()) <= before)


def test_a_port_that_is_taken_is_named_and_nothing_is_left_running(simulator):
    address, before = urlsplit(simulator.url()).netloc, set(threading.enumerate())
    with pytest.raises(SettingsError, match=f"cannot listen on .*{address}"):
        Simulator(listen=address)
    assert set(threading.enumerate()) <= before


@pytest.mark.parametrize(
    ("order", "words"),
    [
        (lambda simulator: simulator.fail("smtp", "hang"), "'smtp' is not one of soap"),
        (lambda simulator: simulator.fail("soap", "explode"), "'explode' is not one of refuse"),
        (lambda simulator: simulator.fail("soap", "refuse", times=1), "cannot be counted"),
        (lambda simulator: simulator.fail("soap", "hang", times=-1), "at least 1"),
        (lambda simulator: simulator.client("smtp"), "'smtp' is not one of soap"),
        (lambda simulator: simulator.advance(-1), "only goes forward"),
        (lambda simulator: simulator.call_back("127.0.0.1"), "starts with https://"),
        (lambda simulator: Simulator(speed=0), "more than 0"),
        (lambda simulator: Simulator(listen="8080"), "a host and a port"),
    ],
)
def test_a_flawed_order_is_explained(order, words, simulator):
    with pytest.raises(SettingsError, match=words):
        order(simulator)


def test_waiting_gives_the_value_or_times_out():
    assert wait_until(iter([0, None, "ready"]).__next__) == "ready"
    with pytest.raises(TimeoutError, match="still false"):
        wait_until(list, timeout=0)


USERS_TESTS = """
import sys
import pytest

def test_the_plugin_costs_nothing_until_it_is_used():
    assert not {"spyne", "zeep"} & set(sys.modules)

@pytest.mark.parametrize("again", range(2))
def test_each_test_has_its_own(pswsoap_simulator, monkeypatch, again):
    from pswsoap import Client, Sms

    for name, value in pswsoap_simulator.environment().items():
        monkeypatch.setenv(name, value)
    with Client.from_config() as client:
        assert client.settings.routes == tuple(pswsoap_simulator.routes())
        client.send(Sms("4790000001", "Hei"))
    assert [each.text for each in pswsoap_simulator.accepted] == ["Hei"]
"""


def test_the_fixture_needs_no_setup_in_a_users_project():
    Path("test_mine.py").write_text(USERS_TESTS)
    environment = {name: value for name, value in os.environ.items() if "PYTEST" not in name}
    command = [sys.executable, "-m", "pytest", "-p", "no:hypothesispytest", "test_mine.py"]
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert done.returncode == 0, done.stdout
    assert "3 passed" in done.stdout
