import dataclasses
import json
from datetime import UTC, datetime

import pytest
from hypothesis import given

from pswsoap import Address, IncomingMms, Position, RawBinary, Sms, model
from pswsoap.model.records import MESSAGE_TYPES, event_from_record, message_from_record, to_record
from tests.model import TO
from tests.support import strategies


def stored(value):
    return json.loads(json.dumps(to_record(value)))


@given(strategies.messages())
def test_a_message_comes_back_from_json_with_every_field(message):
    loaded = message_from_record(stored(message))
    assert (type(loaded), vars(loaded)) == (type(message), vars(message))


@given(strategies.events)
def test_an_event_comes_back_from_json_with_every_field(event):
    event = dataclasses.replace(event, repairs=("mended",))
    loaded = event_from_record(stored(event))
    assert (type(loaded), vars(loaded)) == (type(event), vars(event))


def test_every_public_kind_of_message_can_be_stored():
    classes = (each for each in vars(model).values() if isinstance(each, type))
    kinds = {cls for cls in classes if issubclass(cls, model.Message)} - {model.Message}
    assert kinds == set(MESSAGE_TYPES)


@pytest.mark.parametrize(
    ("value", "record"),
    [
        (Sms(TO, "Hei"), {"kind": "sms", "to": TO, "text": "Hei"}),
        (
            RawBinary(TO, b"\0\xff", receipt=False, deliver_at=datetime(2024, 7, 1, 6, tzinfo=UTC)),
            {
                "kind": "raw_binary",
                "to": TO,
                "data": "AP8=",
                "receipt": False,
                "deliver_at": "2024-07-01T08:00:00+02:00",
            },
        ),
        (
            IncomingMms(
                data=b"PK",
                address=Address.parse("A;;C"),
                position=Position(city="Oslo"),
                metadata={"REFERENCE": "A1"},
                original=b"kept in a table of its own",
            ),
            {
                "kind": "mms",
                "data": "UEs=",
                "address": "A;;C",
                "position": {**vars(Position()), "city": "Oslo"},
                "metadata": {"REFERENCE": "A1"},
            },
        ),
    ],
)
def test_the_stored_format_stays_as_it_is(value, record):
    assert stored(value) == record


def test_a_stored_message_loads_though_a_rule_would_now_refuse_it():
    message = message_from_record({"kind": "sms", "to": "47", "text": "Hei", "sender": "Blåbær"})
    assert (message.to, message.sender, message.receipt) == ("47", "Blåbær", True)
