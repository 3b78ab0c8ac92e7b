"""Reports and replies, their retries, and the backup."""

from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta

import pytest

from pswsoap import IncomingMms, IncomingSms, Mms, Part, Receiver, SettingsError, Sms
from pswsoap.testing import Simulator, wait_until
from tests.support import stubs
from tests.support.stubs import Stub, http

every_protocol = pytest.mark.parametrize("protocol", ["soap", "xml", "tcp", "form", "form-get"])

TO = "4790000001"
MMS = Mms.from_files(TO, [Part("a.gif", b"GIF89a")])
DOWN = http(status=503)


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def serve(stack):
    """Start a receiver that passes every event to a function, and give its URL."""

    def serve(protocol, handler, **options):
        receiver = Receiver(on_sms=handler, on_mms=handler, on_report=handler, **options)
        return stack.enter_context(receiver.serve_tcp() if protocol == "tcp" else receiver.serve())

    return serve


@pytest.fixture
def events(simulator, serve):
    events = []
    simulator.call_back(serve("soap", events.append))
    return events


def send(simulator, message, transport="soap"):
    with simulator.client(transport) as client:
        return client.send(message)


def settled(simulator):
    """Callbacks go in order, so once a last one is through, all that were due have been made."""
    mark = IncomingSms(sender=TO, receiver="26112", text=f"mark {len(simulator.acknowledged)}")
    simulator.push(mark)
    wait_until(lambda: mark in simulator.acknowledged)


def reports(events):
    return [(each.reference, each.state) for each in events if each.kind == "report"]


@every_protocol
def test_a_report_and_a_reply_come_back(protocol, simulator, serve):
    events = []
    simulator.call_back(serve(protocol, events.append), protocol)
    result = send(simulator, Sms(TO, "Kommer du?", sender="02200"))
    simulator.reply("+47 900 00 001", "Ja, blåbær 😀")
    wait_until(lambda: len(simulator.acknowledged) == 2)
    report, reply = events
    assert (report.reference, report.receiver, report.state) == (result.reference, TO, "DELIVRD")
    assert (reply.sender, reply.receiver, reply.text) == (TO, "02200", "Ja, blåbær 😀")


def test_an_mms_is_reported_as_retrieved(simulator, events):
    result = send(simulator, MMS)
    assert reports(wait_until(lambda: events)) == [(result.reference, "RETRIEV")]


def test_reports_follow_the_receipt_and_the_state_that_was_set(simulator, events):
    simulator.report("4790000002", None)
    simulator.report("4790000003", "BARRED")
    send(simulator, Sms(TO, "Hei", receipt=False))
    send(simulator, Sms("4790000002", "Hei"))
    barred = send(simulator, Sms("4790000003", "Hei"))
    settled(simulator)
    assert reports(events) == [(barred.reference, "BARRED")]


@pytest.mark.parametrize("transport", stubs.TRANSPORTS)
def test_an_early_report_is_in_before_the_reply(transport, simulator, events):
    simulator.fail(transport, "report-early")
    result = send(simulator, Sms(TO, "Hei"), transport)
    assert reports(simulator.acknowledged) == [(result.reference, "DELIVRD")]


def test_a_report_can_come_twice(simulator, events):
    simulator.fail("soap", "report-twice")
    result = send(simulator, Sms(TO, "Hei"))
    settled(simulator)
    assert reports(events) == [(result.reference, "DELIVRD")] * 2


def test_a_message_whose_reply_was_lost_is_still_reported(simulator, events):
    simulator.fail("soap", "504")
    assert send(simulator, Sms(TO, "Hei")).outcome == "unknown"
    assert reports(wait_until(lambda: events)) == [(simulator.accepted[0].reference, "DELIVRD")]


def test_a_name_is_answered_at_the_short_code(serve):
    events = []
    with Simulator(auto_reply="Takk") as simulator:
        simulator.call_back(serve("soap", events.append))
        send(simulator, Sms(TO, "Hei", sender="Acme", receipt=False))
        (reply,) = wait_until(lambda: events)
    assert (reply.sender, reply.receiver, reply.text) == (TO, "26112", "Takk")


def test_callbacks_can_log_on(simulator, serve):
    events, logon = [], {"username": "gateway", "password": "secret"}
    simulator.call_back(serve("soap", events.append, **logon), **logon)
    simulator.reply(TO, "Hei")
    assert wait_until(lambda: events)[0].text == "Hei"


def test_retries_follow_the_gateways_scheme(simulator, stack):
    def take_only_marks(server, sock, request):
        return http() if b"mark" in request.body else DOWN

    def tries():
        settled(simulator)
        return sum(b"TXT=Hei" in request.body for request in server.requests)

    server = stack.enter_context(closing(Stub("form", take_only_marks)))
    simulator.call_back(server.url, "form")
    simulator.reply(TO, "Hei")
    simulator.advance(15)
    for so_far, minutes in enumerate([1, 5, 10, 60, 120, 300], 1):
        simulator.advance(minutes * 60 - 55)
        assert (tries(), simulator.abandoned) == (so_far, [])
        simulator.advance(55)
        assert tries() == so_far + 1
    assert [event.text for event in simulator.abandoned] == ["Hei"]


def test_one_jump_of_the_clock_spans_every_retry(simulator, stack):
    server = stack.enter_context(closing(Stub("form", DOWN)))
    simulator.call_back(server.url, "form")
    send(simulator, Sms(TO, "Hei", deliver_at=datetime.now(UTC) + timedelta(hours=1)))
    simulator.advance(10 * 3_600)
    wait_until(lambda: simulator.abandoned)
    assert len(server.requests) == 7
    assert len({request.headers["pswsoap-event-id"] for request in server.requests}) == 1


@every_protocol
def test_a_sped_up_clock_retries_until_the_backup_takes_it(protocol, serve):
    calls = []

    def handler(name):
        def handle(event):
            calls.append(name)
            if len(calls) < 6:
                raise RuntimeError("not yet")

        return handle

    main, backup = serve(protocol, handler("main")), serve(protocol, handler("backup"))
    with Simulator(speed=100_000) as simulator:
        simulator.call_back(main, protocol, backup_url=backup)
        simulator.reply(TO, "Hei")
        wait_until(lambda: simulator.acknowledged)
    assert calls == ["main", "backup"] * 3


def test_an_event_that_the_protocol_cannot_carry_is_given_up_at_once(simulator, serve):
    simulator.call_back(serve("form", print), "form")
    event = IncomingMms(sender=TO, receiver="26112", data=MMS.data)
    simulator.push(event)
    assert wait_until(lambda: simulator.abandoned) == [event]


def test_a_reply_needs_somewhere_to_go(simulator):
    with pytest.raises(SettingsError, match="call_back"):
        simulator.reply(TO, "Hei")


@pytest.mark.parametrize("protocol", ["form", "form-get"])
def test_only_200_acknowledges_a_form(simulator, stub, protocol):
    partner = stub("form", http(status=202), http(status=204), http())
    simulator.call_back(partner.url, protocol)
    simulator.reply(TO, "Ja")
    simulator.advance(3600)
    wait_until(lambda: simulator.acknowledged)
    assert len(partner.requests) == 3
