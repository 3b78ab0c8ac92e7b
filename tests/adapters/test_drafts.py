"""Stored idempotency digests are made from these two forms, so neither may change."""

from pswsoap.adapters import form
from pswsoap.adapters.reader import read_form

BODY = b"USER=erp&PW=x&ID=7&RCV=%2B4790000001&TXT=bl%E5&TTL=5&DELIVERYTIME=203001011200&x=1&SND="


def draft():
    return form.read_submission(read_form(BODY)).drafts[0]


def test_as_sent_has_the_wire_names_and_no_logon():
    assert sorted(draft().as_sent()) == [
        ("DELIVERYTIME", "203001011200"),
        ("RCV", "+4790000001"),
        ("TTL", "5"),
        ("TXT", "blå"),
        ("X", "1"),
    ]


def test_normalised_has_the_models_names():
    assert draft().normalised() == {
        "kind": "sms",
        "to": "4790000001",
        "text": "blå",
        "ttl": 5,
        "deliver_at": "203001011200",
    }
