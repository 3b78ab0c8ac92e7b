import socket
import time
from urllib.parse import urlsplit

import pytest

from pswsoap import Client, Sms
from pswsoap.store import refusals, views
from pswsoap.store.maintenance import erasure
from tests.support.relay import ANNA, BO, PASSWORD, to_each

XML = {"Content-Type": "text/xml"}


def kept(relay, **search):
    relay.service.handlers.refusals.write()
    return relay.read(views.find_refusals, views.Filter(**search), 10_000, newest_first=False)


def brief(relay):
    return [(row.partner, row.kind, row.interface) for row in kept(relay)]


def over_tcp(relay, body):
    address = urlsplit(relay.service.submit_tcp_url)
    with socket.create_connection((address.hostname, address.port)) as connection:
        connection.sendall(body.encode())
        return connection.recv(4096)


@pytest.mark.parametrize("transport", ["soap", "xml", "form"])
def test_a_refused_message_is_kept_with_its_rule_and_receiver(start, transport):
    relay = start(erp={"senders": ["Acme"]})
    path = {"soap": "/SOAP/SMS.asmx", "xml": "/sms", "form": "/http4sms/sendRef.asp"}[transport]
    with Client("erp", PASSWORD, routes=[{"transport": transport, "url": relay.url + path}]) as erp:
        erp.send_many([Sms(ANNA, "Hei", sender="Acme"), Sms(BO, "Hemmelig", sender="Bank")])
    (row,) = kept(relay)
    assert row[2:7] == ("erp", "message", transport, "127.0.0.1", BO)
    assert "'Bank' is not among this partner's sender IDs" in row.reason


def test_failed_logons_and_whole_requests_are_kept_from_every_door(start):
    relay = start(
        server={"tcp_listen": "127.0.0.1:0"},
        console={"password": "a long console password"},
        callbacks={"username": "gateway", "password": "a long callback password"},
        dispatch={"max_queue": 1},
    )
    calls = {
        ("erp", "logon", "xml"): lambda: relay.session("Hei", password="wrong"),
        (None, "logon", "form"): lambda: relay.post("/http4sms/send.asp", {"USER": "x", "PW": "y"}),
        ("crm", "logon", "http"): lambda: relay.get("/messages/1", auth=("crm", "wrong")),
        (None, "logon", "callback"): lambda: relay.text("JA", auth=("gateway", "wrong")),
        (None, "logon", "console"): lambda: relay.get("/console", auth=("admin", "wrong")),
        ("erp", "request", "xml"): lambda: relay.session("1", "2"),
        ("crm", "request", "soap"): lambda: relay.post(
            "/SOAP/SMS.asmx", "<Envelope><username>crm</username></Body>", headers=XML
        ),
        ("erp", "request", "http"): lambda: relay.post("/smss", {"USER": "x"}, auth=("erp", "x")),
        ("erp", "logon", "tcp"): lambda: over_tcp(
            relay, "<SESSION><CLIENT>erp</CLIENT><PW>wrong</PW><MSGLST/></SESSION>"
        ),
    }
    for expected, call in calls.items():
        before = brief(relay)
        call()
        assert brief(relay) == [*before, expected]


def test_a_wrong_path_is_shown_without_what_may_be_secret(relay):
    shown = {
        "/SOAP/SMS.asm?PW=hunter2": "/SOAP/SMS.asm",
        "/smss/erp/hunter2": "/smss…",
        "/SOAP/SMS.asmx/hunter2": "/SOAP/SMS.asmx…",
        "/http4sms/send&PW=hunter2": "/http4sms/send…",
        "/4790000001": "/…",
        "/<b>": "/…",
        "/" + "x" * 500: "/" + "x" * 40 + "…",
    }
    for path, expected in shown.items():
        assert relay.post(path, b"").text == "Nothing is at this path."
        assert kept(relay)[-1].reason == f"Nothing is at the path {expected}"


def test_ordinary_traffic_is_no_refusal(start):
    relay = start(erp={"deliver": {"protocol": "poll"}}, console={"password": "a long password"})
    relay.send()
    for path in ("/console", "/favicon.ico", "/messages/1", "/SOAP/SMS.asmx"):
        relay.get(path)
    relay.get("/messages/1", auth=("erp", PASSWORD))
    relay.post("/api/output/rest/mo/gateway/erp", b"", auth=("erp", PASSWORD))
    assert kept(relay) == []


def test_no_password_or_text_is_kept_even_from_the_wrong_field(relay):
    relay.session("Hei", user="hunter2", password="erp")
    relay.submit({"RCV": "Koden er hunter2"}, {"TTL": "it's hunter2"}, {"OP": "\"hunter2' \\"})
    relay.post("/sms", "<hunter2/>", headers=XML)
    rows = kept(relay)
    assert sum(row.times for row in rows) == 5
    assert "hunter2" not in str(rows).lower()


def test_a_flood_is_counted_in_a_bounded_room_and_spares_the_others(start, store_url, mocker):
    mocker.patch.object(refusals, "KEPT", 250)
    relay = start(store={"url": store_url})
    relay.send(user="crm", TTL="x")
    flood = [{**each, "TTL": "x"} for each in to_each(range(400))]
    relay.submit(*flood)
    assert sum(row.times for row in kept(relay, partner="erp")) in range(250, 401)
    relay.submit(*flood)
    assert [len(kept(relay, partner=name)) for name in ("erp", "crm")] == [250, 1]
    assert relay.metric("refusals_total", kind="message") == 801


def test_forget_and_retention_erase_refusals(start, store_url):
    relay = start(store={"url": store_url})
    relay.submit({"RCV": f"+{ANNA}", "TTL": "x"}, {"RCV": ANNA[2:]}, {"RCV": BO, "TTL": "x"})
    assert len(kept(relay)) == 3
    relay.write(erasure.forget, ANNA, "kari", time.time())
    assert [row.receiver for row in kept(relay)] == [BO]
    relay.write(erasure.purge, time.time() + 1)
    assert kept(relay) == []
