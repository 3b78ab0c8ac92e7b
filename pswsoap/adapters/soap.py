"""SOAP: the complex types as zeep takes them, and envelopes as they come back."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any
from urllib.parse import parse_qsl, urlencode

from pswsoap import contracts
from pswsoap.adapters import events, messages
from pswsoap.adapters.reader import Document, Element, Fields, name_of
from pswsoap.errors import LogonRefused, NotSent, OutcomeUnknown, UnreadableInput, quoted
from pswsoap.model import Event, Message, Outcome
from pswsoap.model.results import Verdict

SOAP_11 = "http://schemas.xmlsoap.org/soap/envelope/"
SOAP_12 = "http://www.w3.org/2003/05/soap-envelope"
# The Receive contract has no place for metadata, so between our own ends it rides beside it.
METADATA_HEADER = "Pswsoap-Metadata"
# What the gateway answers to a bad logon is unknown. Ours puts this in a client fault's detail.
LOGON_REFUSED = "LogonRefused"

CODES = {Outcome.ACCEPTED: 200, Outcome.REJECTED: 100, Outcome.NOT_SENT: 500}
_OUTCOMES = {str(code): outcome for outcome, code in CODES.items()}
_UNPROCESSED_FAULTS = ("client", "sender", "versionmismatch", "mustunderstand")


@dataclass(frozen=True)
class Operations:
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


def write_metadata(metadata: Mapping[str, str]) -> str:
    return urlencode(dict(metadata))


def read_metadata(header: str) -> dict[str, str]:
    return dict(parse_qsl(header, keep_blank_values=True))


def write_verdict(verdict: Verdict) -> dict[str, Any]:
    return {
        "Code": CODES[verdict.outcome],
        "Description": verdict.detail or ("OK" if verdict.outcome is Outcome.ACCEPTED else ""),
        "Reference": verdict.reference or "",
    }


def body_of(document: Document) -> Element:
    """The element inside the envelope's Body."""
    if name_of(document.root) != "ENVELOPE":
        raise UnreadableInput(f"the root is {quoted(name_of(document.root))}, not a SOAP Envelope")
    content = document.children(document.child(document.root, "BODY"))
    if not content:
        raise UnreadableInput("the envelope has no Body with anything in it")
    return content[0]


def fault_in(document: Document) -> NotSent | OutcomeUnknown | None:
    """The error that a SOAP 1.1 or 1.2 fault stands for."""
    fault = body_of(document)
    if name_of(fault) != "FAULT":
        return None
    texts: dict[str, str] = {}
    for node in fault.iter():
        texts.setdefault(name_of(node), (node.text or "").strip())
    code = (texts.get("FAULTCODE") or texts.get("VALUE", "")).rpartition(":")[2]
    words = texts.get("FAULTSTRING") or texts.get("TEXT", "")
    if code.partition(".")[0].lower() not in _UNPROCESSED_FAULTS:
        return OutcomeUnknown(f"SOAP server fault: {words}")
    if LOGON_REFUSED.upper() in texts:
        return LogonRefused(words)
    if code.lower().startswith(("client", "sender")):
        return OutcomeUnknown(f"SOAP client fault: {words}")
    return NotSent(f"SOAP client fault: {words}")


def read_reply(document: Document, count: int) -> list[Verdict]:
    """One verdict for each of `count` messages. SOAP ties them by position alone."""
    response = body_of(document)
    if not name_of(response).endswith("RESPONSE"):
        raise UnreadableInput(f"{quoted(name_of(response))} is not a response")
    values = []
    for result in document.children(response):
        if name_of(result).endswith("RESULT"):
            items = document.children(result, "RETURNVALUE") or [result] * bool(len(result))
            values += [_verdict(document.fields(item)) for item in items]
    if len(values) == count:
        return values
    unknown = Verdict(
        Outcome.UNKNOWN, detail=f"the reply has {len(values)} results for {count} messages"
    )
    if len(values) > count:
        return [unknown] * count
    # In a short reply, a position is too weak a proof to send a message again on.
    kept = [unknown if value.outcome is Outcome.NOT_SENT else value for value in values]
    return kept + [unknown] * (count - len(values))


def _verdict(fields: Fields) -> Verdict:
    code, words = fields.word("CODE"), fields.word("DESCRIPTION")
    outcome = _OUTCOMES.get(code)
    if outcome is None:
        return Verdict(Outcome.UNKNOWN, detail=f"the result has code {quoted(code)}: {words}")
    reference = fields.word("REFERENCE") if outcome is Outcome.ACCEPTED else None
    return Verdict(outcome, reference or None, words)
