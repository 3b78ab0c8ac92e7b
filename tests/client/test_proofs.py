"""Answers that look like a refusal, and which of them prove that nothing was taken."""

import pytest

from pswsoap import Receiver
from tests.client.conftest import HELLO, TO, numbered, outcomes, trail
from tests.support import stubs
from tests.support.stubs import OVER_HTTP, fault, fault_12, framed, http, then

CRASH = "Object reference not set to an instance of an object."
UNREAD = "Server was unable to read request. ---&gt; There is an error in XML document (1, 9)."
EARLY = [
    fault("VersionMismatch"),
    fault("MustUnderstand"),
    fault("ActionNotSupported"),
    fault("DestinationUnreachable"),
    fault("DeserializationFailed"),
    fault("Client", "Server did not recognize the value of HTTP Header SOAPAction: a."),
    fault("Client", UNREAD),
    fault("Server", detail="<NotTaken/>"),
    fault("Server", detail="<ExceptionDetail><NotTaken/></ExceptionDetail>"),
    fault_12("Sender", "ActionNotSupported"),
    fault_12("Sender", "DeserializationFailed"),
    fault_12("Sender", words=f"System.Web.Services.Protocols.SoapException: {UNREAD}"),
    fault_12("Sender", words="Unable to handle request without a valid action parameter."),
]
LATE = [
    fault("Client", CRASH),
    fault("Client", f"The back end said: {UNREAD}"),
    fault("Client", "The maximum message size quota has been exceeded by the back end's reply."),
    fault("Client", detail="<Inner><Value>a:ActionNotSupported</Value><LogonRefused/></Inner>"),
    fault("Client", detail="<ExceptionDetail><Inner><NotTaken/></Inner></ExceptionDetail>"),
    fault("Server", UNREAD),
    fault("InternalServiceFault"),
    fault_12("Sender", words=CRASH),
    fault_12("Sender", "Homemade"),
]


@pytest.fixture
def taken_again(stub, client):
    """Whether a message goes on to a second route after this step of the first."""

    def send(transport, step):
        spare = stub("xml")
        result = client(stub(transport, step), spare).send(HELLO)
        went_on = any(spare.batches)
        assert result.attempts[0].outcome == ("not_sent" if went_on else "unknown")
        return went_on

    return send


@pytest.mark.parametrize("status", [200, 400, 500])
@pytest.mark.parametrize("body", EARLY, ids=range(len(EARLY)))
def test_a_fault_from_before_the_operation_is_not_sent(body, status, taken_again):
    assert taken_again("soap", http(body, status))


@pytest.mark.parametrize("status", [400, 403, 500, 503])
@pytest.mark.parametrize("body", LATE, ids=range(len(LATE)))
def test_any_other_fault_is_unknown_whatever_its_status(body, status, taken_again):
    assert not taken_again("soap", http(body, status))


def test_a_400_that_may_have_been_a_fault_is_unknown(taken_again):
    assert not taken_again("soap", then(http(LATE[0], 400)[:-30], stubs.hang_up))
    assert not taken_again("soap", http(LATE[0][:-30], 400))


@pytest.mark.parametrize("transport", OVER_HTTP)
@pytest.mark.parametrize("status", [400, 401, 503])
def test_a_refusing_status_over_an_acceptance_is_unknown(transport, status, taken_again):
    assert not taken_again(transport, http(stubs.acceptance(transport, [TO]), status))


def test_a_failed_logon_over_an_acceptance_is_unknown(taken_again):
    reply = stubs.acceptance("xml", [TO]).replace(b"<LOGON>OK", b"<LOGON>FAIL")
    assert not taken_again("xml", http(reply))


def test_an_error_page_in_plain_text_is_no_rejection(taken_again):
    assert not taken_again("form", http(b"504\r\nGateway Timeout"))


def test_two_soap_results_for_three_messages_leave_all_unknown(stub, client):
    reply = stubs.soap_reply((200, "OK", "a"), (100, "Barred", ""))
    results = client(stub("soap", http(reply)), stub("xml")).send_many(numbered(3))
    assert [trail(result) for result in results] == [[("soap", "unknown")]] * 3
    assert {result.reference for result in results} == {None}


@pytest.mark.parametrize("transport", ["xml", "tcp"])
def test_xml_results_under_ids_that_are_not_ours_match_nothing(transport, stub, client):
    reply = stubs.xml_reply((0, "OK", "", "a"), (1, "FAIL", "Barred", ""), (2, "OK", "", "c"))
    results = client(stub(transport, framed(transport, reply))).send_many(numbered(3))
    assert outcomes(results) == ["unknown"] * 3


def test_our_own_endpoints_prove_that_they_took_nothing(client):
    with Receiver(on_sms=print).serve() as url:  # it takes no submissions
        result = client({"transport": "soap", "url": url}).send(HELLO)
    assert result.outcome == "not_sent"
    assert result.detail.startswith("SOAP client fault")
