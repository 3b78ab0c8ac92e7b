"""An event as the JSON of a Standard Webhooks request."""

import base64
import dataclasses
import json
from typing import Any

from pswsoap.model import DeliveryReport, Event, Incoming, IncomingMms
from pswsoap.model.events import OutgoingEvent

_TYPES = {"sms": "sms.received", "mms": "mms.received", "report": "report.received"}


def write_event(outgoing: OutgoingEvent) -> str:
    event, at = outgoing.event, outgoing.at
    data = {
        "id": outgoing.id,
        **describe(event),
        "in_reply_to": outgoing.in_reply_to,
        "client_reference": outgoing.client_reference,
    }
    if isinstance(event, IncomingMms):
        data["data"] = base64.b64encode(event.data).decode()
    return json.dumps({"type": _TYPES[event.kind], "timestamp": at.isoformat(), "data": data})


def describe(event: Event) -> dict[str, Any]:
    """Return every field but an MMS archive, as JSON values. All kinds have the first six keys."""
    values: dict[str, Any] = dict.fromkeys(("sender", "text", "state", "reference"))
    values = {"kind": event.kind, "receiver": event.receiver, **values}
    if isinstance(event, Incoming):
        values |= {
            "sender": event.sender,
            "text": event.summary,
            "reference": event.reference,
            "network": event.network,
            "address": event.address and dataclasses.asdict(event.address),
            "position": event.position and dataclasses.asdict(event.position),
            "metadata": dict(event.metadata),
        }
    elif isinstance(event, DeliveryReport):
        values |= {
            "state": event.state,
            "reference": event.reference,
            "meaning": event.meaning,
            "delivery_time": event.delivery_time,
        }
    return {**values, "repaired": event.repaired}
