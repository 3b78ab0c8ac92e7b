"""Following a message: by its traceparent, by the histograms of its waits, and in the log."""

import re
import time
from pathlib import Path

import pytest

from pswsoap.service.metrics import BatchedHistogram
from pswsoap.store.maintenance import erasure
from tests.support import commands
from tests.support.harness import InstalledRelay, texts
from tests.support.relay import ANNA, PASSWORD, wait_until

TRACE, PARENT = "4bf92f3577b34da6a3ce929d0e0e4736", "00f067aa0ba902b7"
TRACEPARENT = f"00-{TRACE}-{PARENT}-01"
NO_GATEWAY = {"username": None, "password": None}
REPLIES = {"reply_numbers": "2611200-2611299", "receives": ["26112"]}
BODIES = {
    "/SOAP/SMS.asmx": (
        "text/xml",
        '<Envelope xmlns="http://schemas.xmlsoap.org/soap/envelope/"><Body>'
        '<SendSingleMessage xmlns="http://pswin.com/SOAP/Submit/SMS">'
        f"<username>erp</username><password>{PASSWORD}</password>"
        f"<m><ReceiverNumber>{ANNA}</ReceiverNumber><Text>Hei</Text></m>"
        "</SendSingleMessage></Body></Envelope>",
    ),
    "/sms": (
        "text/xml",
        f"<SESSION><CLIENT>erp</CLIENT><PW>{PASSWORD}</PW>"
        f"<MSGLST><MSG><TEXT>Hei</TEXT><RCV>{ANNA}</RCV></MSG></MSGLST></SESSION>",
    ),
    "/messages": ("application/json", f'{{"receiver": "+{ANNA}", "text": "Hei"}}'),
}


def send(relay, traceparent, headers=(), **fields):
    form = {"USER": "erp", "PW": PASSWORD, "RCV": ANNA, "TXT": "Hei", "RCPREQ": "Y", **fields}
    headers = {"TraceParent": traceparent, **dict(headers)}
    return relay.post("/http4sms/sendRef.asp", form, headers=headers).text.split("\n")[-1]


def test_every_http_interface_keeps_it_and_ignores_a_malformed_one(start):
    relay = start(gateway=NO_GATEWAY)
    for header in (TRACEPARENT, TRACEPARENT.upper()):
        send(relay, header)
        for path, (kind, body) in BODIES.items():
            headers = {"Content-Type": kind, "traceparent": header}
            relay.post(path, body, headers=headers, auth=("erp", PASSWORD)).raise_for_status()
    assert [each.traceparent for each in relay.outbox()] == [TRACEPARENT] * 4 + [None] * 4


@pytest.mark.parametrize("key", ["order-1", None])
def test_a_retry_in_another_trace_is_still_a_retry(start, key):
    relay = start(gateway=NO_GATEWAY, erp={"repeat_minutes": 5})
    headers = (TRACEPARENT, TRACEPARENT.replace("4b", "5c"), None)
    (reference,) = {send(relay, each, {"Idempotency-Key": key}) for each in headers}
    assert [(each.reference, each.traceparent) for each in relay.outbox()] == [
        (reference, TRACEPARENT)
    ]


def test_the_pushes_of_its_report_and_reply_continue_the_trace(start, simulator, erp, store_url):
    relay = start(erp=REPLIES, store={"url": store_url})
    own = {"Pswsoap-Client-Reference": "order 1"}
    relay.reaches(send(relay, TRACEPARENT, own, SND="AUTO"), "delivered")
    simulator.reply(ANNA, "JA", to=simulator.accepted[0].message.sender)
    erp.taken(2)
    relay.text("Hei")
    erp.taken(3)
    pushes = {push.fields.get("TXT"): push.headers for push in erp.pushes}
    assert "traceparent" not in pushes.pop("Hei")
    pattern = f"00-{TRACE}-([0-9a-f]{{16}})-01"
    parents = {re.fullmatch(pattern, each["traceparent"])[1] for each in pushes.values()}
    assert len(parents - {PARENT}) == 2
    assert {each["Pswsoap-Client-Reference"] for each in pushes.values()} == {"order 1"}


@pytest.mark.parametrize("by", ["forget", "retention"])
def test_it_is_shown_in_the_history_and_erased_with_its_message(start, erp, by):
    erp.status = 500
    with start(console={"password": PASSWORD}) as relay:
        reference = send(relay, TRACEPARENT)
        relay.reaches(reference, "delivered")
        assert TRACEPARENT in commands.invoke("outbox", "show", reference, status=0).stdout
        page = relay.get(f"/console/messages/{reference}", auth=("admin", PASSWORD))
        assert f"traceparent {TRACEPARENT}" in page.text
        if by == "retention":  # which keeps the report, since it has not been forwarded
            relay.write(erasure.purge, time.time() + 60)
        else:
            commands.invoke("forget", ANNA, status=0)
    assert not [each for each in Path().glob("pswsoap.db*") if TRACE.encode() in each.read_bytes()]


def test_a_value_on_a_bound_is_in_its_bucket_and_batches_add_up():
    histogram = BatchedHistogram("wait", "", ["partner"])
    histogram.observe(("erp",), [10.5, 0, 10])
    histogram.observe(("erp",), [1e6])
    (family,) = histogram.collect()
    values = {each.labels.get("le", each.name): each.value for each in family.samples}
    wanted = {"0.05": 1, "5.0": 1, "10.0": 2, "30.0": 3, "86400.0": 3, "+Inf": 4}
    assert values.items() >= {**wanted, "wait_count": 4, "wait_sum": 1_000_020.5}.items()


@pytest.mark.slow
def test_three_processes_count_each_wait_once_and_log_each_step(simulator, partner):
    erp = {"password": PASSWORD, "deliver": partner.deliver(), **REPLIES}
    server = {"processes": 3, "log_level": "debug"}
    commands.configure(simulator, server=server, partners={"erp": erp})
    with InstalledRelay().start() as relay:

        def counts():
            stages = ("send", "report", "forward")
            return [relay.metric(f"{each}_wait_seconds_count") for each in stages]

        def steps():
            lines = relay.running.logged("Message step")
            return sorted(each["step"] for each in lines if each["reference"] == reference)

        simulator.call_back(relay.url + "/SOAP/Receive.asmx")
        assert counts() == [0, 0, 0]
        reference = send(relay, None, {"Pswsoap-Priority": "urgent"}, TXT="Koden", SND="AUTO")
        send(relay, None)
        partner.taken(2)
        simulator.reply(ANNA, "Svaret", to=relay.message(reference).message.sender)
        wait_until(lambda: counts() == [2, 2, 3] and len(steps()) >= 7)
        relay.kill_child("dispatcher")
        assert counts() == [2, 2, 3]
        assert relay.metric("send_wait_seconds_bucket", priority="urgent", le="+Inf") == 1
        assert steps() == [
            *("accepted", "queued", "report event: forwarded", "reported delivered", "sending"),
            *("sms event: forwarded", "sms event: stored"),
        ]
        assert "Koden" in texts(simulator)
        assert not re.search(f"Koden|Svaret|{ANNA}", relay.running.output)
