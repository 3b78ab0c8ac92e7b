"""The client against every fault of the simulator, counting what the simulator took."""

import pytest

from pswsoap import Sms
from pswsoap.testing import Fault, wait_until
from tests.client.conftest import HELLO, numbered, outcomes, trail
from tests.support.stubs import TRANSPORTS

every_transport = pytest.mark.parametrize("transport", TRANSPORTS)

OUTCOMES = {
    Fault.REFUSE: "not_sent",
    Fault.UNAVAILABLE: "not_sent",
    Fault.HANG: "unknown",
    Fault.GATEWAY_TIMEOUT: "unknown",
    Fault.SERVER_FAULT: "unknown",
    Fault.CLIENT_FAULT: "unknown",
    Fault.NO_CREDIT: "rejected",
    Fault.REPORT_EARLY: "accepted",
    Fault.REPORT_TWICE: "accepted",
}


@pytest.fixture
def starting_with(simulator, closed_later):
    """A client with all four routes, the given one first."""
    return lambda first: closed_later(
        simulator.client(*sorted(TRANSPORTS, key=lambda name: name != first))
    )


@every_transport
@pytest.mark.parametrize("fault", Fault)
def test_no_fault_gives_a_second_copy(transport, fault, simulator, starting_with, request):
    if fault is Fault.HANG:
        request.getfixturevalue("impatient")
    simulator.fail(transport, fault)
    result = starting_with(transport).send(HELLO)
    assert trail(result)[0] == (transport, OUTCOMES[fault])
    if (transport, fault) == ("tcp", Fault.UNAVAILABLE):  # TCP can only say so as a failed logon
        assert (result.outcome, simulator.accepted) == ("not_sent", [])
        return
    if fault is Fault.NO_CREDIT:
        assert (result.outcome, simulator.accepted) == ("rejected", [])
        return
    (copy,) = wait_until(lambda: simulator.accepted)
    assert len(result.attempts) == (2 if OUTCOMES[fault] == "not_sent" else 1)
    assert copy.transport == result.transport
    assert result.reference == (copy.reference if result.accepted else None)


@pytest.mark.parametrize("fault", [each for each in Fault if each is not Fault.HANG])
def test_a_fault_everywhere_gives_no_second_copy_either(fault, simulator, starting_with):
    messages = numbered(3)
    simulator.fail(None, fault)
    assert outcomes(starting_with("soap").send_many(messages)) == [OUTCOMES[fault]] * 3
    taken = [] if OUTCOMES[fault] in ("not_sent", "rejected") else messages
    assert [copy.message for copy in simulator.accepted] == taken


@every_transport
def test_a_rejected_number_is_not_tried_elsewhere(transport, simulator, starting_with):
    simulator.reject("4790000002", "Barred.", transport)
    results = starting_with(transport).send_many(numbered(3))
    assert outcomes(results) == ["accepted", "rejected", "accepted"]
    assert results[1].detail.endswith("Barred.")
    assert [copy.to for copy in simulator.accepted] == ["4790000001", "4790000003"]


@every_transport
def test_a_wrong_password_is_tried_once(transport, simulator, client):
    result = client(*simulator.routes(transport, "xml")).send(HELLO)
    assert trail(result) == [(transport, "not_sent")]
    assert result.detail.startswith("the gateway refused the credentials")


def test_a_charge_is_not_resent_even_when_the_caller_risks_copies(simulator, starting_with):
    simulator.fail("soap", Fault.GATEWAY_TIMEOUT)
    charge = Sms(HELLO.to, "Billett", sender="26112", tariff=5000)
    assert starting_with("soap").send(charge, resend_unknown=True).outcome == "unknown"
    assert len(simulator.accepted) == 1


def test_resending_the_unknown_does_give_a_second_copy(simulator, starting_with):
    simulator.fail("soap", Fault.GATEWAY_TIMEOUT)
    assert starting_with("soap").send(HELLO, resend_unknown=True).accepted
    assert [copy.transport for copy in simulator.accepted] == ["soap", "xml"]
