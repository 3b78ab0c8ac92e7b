"""Failover, rests, pacing, and the questions that send no message."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from pswsoap import (
    Client,
    InvalidMessage,
    LogonRefused,
    Mms,
    NotSent,
    Part,
    SettingsError,
    Sms,
    WapPush,
)
from pswsoap.testing import wait_until
from tests.client.conftest import HELLO, TO, numbered, outcomes, trail
from tests.support import stubs
from tests.support.stubs import TRANSPORTS, accept, http

DOWN, SWALLOW = http(status=503), http(status=504)


def transports(sender, count):
    return [sender.send(HELLO).transport for _ in range(count)]


def test_the_default_routes_are_all_https_with_soap_first():
    routes = Client("acme", "secret").settings.routes
    assert [(route.transport, route.url) for route in routes] == [
        ("soap", "https://soap.pswin.com/"),
        ("xml", "https://xml.pswin.com/"),
        ("xml", "https://xml2.pswin.com/"),
        ("form", "https://simple.pswin.com/"),
        ("form", "https://simple2.pswin.com/"),
    ]
    assert routes[0].mms_url == "https://secure.pswin.com/SOAP/MMS.asmx"
    assert routes[-1].rate == 1


def test_routes_are_tried_in_order_and_each_attempt_is_listed(stub, refusing, client):
    routes = stub("soap", DOWN), stub("xml", http(status=404)), refusing("tcp"), stub("form")
    result = client(*routes).send(HELLO)
    assert [attempt.url for attempt in result.attempts] == [route.url for route in routes]
    assert outcomes(result.attempts) == ["not_sent"] * 3 + ["accepted"]


def test_when_every_route_fails_each_reason_is_given(stub, refusing, client):
    result = client(stub("soap", DOWN), refusing("xml")).send(HELLO)
    assert result.outcome == "not_sent"
    assert result.detail == "soap: HTTP 503; xml: no connection: Connection refused"


def test_the_caller_may_risk_a_second_copy(stub, client):
    result = client(stub("soap", SWALLOW), stub("xml")).send(HELLO, resend_unknown=True)
    assert trail(result) == [("soap", "unknown"), ("xml", "accepted")]
    assert (result.outcome, result.reference) == ("accepted", f"ref-{TO}")


@pytest.mark.parametrize("later", [DOWN, http(stubs.rejection("xml", "No"))], ids=["down", "no"])
def test_no_later_failure_undoes_an_unknown(later, stub, client):
    result = client(stub("soap", SWALLOW), stub("xml", later)).send(HELLO, resend_unknown=True)
    assert (result.outcome, result.transport, len(result.attempts)) == ("unknown", "soap", 2)


@pytest.mark.parametrize(
    ("options", "skipped", "on_the_wire"),
    [
        ({"flash": True}, "soap", b"<CLASS>0</CLASS>"),
        ({"replace": 3}, "soap", b"<REPLACE>3</REPLACE>"),
        ({"age_limit": 18}, "soap", b"<AGELIMIT>18</AGELIMIT>"),
        ({"ttl": 5}, "form", b"<TTL>5</TTL>"),
        ({"cpa_tag": "Bok"}, "form", b"<CPATAG>Bok</CPATAG>"),
    ],
)
def test_a_route_that_cannot_carry_a_field_is_skipped(options, skipped, on_the_wire, stub, client):
    first, second = stub(skipped), stub("xml")
    results = client(first, second).send_many([Sms(TO, "Hei", **options), HELLO])
    assert [trail(each) for each in results] == [[("xml", "accepted")], [(skipped, "accepted")]]
    assert on_the_wire in second.requests[0].body


def test_a_field_is_not_dropped_to_reach_a_route_that_is_up(stub, refusing, client):
    soap = stub("soap")
    result = client(refusing("xml"), soap).send(Sms(TO, "Hei", flash=True))
    assert (result.outcome, soap.sockets) == ("not_sent", [])


def test_if_no_route_fits_the_field_is_named_and_the_rest_goes(stub, client):
    sender, flash = client(stub("soap")), Sms(TO, "Hei", flash=True)
    unfit, plain = sender.send_many([flash, HELLO])
    assert (unfit.outcome, unfit.attempts, plain.outcome) == ("rejected", (), "accepted")
    assert unfit.detail == "flash: soap cannot carry flash; add a route by xml or form"
    with pytest.raises(InvalidMessage, match="flash"):
        sender.require_route(flash)


def test_a_kind_that_no_route_carries_is_named(stub, client):
    result = client(stub("xml")).send(WapPush(TO, "https://example.com/"))
    assert "xml cannot carry wap_push" in result.detail


# Rests


def test_a_route_that_keeps_failing_rests_and_comes_back(stub, client, clock):
    soap = stub("soap", DOWN, DOWN, DOWN, accept)
    sender = client(soap, stub("xml"))
    assert (transports(sender, 5), len(soap.requests)) == (["xml"] * 5, 3)
    health = sender.health()[0]
    assert (health.resting, health.failures, health.last_error) == (True, 3, "HTTP 503")
    clock.skip(31)
    assert transports(sender, 2) == ["soap", "soap"]
    assert (sender.health()[0].resting, sender.health()[0].failures) == (False, 0)


def test_only_failures_in_a_row_count(stub, client):
    rejection = http(stubs.rejection("soap", "No"))
    sender = client(stub("soap", DOWN, DOWN, rejection, DOWN, DOWN, accept), stub("xml"))
    assert transports(sender, 6) == ["xml", "xml", "soap", "xml", "xml", "soap"]


def test_one_hang_is_enough_for_a_rest(stub, client, impatient):
    soap = stub("soap", stubs.hang)
    results = client(soap, stub("xml"), batch_size=1).send_many(numbered(2))
    assert [result.transport for result in results] == ["soap", "xml"]


def test_each_failed_trial_doubles_the_rest_up_to_ten_times(stub, client, clock):
    sender = client(stub("soap", DOWN), stub("xml"), rest_after=1, rest_seconds=100)
    for rest in (100, 200, 400, 800, 1_000, 1_000):
        assert len(sender.send(HELLO).attempts) == 2
        clock.skip(rest - 40)
        assert sender.health()[0].resting
        clock.skip(41)


def test_one_outage_is_one_rest_however_many_requests_it_meets(stub, client, clock):
    together = threading.Barrier(6, timeout=20)

    def down_for_all(*arguments):
        together.wait()
        return DOWN

    sender = client(stub("soap", down_for_all), rest_after=1)
    with ThreadPoolExecutor(6) as pool:
        assert set(outcomes(pool.map(sender.send, numbered(6)))) == {"not_sent"}
    clock.skip(31)
    assert not sender.health()[0].resting


def test_others_keep_away_while_a_rested_route_is_on_trial(stub, client, clock):
    release = threading.Event()

    def slowly(*arguments):
        release.wait(20)
        return accept(*arguments)

    soap = stub("soap", DOWN, slowly)
    sender = client(soap, stub("xml"), rest_after=1)
    sender.send(HELLO)
    clock.skip(31)
    with ThreadPoolExecutor(1) as pool:
        trial = pool.submit(sender.send, HELLO)
        wait_until(lambda: len(soap.requests) == 2)
        assert sender.send(HELLO).transport == "xml"
        release.set()
    assert trial.result().transport == "soap"


def test_a_resting_route_is_still_tried_when_it_is_the_only_one(stub, client):
    sender = client(stub("xml", SWALLOW, accept), rest_after=1)
    assert outcomes([sender.send(HELLO), sender.send(HELLO)]) == ["unknown", "accepted"]


def test_a_resting_route_that_swallows_is_no_fallback(stub, client):
    soap = stub("soap", SWALLOW)
    sender = client(soap, stub("xml", DOWN), rest_after=1)
    results = [sender.send(HELLO) for _ in range(3)]
    assert outcomes(results) == ["unknown", "not_sent", "not_sent"]
    assert results[-1].detail == "xml: HTTP 503; soap: circuit open after HTTP 504"


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_a_long_list_is_not_fed_to_a_route_that_hangs(transport, stub, client, impatient):
    sender = client(stub(transport, stubs.hang), batch_size=1)
    results = sender.send_many(numbered(50))
    assert outcomes(results) == ["unknown"] * 2 + ["not_sent"] * 48
    assert results[-1].detail == f"{transport}: circuit open after no whole reply within 30 seconds"


def test_a_long_list_outlasts_a_harmless_outage(stub, client):
    results = client(stub("xml", *[DOWN] * 6, accept), batch_size=1).send_many(numbered(8))
    assert outcomes(results) == ["not_sent"] * 6 + ["accepted"] * 2


def test_an_mms_host_rests_by_itself(stub, client):
    mms, host = Mms.from_files(TO, [Part("a.gif", b"GIF89a")]), stub("soap", SWALLOW)
    sender = client({**stub("soap").route, "mms_url": host.url}, stub("xml"), rest_after=1)
    results = [sender.send(message) for message in (mms, HELLO, mms)]
    assert [result.transport for result in results] == ["soap", "soap", "xml"]
    assert results[0].attempts[0].url == host.url


# Forms


@pytest.fixture
def waits(mocker):
    """Stop the forms' clock, and collect how long each request waited for its turn."""
    waits, clock = [], mocker.patch("pswsoap.providers.pswincom.form.time")
    clock.monotonic.return_value = 1_000.0
    clock.sleep.side_effect = waits.append
    return waits


