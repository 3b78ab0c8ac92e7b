"""SOAP: the complex types as zeep takes them, and envelopes as they come back."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any
from urllib.parse import parse_qsl, urlencode
from xml.sax.saxutils import escape

from pswsoap import contracts
from pswsoap.adapters import events, messages
from pswsoap.adapters.failures import Blamed, Faulted, TooLarge
from pswsoap.adapters.reader import Document, Element, Fields, name_of
from pswsoap.errors import LogonRefused, NotSent, OutcomeUnknown, UnreadableInput, quoted
from pswsoap.model import Event, Message, Outcome
from pswsoap.model.events import OutgoingEvent
from pswsoap.model.results import SubmitResult
from pswsoap.model.text import UNSENDABLE

SOAP_11 = "http://schemas.xmlsoap.org/soap/envelope/"
SOAP_12 = "http://www.w3.org/2003/05/soap-envelope"
CONTENT_TYPES = {
    SOAP_11: "text/xml; charset=utf-8",
    SOAP_12: "application/soap+xml; charset=utf-8",
}
NIL = 'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:nil="true"'
WSA = "http://www.w3.org/2005/08/addressing"
WSS = "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss"
WSSE, WSU = f"{WSS}-wssecurity-secext-1.0.xsd", f"{WSS}-wssecurity-utility-1.0.xsd"
# Of what we add to the gateway's contracts: SOAP headers, and the markers in a fault.
OWN_NAMESPACE = "urn:pswsoap"
SUBMIT_HEADERS = ("IdempotencyKey", "Priority", "ClientReference")
EVENT_HEADERS = ("EventId", "ClientReference", "InReplyTo")
POLL_HEADERS = ("ClientReference", "InReplyTo")  # a poll's answer has the event's id in its body
# What our client calls itself.
USER_AGENT = "pswsoap"
# The Receive contract has no place for metadata, so between our own ends it rides beside it.
METADATA_HEADER = "Pswsoap-Metadata"
# What the gateway answers to a bad logon is unknown. Ours puts this in a client fault's detail.
LOGON_REFUSED = "LogonRefused"
# And this, in every other fault that it raises before it has taken anything.
NOT_TAKEN = "NotTaken"

CODES = {Outcome.ACCEPTED: 200, Outcome.REJECTED: 100, Outcome.NOT_SENT: 500}
_OUTCOMES = {str(code): outcome for outcome, code in CODES.items()}

_CLIENT_CODES = {"client", "sender"}
_SERVER_CODES = {"server", "receiver", "internalservicefault"}
# Faults that are raised only before an operation runs. Any other may follow a message taken.
_EARLY_CODES = {
    *("versionmismatch", "mustunderstand"),
    *("actionnotsupported", "destinationunreachable", "deserializationfailed"),
}
# ASMX has only words for them. Further into the text, they may tell of a call that it made itself.
_EARLY_IN_ASMX = re.compile(
    r"(System\.Web\.Services\.Protocols\.SoapException: )?"
    r"(Server did not recognize the value of HTTP Header SOAPAction"
    r"|Unable to handle request(\. The action| without a valid action)"
    r"|Server was unable to read request)"
)
# WCF's words for a request that is too large, and ours.
_SIZE = re.compile(r"\bquota\b|\b(larger|more) than [0-9]|\bat most [0-9]")


@dataclass(frozen=True)
class Operations:
    """The gateway's operations that send one kind of message, singly and in a batch."""

    contract: contracts.Contract
    type_name: str
    single: str
    batch: str


_SMS = Operations(contracts.SMS, "SMSMessage", "SendSingleMessage", "SendMessages")
_OPERATIONS = {
    "wap_push": Operations(
        contracts.SMS, "WapPushMessage", "SendSingleWapPush", "SendMultipleWapPush"
    ),
    "mms": Operations(contracts.MMS, "MMSMessage", "SendSingleMMSMessage", "SendMMSMessages"),
}
# The operation, and the name of its parameter.
RECEIVE_OPERATIONS = {
    "sms": ("ReceiveSMSMessage", "m"),
    "mms": ("ReceiveMMSMessage", "m"),
    "report": ("ReceiveDeliveryReport", "dr"),
}


def operations_for(kind: str) -> Operations:
    return _OPERATIONS.get(kind, _SMS)


def write_message(message: Message) -> dict[str, Any]:
    record = messages.write_message("soap", message)
    return {"Tariff": 0, "TimeToLive": 0, **record, "RequestReceipt": message.receipt}


def write_event(event: Event) -> dict[str, Any]:
    position = events.write_position("soap", event)
    return {**events.write_event("soap", event), **({"Position": position} if position else {})}


def write_event_headers(outgoing: OutgoingEvent) -> dict[str, str]:
    """Return the texts of our SOAP headers that go with an event, by name."""
    texts = (outgoing.id, outgoing.client_reference, outgoing.in_reply_to)
    return {name: text for name, text in zip(EVENT_HEADERS, texts, strict=True) if text}


def write_metadata(metadata: Mapping[str, str]) -> str:
    return urlencode(dict(metadata))


