"""Polling by REST: its paths, and items and errors as JSON."""

import dataclasses
import json
from typing import Any
from urllib.parse import quote

from pswsoap.adapters.events import EventReader
from pswsoap.adapters.polling import items
from pswsoap.adapters.polling.items import Queue, UnreadableItem
from pswsoap.adapters.reader import Fields
from pswsoap.adapters.reader.json_text import read_json
from pswsoap.errors import UnreadableInput
from pswsoap.model import DeliveryReport, Event, IncomingSms
from pswsoap.model.events import OutgoingEvent
from pswsoap.model.times import OSLO

ROOT = "/api/output/rest/"
CONTENT_TYPE = "application/json; charset=utf-8"

_AS_IN_SOAP = {"SENDER": "SENDERNUMBER", "RECEIVER": "RECEIVERNUMBER"}


def fetch_path(queue: Queue, user: str) -> str:
    return f"{_queue_path(queue, user)}?ackrequired=true"


def acknowledge_path(queue: Queue, user: str, key: str) -> str:
    return f"{_queue_path(queue, user)}/ack/{quote(key, safe='')}"


def _queue_path(queue: Queue, user: str) -> str:
    return f"{ROOT}{queue}/gateway/{quote(user, safe='')}"


def key_of(item: OutgoingEvent) -> str:
    """Return what an item is acknowledged by. A report's one `reference` must name its message."""
    return item.event.reference if isinstance(item.event, DeliveryReport) else item.id


def write_item(item: OutgoingEvent) -> bytes:
    event = item.event
    values = {"receiver": event.receiver, "operatorTimestamp": items.timestamp(item)}
    if isinstance(event, IncomingSms):
        values |= {"sender": event.sender, "text": event.text, **_extras(event, item.in_reply_to)}
    elif isinstance(event, DeliveryReport):
        values["state"] = event.state
    if item.client_reference:
        values["clientReference"] = item.client_reference
    return json.dumps({**values, "reference": key_of(item)}).encode()


def _extras(event: IncomingSms, in_reply_to: str | None) -> dict[str, Any]:
    """Return the fields that the gateway's JSON lacks, each only if it has a value."""
    extras = {
        "network": event.network,
        "address": event.address and event.address.raw,
        "position": event.position and dataclasses.asdict(event.position),
        "metadata": dict(event.metadata),
        "inReplyTo": in_reply_to,
    }
    return {name: value for name, value in extras.items() if value}


def write_error(status: int, words: str) -> bytes:
    return json.dumps({"statusCode": status, "message": words, "details": None}).encode()


def read_error(body: bytes, content_type: str) -> str | None:
    """Return an error's message, or None if this is no error of the polling interface."""
    try:
        return _fields(body, content_type)[0].get("MESSAGE", "") if body.strip() else ""
    except UnreadableInput:
        return None


def read_item(queue: Queue, body: bytes, content_type: str) -> tuple[str, Event]:
    """Return the key by which to acknowledge an item, and its event."""
    key = None
    try:
        fields, repairs = _fields(body, content_type)
        key = items.checked_key(fields.word("REFERENCE"))
        at = items.read_instant(fields.get("OPERATORTIMESTAMP", ""))
        if queue is Queue.MESSAGES and "TEXT" not in fields:
            repairs.append("the event has no text")
        if queue is Queue.REPORTS and at:
            fields["DELIVERYTIME"] = f"{at.astimezone(OSLO):%Y.%m.%d %H:%M:%S}"
        return key, items.read_event(EventReader("soap", body, repairs), queue, key, at, fields)
    except UnreadableInput as error:
        raise UnreadableItem(str(error), body, content_type, key) from None


def _fields(body: bytes, content_type: str) -> tuple[Fields, list[str]]:
    """Read a JSON object, and list the repairs."""
    values, repairs = read_json(body, content_type)
    if not isinstance(values, dict):
        raise UnreadableInput("the answer is not a JSON object")
    fields = Fields()
    for written, value in values.items():
        name = _AS_IN_SOAP.get(written.upper(), written.upper())
        if isinstance(value, str | None):
            fields.add(name, value or "")
        else:
            fields.flaws[name] = "is not text"
    return fields, repairs