def test_forms_go_one_a_second_across_threads(stub, client, waits):
    server = stub("form")
    sender = client({"transport": "form", "url": server.url})
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(sender.send_many, [numbered(2), numbered(2)]))
    assert (sorted(waits), len(server.requests)) == ([0, 1, 2, 3], 4)


def test_the_pace_is_a_setting(stub, client, waits):
    client({**stub("form").route, "rate": 4}).send_many(numbered(3))
    assert waits == [0, 0.25, 0.5]


def test_a_stop_during_the_wait_is_obeyed(stub, client, waits):
    server = stub("form")
    results = client(server).send_many(numbered(3), stop=lambda: len(waits) == 2)
    assert (outcomes(results), len(server.requests)) == (["accepted", "not_sent", "not_sent"], 1)


def test_a_form_may_be_accepted_with_no_reference(stub, client):
    result = client(stub("form", http(b"0\nOK"))).send(HELLO)
    assert (result.outcome, result.reference) == ("accepted", None)


@pytest.mark.parametrize(
    ("path", "goods_path"), [("http4sms/sendRef.asp", "/http4sms2/send.aspx"), ("", "/")]
)
def test_goods_have_their_own_form_on_the_older_hosts(path, goods_path, stub, client):
    server = stub("form")
    goods = Sms(TO, "Billett", tariff=9_900, service_code="05002")
    client({**server.route, "url": server.url + path}).send_many([HELLO, goods])
    assert [request.line.split()[1] for request in server.requests] == [f"/{path}", goods_path]