def read_metadata(header: str) -> dict[str, str]:
    return dict(parse_qsl(header, keep_blank_values=True))


def write_result(result: SubmitResult) -> dict[str, Any]:
    return {
        # The gateway has no code for unknown. The simulator writes 0 to lose one message's answer.
        "Code": CODES.get(result.outcome, 0),
        "Description": result.detail or ("OK" if result.outcome is Outcome.ACCEPTED else ""),
        "Reference": result.reference or "",
    }


def body_of(document: Document) -> Element:
    """Return the element inside the envelope's Body."""
    if name_of(document.root) != "ENVELOPE":
        raise UnreadableInput(f"the root is {quoted(name_of(document.root))}, not a SOAP Envelope")
    content = document.children(document.child(document.root, "BODY"))
    if not content:
        raise UnreadableInput("the envelope has no Body with anything in it")
    return content[0]


def fault_in(document: Document, status: int = 500) -> NotSent | OutcomeUnknown | None:
    """Return the error that a SOAP 1.1 or 1.2 fault stands for, given its HTTP status."""
    fault = body_of(document)
    if name_of(fault) != "FAULT":
        return None
    codes = _codes(document, fault)
    words = next(iter(_texts(document, fault, "FAULTSTRING", "REASON")), "")
    details = _details(document, fault)
    if LOGON_REFUSED.upper() in details:
        return LogonRefused(words)
    by_server = bool(codes & _SERVER_CODES)
    text = f"SOAP {'server' if by_server else 'client'} fault: {words}"
    is_early = NOT_TAKEN.upper() in details or _precedes_the_operation(codes, words)
    if (is_early and status == 413) or ((is_early or status == 413) and _SIZE.search(words)):
        return TooLarge(text)
    if is_early:
        return NotSent(text)
    return Faulted(text) if by_server else Blamed(text)


def _details(document: Document, fault: Element) -> set[str]:
    """Name the elements in a fault's detail, and in its ExceptionDetail.

    Anything deeper may belong to a call that the host made itself.
    """
    detail = document.child(fault, "DETAIL")
    parents = [detail, *document.children(detail, "EXCEPTIONDETAIL")]
    return {name_of(node) for parent in parents for node in document.children(parent)}


def _precedes_the_operation(codes: set[str], words: str) -> bool:
    return bool(codes & _EARLY_CODES or (codes & _CLIENT_CODES and _EARLY_IN_ASMX.match(words)))


def _codes(document: Document, fault: Element) -> set[str]:
    """Return a fault's code and subcodes, which SOAP 1.1 joins with dots and 1.2 nests."""
    names = _texts(document, fault, "FAULTCODE", "CODE")
    return {code for name in names for code in name.rpartition(":")[2].lower().split(".")}


def _texts(document: Document, fault: Element, *names: str) -> list[str]:
    parts = (part for name in names for part in document.children(fault, name))
    return [text for part in parts for node in part.iter() if (text := (node.text or "").strip())]


def read_reply(document: Document, count: int) -> list[SubmitResult]:
    """Return a result for each of `count` messages. Raises `OutcomeUnknown` for any other number.

    SOAP ties results to messages by position alone, so one gap leaves them all in doubt.
    """
    response = body_of(document)
    if not name_of(response).endswith("RESPONSE"):
        raise UnreadableInput(f"{quoted(name_of(response))} is not a response")
    values = []
    for result in document.children(response):
        if name_of(result).endswith("RESULT"):
            items = document.children(result, "RETURNVALUE") or [result] * bool(len(result))
            values += [_read_result(document.fields(item)) for item in items]
    if len(values) == count or not count:
        return values[:count]
    words = f"the reply has {len(values)} results for {count} messages"
    if [value.outcome for value in values] == [Outcome.REJECTED]:  # perhaps of the logon
        raise Blamed(f"{words}: {values[0].detail}")
    raise OutcomeUnknown(words)


def _read_result(fields: Fields) -> SubmitResult:
    code, words = fields.word("CODE"), fields.word("DESCRIPTION")
    outcome = _OUTCOMES.get(code)
    if outcome is None:
        return SubmitResult(Outcome.UNKNOWN, detail=f"the result has code {quoted(code)}: {words}")
    reference = fields.word("REFERENCE") if outcome is Outcome.ACCEPTED else None
    return SubmitResult(outcome, reference or None, words)


def write_text(words: str) -> str:
    """Escape text for an element. A character that XML forbids becomes a question mark."""
    is_plain = words.replace("-", "").isalnum()  # as codes and references are
    return words if is_plain else escape(UNSENDABLE.sub("?", words), {"\r": "&#13;"})


def write_envelope(version: str, content: str, blocks: str = "") -> bytes:
    """Wrap a Body's content, and any Header blocks, in an envelope of this SOAP version."""
    header = f"<soap:Header>{blocks}</soap:Header>" if blocks else ""
    return (
        f'<?xml version="1.0" encoding="utf-8"?><soap:Envelope xmlns:soap="{version}">'
        f"{header}<soap:Body>{content}</soap:Body></soap:Envelope>"
    ).encode()
