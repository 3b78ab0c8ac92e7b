"""Under a library that mocks requests, nothing leaves, and the mock's answer is the outcome."""

import asyncio
from types import SimpleNamespace

import pytest
import requests
import requests_mock
import responses

from pswsoap import AsyncClient, Client
from tests.client.conftest import HELLO, TO, trail
from tests.support import stubs


@pytest.fixture(params=["requests-mock", "responses"])
def mock(request):
    """`answer(url, …)` takes a body or an exception. `let_through(url)` ends the mocking there."""
    if request.param == "responses":
        with responses.RequestsMock() as mock:
            yield SimpleNamespace(
                answer=lambda url, body, status=200: mock.post(url, body=body, status=status),
                let_through=mock.add_passthru,
            )
        return

    def answer(url, body, status=200):
        is_error = isinstance(body, Exception)
        mock.post(url, **{"exc": body} if is_error else {"content": body, "status_code": status})

    with requests_mock.Mocker() as mock:
        yield SimpleNamespace(answer=answer, let_through=lambda url: mock.post(url, real_http=True))


@pytest.fixture(params=["Client", "AsyncClient"])
def send(request):
    async def send_async(routes, options):
        async with AsyncClient("acme", "secret", routes=routes) as client:
            return await client.send_many([HELLO], **options)

    def send(*hosts, **options):
        routes = [host.route for host in hosts]
        if request.param == "AsyncClient":
            return asyncio.run(send_async(routes, options))[0]
        with Client("acme", "secret", routes=routes) as client:
            return client.send_many([HELLO], **options)[0]

    return send


def test_no_route_gets_past_a_mock_that_knows_none(mock, send, stub):
    hosts = [stub(transport) for transport in stubs.TRANSPORTS]
    assert trail(send(*hosts)) == [(transport, "not_sent") for transport in stubs.TRANSPORTS]
    assert [host.sockets for host in hosts] == [[]] * 4


@pytest.mark.parametrize("transport", stubs.TRANSPORTS)
def test_the_mock_can_accept(mock, send, stub, transport):
    host, asked = stub(transport), []
    mock.answer(host.url, stubs.acceptance(transport, [TO]).split(b"\r\n\r\n", 1)[-1])
    assert send(host, before_sending=lambda indexes: not asked.append(indexes)).accepted
    assert (host.sockets, asked) == ([], [[0]])


@pytest.mark.parametrize(
    ("answer", "outcome"),
    [
        ((b"", 503), "not_sent"),
        ((b"", 504), "unknown"),
        ((b"", 200), "unknown"),
        ((requests.ConnectTimeout(),), "not_sent"),
        ((requests.ConnectionError("down"),), "not_sent"),
        ((requests.exceptions.SSLError("bad"),), "not_sent"),
        ((requests.ReadTimeout(),), "unknown"),
        ((requests.Timeout(),), "unknown"),
        ((ConnectionResetError(),), "unknown"),
    ],
    ids=repr,
)
def test_a_mocked_failure_has_the_outcome_of_a_real_one(mock, send, stub, answer, outcome):
    host = stub("xml")
    mock.answer(host.url, *answer)
    assert (send(host).outcome, host.sockets) == (outcome, [])


@pytest.mark.parametrize("transport", ["soap", "tcp"])
def test_the_mock_can_let_a_request_through(mock, send, stub, transport):
    host = stub(transport)
    mock.let_through(host.url)
    assert (send(host).accepted, host.batches) == (True, [[TO]])
