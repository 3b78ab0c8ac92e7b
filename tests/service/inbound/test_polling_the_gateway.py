"""The service polls the simulator, and gateways that answer in literal bytes."""

import base64
import json
from contextlib import closing

import pytest
from typer.testing import CliRunner

from pswsoap.cli import app
from pswsoap.demo import sandbox
from pswsoap.errors import SettingsError
from pswsoap.service import threads
from pswsoap.settings import Settings, loading
from pswsoap.store import inbox, views
from pswsoap.store.database import Database, StoreUnavailable, simulation
from tests.support import commands
from tests.support.harness import Relay, reports
from tests.support.relay import ANNA, wait_until
from tests.support.stubs import envelope, fault, hang, http

JSON = "application/json"
EMPTY = http(b'{"statusCode": 404, "message": "No messages"}', 404, JSON)
TAKEN = http(status=204)
MESSAGE = {
    "sender": ANNA,
    "receiver": "26112",
    "text": "Blåbær",
    "operatorTimestamp": "2024-05-17T08:00:00.123",
    "reference": "A/1",
}


def item(**changes):
    return http(json.dumps({**MESSAGE, **changes}, ensure_ascii=False).encode(), 200, JSON)


def soap_result(operation, content):
    response = f'<{operation}Response xmlns="http://pswin.com/SOAP/Poll"><{operation}Result>'
    return http(envelope(f"{response}{content}</{operation}Result></{operation}Response>"))


@pytest.fixture
def polling(start, simulator):
    def polling(url=None, protocol="rest", idle_seconds=0.02, gateway=None, **changes):
        url = url or simulator.poll_url(protocol)
        poll = {"protocol": protocol, "url": url, "idle_seconds": idle_seconds}
        erp = {"receives": ["26112"], "opt_out": True}
        relay = start(gateway={"poll": poll, **(gateway or {})}, erp=erp, **changes)
        simulator.keep_for_polling()
        return relay

    return polling


@pytest.fixture
def scripted(stub):
    """A REST gateway that gives these answers to polls for messages, and then is empty."""

    def scripted(*answers, acknowledgement=TAKEN):
        left = list(answers)

        def answer(stub, sock, request):
            if request.line.startswith("PUT"):
                return acknowledgement
            return left.pop(0) if left and "/mo/" in request.line else EMPTY

        return stub("xml", answer)

    return scripted


def calls(gateway, start):
    return [each.line.split()[1] for each in gateway.requests if each.line.startswith(start)]


def polls(relay, outcome, queue="messages"):
    return relay.metric("polls_total", queue=queue, outcome=outcome) or 0


@pytest.mark.parametrize("protocol", ["rest", "soap"])
def test_reports_and_replies_take_the_way_of_callbacks(polling, simulator, erp, protocol):
    relay = polling(protocol=protocol)
    reference = relay.send()
    assert reports(erp, 1) == [(reference, "DELIVRD")]
    for text in ("Blåbær & <fløte>\r\n", "Ja", "Ja", "STOPP"):
        simulator.reply(ANNA, text, to="26112")
    assert [each["TXT"] for each in erp.taken(5)[1:]] == [
        "Blåbær & <fløte>\r\n",
        "Ja",
        "Ja",
        "STOPP",
    ]
    wait_until(lambda: len(simulator.acknowledged) == 5)
    assert {each.source for each in relay.inbox()} == {"poll"}
    relay.reaches(relay.send(), "suppressed")


def test_an_item_that_comes_twice_is_stored_once_and_acknowledged_twice(polling, scripted):
    gateway = scripted(item(), item(), item(reference="2"), acknowledgement=http(status=500))
    relay = polling(gateway.url)
    wait_until(lambda: len(calls(gateway, "PUT")) == 3)

    path = "/api/output/rest/mo/gateway/demo"
    assert calls(gateway, "PUT") == [f"{path}/ack/A%2F1"] * 2 + [f"{path}/ack/2"]
    assert calls(gateway, "POST")[0] == f"{path}?ackrequired=true"
    assert base64.b64decode(gateway.requests[0].headers["authorization"][6:]) == b"demo:demo"
    first, _ = (each.event for each in relay.inbox())
    assert (first.text, first.sent_at.isoformat()) == ("Blåbær", "2024-05-17T10:00:00+02:00")


def test_nothing_is_acknowledged_until_it_is_stored(polling, scripted, monkeypatch):
    def refuse(*arguments):
        raise StoreUnavailable("the disk is full")

    gateway = scripted(item(text="first"), item(text="second", reference="2"))
    with monkeypatch.context() as outage:
        outage.setattr(inbox, "store", refuse)
        relay = polling(gateway.url)
        wait_until(lambda: polls(relay, "failed") >= 2)
        assert not calls(gateway, "PUT")
    wait_until(lambda: len(calls(gateway, "PUT")) == 2)
    assert [each.event.text for each in relay.inbox()] == ["first", "second"]


def test_what_cannot_be_read_is_kept_and_left_with_the_gateway_when_there_is_no_room(
    polling, scripted, monkeypatch
):
    monkeypatch.setattr("pswsoap.store.inbox.intake.UNREADABLE_KEPT", 2)
    odd = [item(text=["Hei"], reference=key) for key in "12"]
    gateway = scripted(http(b"<html>Welcome", 200, "text/html"), *odd, item())
    relay = polling(gateway.url)
    wait_until(lambda: polls(relay, "stored"))
    assert [path.rpartition("/")[2] for path in calls(gateway, "PUT")] == ["1", "A%2F1"]
    assert relay.read(views.gauges, 0).unreadable == 2


