"""How each protocol writes an event, and what it counts as an acknowledgement. No I/O."""

import base64
import dataclasses
from collections.abc import Callable
from datetime import UTC, datetime
from typing import NamedTuple

from standardwebhooks import Webhook

from pswsoap import contracts
from pswsoap.adapters import form, soap, webhook, xml
from pswsoap.adapters.reader import read_document
from pswsoap.errors import NotSent
from pswsoap.model import DeliveryReport, Event, Incoming, Outcome
from pswsoap.model.events import OutgoingEvent
from pswsoap.settings import Destination
from pswsoap.wire import Reply, reading_reply, zeep_calls


class PushRequest(NamedTuple):
    """An event, written for the wire. With no body, it goes by GET."""

    body: bytes | None
    headers: dict[str, str]
    query: str = ""


class PushProtocol(NamedTuple):
    """The two functions that make a way to push."""

    write: Callable[[OutgoingEvent, Destination], PushRequest]
    """Raises `UnsupportedField` if the protocol can never carry the event."""
    require_acknowledged: Callable[[Reply], None]
    """Raises `NotSent` or `OutcomeUnknown` for all but an acknowledgement."""


def event_headers(outgoing: OutgoingEvent) -> dict[str, str]:
    headers = {"Pswsoap-Event-Id": outgoing.id}
    if outgoing.in_reply_to:
        headers["Pswsoap-In-Reply-To"] = outgoing.in_reply_to
    return headers


def basic_auth(username: str, password: str) -> str:
    """Return the value of an Authorization header for Basic authentication."""
    return "Basic " + base64.b64encode(f"{username}:{password}".encode()).decode()


def _write_soap(outgoing: OutgoingEvent, destination: Destination) -> PushRequest:
    event = _with_reply_reference(outgoing)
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
    return PushRequest(body, headers)


def _write_xml(outgoing: OutgoingEvent, destination: Destination) -> PushRequest:
    kind = "DR" if isinstance(outgoing.event, DeliveryReport) else "MO"
    headers = {"Content-Type": "application/xml", "PSW-Message-Type": kind}
    return PushRequest(xml.write_callback(_with_reply_reference(outgoing)), headers)


def _write_form(outgoing: OutgoingEvent, destination: Destination) -> PushRequest:
    body, content_type = form.write_callback(_with_reply_reference(outgoing), destination.charset)
    if destination.protocol == "form-get":
        return PushRequest(None, {}, body.decode())
    return PushRequest(body, {"Content-Type": content_type})


def _write_webhook(outgoing: OutgoingEvent, destination: Destination) -> PushRequest:
    payload = webhook.write_payload(outgoing.event, outgoing.id, outgoing.at, outgoing.in_reply_to)
    now = datetime.now(UTC)
    signers = map(Webhook, destination.signing_keys.values())
    headers = {
        "Content-Type": "application/json",
        "webhook-id": outgoing.id,
        "webhook-timestamp": str(int(now.timestamp())),
        "webhook-signature": " ".join(each.sign(outgoing.id, now, payload) for each in signers),
    }
    return PushRequest(payload.encode(), headers)


def _with_reply_reference(outgoing: OutgoingEvent) -> Event:
    """Return the event, with the message that it answers among its metadata."""
    event = outgoing.event
    if not outgoing.in_reply_to or not isinstance(event, Incoming):
        return event
    return dataclasses.replace(
        event, metadata={**event.metadata, "IN_REPLY_TO": outgoing.in_reply_to}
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
    "soap": PushProtocol(_write_soap, _require_code_200),
    "xml": PushProtocol(_write_xml, _require_status_ok),
    "tcp": PushProtocol(_write_xml, _require_status_ok),
    "form": PushProtocol(_write_form, Reply.require_success),
    "form-get": PushProtocol(_write_form, Reply.require_success),
    "webhook": PushProtocol(_write_webhook, Reply.require_success),
}
# The service takes any 2xx from a partner for a form. The gateway is stricter.
GATEWAY_PROTOCOLS = PROTOCOLS | dict.fromkeys(
    ("form", "form-get"), PushProtocol(_write_form, _require_http_200)
)
