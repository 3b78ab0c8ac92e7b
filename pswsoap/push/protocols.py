"""How each protocol writes an event, and what it counts as an acknowledgement. No I/O."""

import base64
import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple

from standardwebhooks import Webhook

from pswsoap import contracts
from pswsoap.adapters import form, soap, webhook, xml
from pswsoap.adapters.reader import read_document
from pswsoap.errors import NotSent
from pswsoap.model import DeliveryReport, Event, Incoming, Outcome
from pswsoap.settings import Destination
from pswsoap.wire import Reply, reading_reply, zeep_calls


@dataclass(frozen=True)
class Parcel:
    event: Event
    id: str
    """The same on every try, so that the receiver can drop repeats."""
    at: datetime
    in_reply_to: str | None = None
    """The reference of the message that this one answers."""


class Request(NamedTuple):
    body: bytes | None
    headers: dict[str, str]
    query: str = ""


class Protocol(NamedTuple):
    write: Callable[[Parcel, Destination], Request]
    """Raises `UnsupportedField` if the protocol can never carry the event."""
    require_taken: Callable[[Reply], None]
    """Raises `NotSent` or `OutcomeUnknown` for all but an acknowledgement."""


def event_headers(parcel: Parcel) -> dict[str, str]:
    headers = {"Pswsoap-Event-Id": parcel.id}
    if parcel.in_reply_to:
        headers["Pswsoap-In-Reply-To"] = parcel.in_reply_to
    return headers


def basic(username: str, password: str) -> str:
    """The value of an Authorization header."""
    return "Basic " + base64.b64encode(f"{username}:{password}".encode()).decode()


def _write_soap(parcel: Parcel, destination: Destination) -> Request:
    event = _with_tie(parcel)
    operation, parameter = soap.RECEIVE_OPERATIONS[event.kind]
    arguments = {parameter: soap.write_event(event)}
    token = None
    if kind := destination.username_token:
        logon = destination.username or "", destination.secret_text
        token = zeep_calls.username_token(*logon, as_digest=kind == "digest")
    body, headers = zeep_calls.write(
        contracts.RECEIVE, destination.url, operation, arguments, destination.soap_version, token
    )
    if isinstance(event, Incoming) and event.metadata:
        headers[soap.METADATA_HEADER] = soap.write_metadata(event.metadata)
    return Request(body, headers)


def _write_xml(parcel: Parcel, destination: Destination) -> Request:
    kind = "DR" if isinstance(parcel.event, DeliveryReport) else "MO"
    headers = {"Content-Type": "application/xml", "PSW-Message-Type": kind}
    return Request(xml.write_callback(_with_tie(parcel)), headers)


def _write_form(parcel: Parcel, destination: Destination) -> Request:
    body, content_type = form.write_callback(_with_tie(parcel), destination.charset)
    if destination.protocol == "form-get":
        return Request(None, {}, body.decode())
    return Request(body, {"Content-Type": content_type})


def _write_webhook(parcel: Parcel, destination: Destination) -> Request:
    payload = webhook.write_payload(parcel.event, parcel.id, parcel.at, parcel.in_reply_to)
    now = datetime.now(UTC)
    signers = map(Webhook, destination.signing_keys.values())
    headers = {
        "Content-Type": "application/json",
        "webhook-id": parcel.id,
        "webhook-timestamp": str(int(now.timestamp())),
        "webhook-signature": " ".join(each.sign(parcel.id, now, payload) for each in signers),
    }
    return Request(payload.encode(), headers)


def _with_tie(parcel: Parcel) -> Event:
    event = parcel.event
    if not parcel.in_reply_to or not isinstance(event, Incoming):
        return event
    return dataclasses.replace(
        event, metadata={**event.metadata, "IN_REPLY_TO": parcel.in_reply_to}
    )


def _require_code_200(reply: Reply) -> None:
    (verdict,) = zeep_calls.read(reply)
    if verdict.outcome is not Outcome.ACCEPTED:
        raise NotSent(f"the Code was not 200: {verdict.detail}")


def _require_status_ok(reply: Reply) -> None:
    reply.require_success()
    with reading_reply():
        if not xml.is_acknowledged(read_document(reply.body, reply.content_type)):
            raise NotSent("the acknowledgement's STATUS was not OK")


def _require_http_200(reply: Reply) -> None:
    reply.require_success()
    if reply.status != 200:
        raise NotSent(f"HTTP {reply.status}; the gateway takes only 200 for an acknowledgement")


PROTOCOLS = {
    "soap": Protocol(_write_soap, _require_code_200),
    "xml": Protocol(_write_xml, _require_status_ok),
    "tcp": Protocol(_write_xml, _require_status_ok),
    "form": Protocol(_write_form, Reply.require_success),
    "form-get": Protocol(_write_form, Reply.require_success),
    "webhook": Protocol(_write_webhook, Reply.require_success),
}
# The service takes any 2xx from a partner for a form. The gateway is stricter.
GATEWAY_PROTOCOLS = PROTOCOLS | dict.fromkeys(
    ("form", "form-get"), Protocol(_write_form, _require_http_200)
)
