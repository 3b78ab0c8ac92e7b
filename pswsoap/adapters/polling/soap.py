"""Polling by SOAP: the results of the three operations in `wsdl/poll.wsdl`."""

from typing import Any, NamedTuple

from pswsoap.adapters import soap
from pswsoap.adapters.events import EventReader
from pswsoap.adapters.polling import items
from pswsoap.adapters.polling.items import Queue, UnreadableItem
from pswsoap.adapters.reader import Document, Fields, name_of
from pswsoap.errors import UnreadableInput, quoted
from pswsoap.model import Event
from pswsoap.model.events import OutgoingEvent
from pswsoap.model.times import parse_stamp

ACKNOWLEDGE = "AcknowledgeMessage"
FOUND, ACKNOWLEDGED = 200, 210
NOT_FOUND = 404  # ours, after REST: the gateway's code for an empty queue is unknown


class QueueNames(NamedTuple):
    """What the contract calls a queue's operation, and the parts of its result."""

    operation: str
    id: str
    timestamp: str
    payload: str


NAMES = {
    Queue.MESSAGES: QueueNames("FetchNextMessage", "MessageID", "MessageTimestamp", "SMSMessage"),
    Queue.REPORTS: QueueNames(
        "FetchNextDeliveryReport",
        "DeliveryReportID",
        "DelivertReportTimestamp",
        "DeliveryReportMessage",
    ),
}


class PollResult(NamedTuple):
    """The result of any of the three operations."""

    code: int
    words: str
    item: tuple[str, Event] | None = None
    """The key by which to acknowledge it, and the event."""


def write_fetched(queue: Queue, item: OutgoingEvent | None) -> dict[str, Any]:
    if item is None:
        return _status(NOT_FOUND, f"No {queue.words} are waiting.")
    names = NAMES[queue]
    return {
        **_status(FOUND, "OK"),
        names.id: item.id,
        names.timestamp: items.timestamp(item),
        names.payload: soap.write_event(item.event),
    }


def write_acknowledged(*, is_known: bool) -> dict[str, Any]:
    return (
        _status(ACKNOWLEDGED, "OK")
        if is_known
        else _status(NOT_FOUND, "No such event awaits acknowledgement.")
    )


def _status(code: int, words: str) -> dict[str, Any]:
    return {"StatusCode": code, "StatusDescription": words}


def read_status(document: Document) -> PollResult:
    return _read_status(_result(document))


def read_fetched(queue: Queue, document: Document, body: bytes, content_type: str) -> PollResult:
    """Read the answer to a fetch. One with a payload is an item, whatever its code."""
    names, key = NAMES[queue], None
    try:
        result = _result(document)
        payload = result.nested.get(names.payload.upper())
        if payload is None and (status := _read_status(result)).code != FOUND:
            return status
        if not (result.nested or result.word(names.id.upper())):
            return status
        key = items.checked_key(result.word(names.id.upper()))
        fields = document.fields(payload)
        position = document.fields(fields.nested.get("POSITION"))
        at = parse_stamp(result.get(names.timestamp.upper()))
        reader = EventReader("soap", body, document.repairs)
        return PollResult(
            FOUND, "", (key, items.read_event(reader, queue, key, at, fields, position))
        )
    except UnreadableInput as error:
        raise UnreadableItem(str(error), body, content_type, key) from None


def _result(document: Document) -> Fields:
    response = soap.body_of(document)
    for child in document.children(response):
        if name_of(child).endswith("RESULT"):
            return document.fields(child)
    raise UnreadableInput(f"{quoted(name_of(response))} holds no result")


def _read_status(result: Fields) -> PollResult:
    code = result.word("STATUSCODE")
    try:
        return PollResult(int(code), result.word("STATUSDESCRIPTION"))
    except ValueError:
        raise UnreadableInput(f"the StatusCode is {quoted(code)}, not a number") from None
