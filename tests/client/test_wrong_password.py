"""A wrong password that the gateway answers as it would a bad message, or a crash."""

import pytest

from tests.client.conftest import HELLO, numbered, outcomes, trail
from tests.support import stubs
from tests.support.stubs import REFUSED_LOGON, accept, fault, framed, http

FAULT = http(fault("Client", "Object reference not set"), 500)
REJECTION = http(stubs.rejection("soap", "No."))


@pytest.fixture
def refuser(stub):
    return lambda transport="xml": stub(transport, framed(transport, REFUSED_LOGON))


def carried(server):
    return [len(batch) for batch in server.batches]


@pytest.mark.parametrize(
    ("transport", "reply"),
    [("soap", FAULT), ("soap", REJECTION), ("form", http(b"1\r\nFAIL"))],
    ids=["fault", "rejection", "form"],
)
def test_it_is_not_sent_when_xml_refuses_the_logon(transport, reply, stub, refuser, client):
    results = client(stub(transport, reply), refuser(), batch_size=2).send_many(numbered(5))
    assert outcomes(results) == ["not_sent"] * 5
    assert {each.outcome for result in results for each in result.attempts} == {"not_sent"}
    assert all("the gateway refused the credentials" in result.detail for result in results)


def test_a_server_fault_is_not_put_down_to_the_logon(stub, refuser, client):
    sender = client(stub("soap", http(fault("Server"), 500)), refuser())
    assert sender.send(HELLO).outcome == "unknown"


def test_an_earlier_unknown_is_not_undone_with_the_fault(stub, refuser, client):
    sender = client(stub("form", http(status=504)), stub("soap", FAULT), refuser())
    assert sender.send(HELLO, resend_unknown=True).outcome == "unknown"


@pytest.mark.parametrize(("reply", "outcome"), [(FAULT, "unknown"), (REJECTION, "rejected")])
def test_an_accepted_message_disproves_it(reply, outcome, stub, refuser, client):
    xml = refuser()
    results = client(stub("soap", reply, accept), xml, batch_size=1).send_many(numbered(2))
    assert (outcomes(results), xml.requests) == ([outcome, "accepted"], [])


def test_a_route_that_logs_on_disproves_it(stub, refuser, client):
    assert client(stub("soap", FAULT), refuser(), stub("xml")).send(HELLO).outcome == "unknown"


@pytest.mark.parametrize("transport", ["xml", "tcp"])
def test_an_unavailable_host_does_not_prove_it(transport, simulator):
    simulator.fail("soap", "client-fault")
    simulator.fail(transport, "unavailable")
    with simulator.client("soap", transport) as sender:
        assert sender.send(HELLO).outcome == "unknown"
    assert len(simulator.accepted) == 1


def test_the_released_versions_refusal_is_understood(stub, client):
    refusal = fault("Client", "Wrong.", '<LogonRefused xmlns="urn:pswsoap"/>')
    result = client(stub("soap", http(refusal, 500)), stub("xml")).send(HELLO)
    assert trail(result) == [("soap", "not_sent")]


# With SOAP alone


@pytest.mark.parametrize("code", ["Client", "InternalServiceFault"])
def test_only_the_first_batch_is_lost(code, stub, client):
    server = stub("soap", http(fault(code), 500))
    sender = client(server, batch_size=2)
    assert outcomes(sender.send_many(numbered(50))) == ["unknown"] * 2 + ["not_sent"] * 48
    assert outcomes(sender.send_many(numbered(50))) == ["not_sent"] * 50
    assert carried(server) == [2, 0, 0, 0]
    assert "the password may be wrong" in sender.health()[0].last_error


def test_sending_goes_on_at_once_when_an_empty_request_passes(stub, client):
    server = stub("soap", FAULT, FAULT, accept)
    sender = client(server)
    assert outcomes([sender.send(HELLO), sender.send(HELLO)]) == ["unknown", "not_sent"]
    assert outcomes(sender.send_many(numbered(5))) == ["accepted"] * 5
    assert carried(server) == [1, 0, 0, 1, 4]


def test_a_host_that_faults_on_every_empty_request_is_not_given_up(stub, client, clock):
    def needs_messages(server, sock, request):
        return accept(server, sock, request) if request.receivers else FAULT

    sender = client(stub("soap", FAULT, needs_messages))
    assert outcomes([sender.send(HELLO), sender.send(HELLO)]) == ["unknown", "not_sent"]
    clock.skip(31)
    assert outcomes(sender.send_many(numbered(5))) == ["accepted"] * 5


def test_a_host_that_passes_every_empty_request_is_not_believed_for_long(stub, client):
    def faults_on_messages(server, sock, request):
        return FAULT if request.receivers else accept(server, sock, request)

    sender = client(stub("soap", faults_on_messages), batch_size=2)
    results = [result for _ in range(5) for result in sender.send_many(numbered(10))]
    assert outcomes(results) == ["unknown"] * 4 + ["not_sent"] * 46


def test_messages_are_risked_ever_more_seldom(stub, client, clock):
    server = stub("soap", FAULT)
    sender = client(server)
    sender.send(HELLO)
    for _ in range(60):
        clock.skip(61)
        sender.send_many(numbered(10))
    assert list(filter(None, carried(server))) == [1] * 8


def test_the_empty_request_is_not_announced_as_sending(stub, client, mocker):
    sender, hook = client(stub("soap", FAULT)), mocker.Mock(return_value=True)
    sender.send(HELLO)
    assert outcomes(sender.send_many([HELLO], before_sending=hook)) == ["not_sent"]
    hook.assert_not_called()
