"""Reading MyLINK's callbacks, from literal JSON."""

import pytest

from pswsoap import DeliveryReport, IncomingSms, UnreadableInput
from pswsoap.adapters import webhook
from pswsoap.model import records
from pswsoap.providers.mylink.events import read_events
from tests.providers.mylink.samples import INCOMING, REPORT


def read(body):
    return read_events(body, "application/json", 10)


def test_a_report_reads_as_the_gateways_own():
    (report,) = read(REPORT)
    assert report == DeliveryReport(
        receiver="4790000001",
        reference="0b1f6c0e-0000-4000-8000-000000000003",
        state="DELIVRD",
        delivery_time="2027.06.01 12:00:03",
    )
    stored = records.event_from_record(records.to_record(report))
    assert stored.event_id == "0b1f6c0e-0000-4000-8000-000000000001"
    assert (stored.message_reference, stored.provider_status) == ("ours-1", "MyLINK 2000 Delivered")
    assert not {"ours-1", stored.event_id} & set(webhook.describe(stored).values())


def test_an_incoming_message_reads_as_the_gateways_own():
    key = "0b1f6c0e-0000-4000-8000-000000000004"
    (message,) = read(INCOMING)
    assert message == IncomingSms(
        sender="4790000001",
        receiver="26112",
        text=" Blå 😀\n",
        metadata={"TIMESTAMP": "2027-01-05 11:00:05", "REFERENCE": key},
    )
    assert (message.event_id, message.repaired) == (key, False)


def test_only_a_number_that_is_barred_for_good_is_opted_out_and_doubt_is_no_failure():
    codes = [1, 2, 1000, 1001, 2000, *range(3000, 3015), *range(4000, 4013), 5000, 9999]
    reports = {code: read(REPORT.replace(b"2000", b"%d" % code))[0] for code in codes}

    def having(test):
        return {code for code, report in reports.items() if test(report)}

    assert having(lambda each: each.delivered) == {2000}
    assert having(lambda each: each.delivery_time) == {2000}
    assert having(lambda each: each.barred) == {4003}
    assert having(lambda each: each.is_interim) == {1, 2, 1000, 1001, 5000}
    assert having(lambda each: each.state == "UNKNOWN") == {3012, 3014, 4009, 4010, 4012, 9999}
    assert having(lambda each: each.meaning == "indefinite") == having(
        lambda each: each.is_interim or each.state == "UNKNOWN"
    )


@pytest.mark.parametrize(
    ("body", "text"),
    [
        (INCOMING.replace(b"\\ude00", b"\\u0000"), " Blå \ufffd\ufffd\n"),
        (INCOMING.decode().encode("latin-1"), " Blå 😀\n"),
        (b'{"recipient": 26112, "reply": {"sender": 4790000001, "text": null}}', ""),
    ],
)
def test_a_flawed_message_is_repaired_and_its_bytes_are_kept(body, text):
    (message,) = read(body)
    assert (message.sender, message.text, message.original) == ("4790000001", text, body)


def test_an_unreadable_event_costs_the_rest_of_its_array_nothing():
    flawed = b'7, {"status": {"code": 2000}}, {"status": {"messageId": "a"}}'
    first, *errors, last = read(b"[%s, %s, %s]" % (REPORT, flawed, INCOMING))
    assert (first.kind, last.kind) == ("report", "sms")
    assert [str(each) for each in errors] == [
        "the event has neither status nor reply",
        "the report has neither messageId nor referenceId",
        "the report has no code",
    ]


@pytest.mark.parametrize(
    ("body", "words"),
    [(b"<a/>", "not JSON"), (b"[" * 100_000, "not JSON"), (b"[%s1]" % (b"1," * 10), "than 10")],
    ids=["xml", "deep", "long"],
)
def test_a_body_that_cannot_be_read_is_refused(body, words):
    with pytest.raises(UnreadableInput, match=words):
        read(body)
