import json
from datetime import UTC, datetime

from pswsoap import Address, DeliveryReport, IncomingMms, Position
from pswsoap.adapters.webhook import write_event
from pswsoap.model.events import OutgoingEvent
from tests.adapters.rig import TO

AT = datetime(2027, 1, 5, 8, 30, tzinfo=UTC)


def test_a_message_is_this_json():
    event = IncomingMms(
        sender=TO,
        receiver="26112",
        subject="Blåbær",
        data=b"PK",
        address=Address.parse("A;;C"),
        position=Position(city="Oslo"),
        metadata={"REFERENCE": "0A1B"},
        repairs=("mended",),
    )
    payload = json.loads(write_event(OutgoingEvent(event, "e1", AT, "r1", "mine")))
    address, position = payload["data"].pop("address"), payload["data"].pop("position")
    assert (address["raw"], address["last_name"], position["city"]) == ("A;;C", "C", "Oslo")
    assert payload == {
        "type": "mms.received",
        "timestamp": "2027-01-05T08:30:00+00:00",
        "data": {
            "id": "e1",
            "kind": "mms",
            "sender": TO,
            "receiver": "26112",
            "text": "Blåbær",
            "data": "UEs=",
            "state": None,
            "reference": "0A1B",
            "network": None,
            "metadata": {"REFERENCE": "0A1B"},
            "repaired": True,
            "in_reply_to": "r1",
            "client_reference": "mine",
        },
    }


def test_a_report_is_this_json():
    report = DeliveryReport(receiver=TO, reference="7", state="BARRED")
    payload = json.loads(write_event(OutgoingEvent(report, "e2", AT)))
    assert payload["type"] == "report.received"
    assert payload["data"] == {
        "id": "e2",
        "kind": "report",
        "sender": None,
        "receiver": TO,
        "text": None,
        "state": "BARRED",
        "meaning": "failed",
        "reference": "7",
        "delivery_time": None,
        "repaired": False,
        "in_reply_to": None,
        "client_reference": None,
    }