# Questions


@pytest.mark.parametrize("transport", ["xml", "tcp"])
def test_the_balance_comes_in_the_gateways_words(transport, stub, client):
    reply = b"<SESSION><LOGON>OK</LOGON><QRYLST><QRY><R>12,5 NOK</R></QRY></QRYLST></SESSION>"
    server = stub(transport, stubs.framed(transport, reply))
    assert client(stub("soap"), stub("xml", SWALLOW), server).balance() == "12,5 NOK"
    assert b"<NAME>qry_balance</NAME>" in server.requests[0].body


def test_a_balance_that_cannot_be_had_says_why(stub, client, simulator):
    with pytest.raises(SettingsError, match="needs an xml or a tcp route"):
        client(stub("soap")).balance()
    with pytest.raises(NotSent, match=r"HTTP 503.*no result for the query"):
        client(stub("xml", DOWN), stub("xml")).balance()
    with pytest.raises(LogonRefused, match="refused the credentials"):
        client(*simulator.routes("xml")).balance()


def test_a_check_tries_every_route_and_sends_nothing(simulator):
    simulator.fail("tcp", "refuse")
    with simulator.client() as sender:
        found = [(each.route.transport, each.works, each.logon) for each in sender.check()]
        assert sender.logon_works() is True
    assert found == [
        ("soap", True, None),
        ("xml", True, True),
        ("tcp", False, None),
        ("form", True, None),
    ]
    assert simulator.accepted == []


def test_a_check_tries_the_host_for_mms_too(stub, refusing, client):
    sms, mms, dead = stub("soap"), stub("soap"), refusing("soap")
    checks = client({**sms.route, "mms_url": mms.url}, {**sms.route, "mms_url": dead.url}).check()
    found = [(each.url, each.works) for each in checks]
    assert found == [(sms.url, True), (mms.url, True), (sms.url, True), (dead.url, False)]
    assert mms.requests[0].headers["soapaction"].endswith('/SendMMSMessages"')
    assert mms.batches == [[]]


def test_a_check_finds_a_wrong_password(simulator, client):
    sender = client(*simulator.routes())
    assert [(each.works, each.logon) for each in sender.check()] == [(False, False)] * 4
    assert sender.logon_works() is False
    assert client(*simulator.routes("soap")).logon_works() is None
