"""`Client.is_reachable`, which tells that an outage is over."""

from pswsoap import Client, Sms
from tests.support.stubs import fault, http


def test_a_route_that_answers_again_rests_no_longer_and_no_message_is_sent(simulator):
    with simulator.client("soap", "xml", rest_after=1) as client:
        simulator.fail(None, "refuse")
        assert client.send(Sms("4790000001", "hei")).outcome == "not_sent"
        assert not client.is_reachable()
        simulator.heal("xml")
        assert client.is_reachable()
        assert [each.resting for each in client.health()] == [True, False]
    assert simulator.accepted == []


def test_a_wrong_password_is_found_behind_a_soap_fault(simulator):
    with Client("demo", "wrong", routes=simulator.routes("soap", "xml")) as client:
        assert not client.is_reachable()


def test_a_soap_fault_is_an_answer(stub):
    with Client("a", "b", routes=[stub("soap", http(fault("Server"), 500)).route]) as client:
        assert client.is_reachable()