def test_it_polls_at_once_after_an_item_and_waits_after_none(polling, scripted):
    gateway = scripted(*(item(reference=str(n)) for n in range(3)))
    relay = polling(gateway.url, idle_seconds=600)
    wait_until(lambda: polls(relay, "empty"))
    relay.close()
    queues = [path.split("/")[4] for path in calls(gateway, "POST")]
    assert sorted(queues) == ["dr", "mo", "mo", "mo", "mo"]


def test_it_waits_as_long_as_the_gateway_asks(polling, scripted):
    gateway = scripted(http(status=429, Retry_After=600), item())
    relay = polling(gateway.url)
    wait_until(lambda: polls(relay, "empty", "reports") >= 5)
    assert len(calls(gateway, "POST /api/output/rest/mo")) == 1


def test_by_soap_an_unknown_code_is_an_empty_queue(polling, stub, caplog):
    message = soap_result(
        "FetchNextMessage",
        "<StatusCode>200</StatusCode><MessageID>7</MessageID>"
        "<MessageTimestamp>some day</MessageTimestamp>"
        f"<SMSMessage><SenderNumber>{ANNA}</SenderNumber><Text>Hei</Text></SMSMessage>",
    )
    acknowledged = soap_result("AcknowledgeMessage", "<StatusCode>210</StatusCode>")
    empty = soap_result("FetchNextMessage", "<StatusCode>100</StatusCode>")
    gateway = stub("soap", message, acknowledged, empty)
    relay = polling(gateway.url, "soap")
    wait_until(lambda: polls(relay, "empty") >= 2)

    fetch, acknowledgement, *_ = gateway.requests
    assert fetch.headers["soapaction"] == '"http://pswin.com/SOAP/Poll/FetchNextMessage"'
    assert b"<ackRequired>true<" in fetch.body
    assert b"<messageId>7<" in acknowledgement.body
    assert [each.event.text for each in relay.inbox()] == ["Hei"]
    assert caplog.text.count("empty queue: StatusCode 100") == 1


@pytest.mark.parametrize(
    ("protocol", "answer", "words"),
    [
        ("rest", http(b'{"message": "Not demo"}', 401, JSON), "HTTP 401 Not ***"),
        ("rest", http(b"<html>Not found", 404, "text/html"), "HTTP 404"),
        ("soap", http(fault("Server", "Down"), 500), "SOAP server fault: Down"),
        ("soap", soap_result("FetchNextMessage", "<StatusCode>500</StatusCode>"), "StatusCode 500"),
    ],
)
def test_trouble_shows_in_the_log_the_metrics_and_the_console(
    polling, stub, caplog, protocol, answer, words
):
    relay = polling(stub("soap", answer).url, protocol, console={"password": "console"})
    wait_until(lambda: relay.metric("poll_failing", queue="messages"))
    assert f"Polling the gateway for messages fails: {words}" in caplog.text
    assert words in relay.get("/console", auth=("admin", "console")).text
    assert relay.get("/healthz").ok  # a restart would not help


def test_a_poll_that_never_ends_fails_the_health_check(polling, stub):
    gateway = stub("xml", hang)
    polling(gateway.url)
    wait_until(lambda: gateway.requests)
    assert "The gateway poll job has stalled." in threads.troubles(patience=0)


def test_one_node_polls_and_another_takes_over(polling, simulator, store_url):
    first = polling(store={"url": store_url})
    wait_until(lambda: polls(first, "empty"))
    second, seen = polling(store={"url": store_url}), polls(first, "empty")
    wait_until(lambda: polls(first, "empty") > seen + 3)
    assert not polls(second, "empty")
    first.close()
    simulator.reply(ANNA, "Hei")
    wait_until(lambda: polls(second, "stored"))
    assert len(second.inbox()) == 1


@pytest.mark.parametrize("protocol", ["rest", "soap"])
def test_check_tries_the_logon_and_takes_no_item(simulator, protocol):
    simulator.keep_for_polling()
    simulator.reply(ANNA, "Hei")
    poll = {"protocol": protocol, "url": simulator.poll_url(protocol)}
    gateway = commands.gateway_section(simulator, "xml", poll=poll)
    for password, status, logon in (("demo", 0, "ok"), ("wrong", 1, "refused")):
        commands.write_config(gateway={**gateway, "password": password})
        done = CliRunner().invoke(app, ["check", "--json"])
        row = json.loads(done.stdout.splitlines()[-1])
        assert (done.exit_code, row["transport"], row["logon"]) == (status, "poll", logon)
    with closing(Relay({"gateway": gateway, "server": {"listen": "127.0.0.1:0"}})) as relay:
        wait_until(lambda: polls(relay, "stored") or polls(relay, "empty"))
        assert polls(relay, "stored") == 1


def test_the_sandbox_polls_its_own_simulator_and_never_the_gateway(stub):
    real = stub("xml", EMPTY)
    poll = {"url": real.url, "idle_seconds": 0.02}
    sections = {"gateway": {"poll": poll}, "server": {"listen": "127.0.0.1:0"}}
    with sandbox.running(loading.build(Settings, sections)) as (service, simulator):
        simulator.reply(ANNA, "Hei")
        (stored,) = wait_until(lambda: service.database.read(views.find_events, 10))
    assert (stored.source, real.requests) == ("poll", [])


def test_a_simulated_store_is_not_filled_from_a_real_gateway(polling):
    with Database("sqlite:///pswsoap.db") as database:
        database.write(simulation.mark_simulated)
    with pytest.raises(SettingsError, match="--simulate"):
        polling("https://gateway.invalid/")
