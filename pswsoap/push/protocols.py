"""How each protocol writes an event, and what it counts as an acknowledgement. No I/O."""

import base64
import dataclasses
from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial
from typing import NamedTuple

from standardwebhooks import Webhook

from pswsoap.adapters import client_references, form, soap_callback, trace_context, webhook, xml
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

    write: Callable[[OutgoingEvent, Destination, str], PushRequest]
    """Writes an event for one of the destination's URLs.

    Raises `UnsupportedField` if the protocol can never carry the event.
    """
    require_acknowledged: Callable[[Reply], None]
    """Raises `NotSent` or `OutcomeUnknown` for all but an acknowledgement."""


def event_headers(outgoing: OutgoingEvent) -> dict[str, str]:
    headers = {"Pswsoap-Event-Id": outgoing.id}
    if outgoing.in_reply_to:
        headers["Pswsoap-In-Reply-To"] = outgoing.in_reply_to
    if reference := outgoing.client_reference:
        headers[client_references.HTTP_HEADER] = client_references.write_header(reference)
    if outgoing.traceparent:
        headers[trace_context.HTTP_HEADER] = trace_context.continued(outgoing.traceparent)
    return headers


def basic_auth(username: str, password: str) -> str:
    """Return the value of an Authorization header for Basic authentication."""
    return "Basic " + base64.b64encode(f"{username}:{password}".encode()).decode()


def _write_soap(
    outgoing: OutgoingEvent, destination: Destination, url: str, *, with_own_headers: bool = True
) -> PushRequest:
    event = _with_references(outgoing)
    blocks = soap_callback.own_blocks(outgoing) if with_own_headers else ""
    if destination.addressing:
        blocks += soap_callback.addressing_blocks(event, url)
    if kind := destination.username_token:
        logon = destination.username or "", destination.secret_text
        blocks += soap_callback.security_block(*logon, as_digest=kind == "digest")
    return PushRequest(*soap_callback.write_request(event, destination.soap_version, blocks))


def _write_xml(outgoing: OutgoingEvent, destination: Destination, url: str) -> PushRequest:
    kind = "DR" if isinstance(outgoing.event, DeliveryReport) else "MO"
    headers = {"Content-Type": "application/xml", "PSW-Message-Type": kind}
    return PushRequest(xml.write_callback(_with_references(outgoing)), headers)


def _write_form(outgoing: OutgoingEvent, destination: Destination, url: str) -> PushRequest:
    body, content_type = form.write_callback(_with_references(outgoing), destination.charset)
    if destination.protocol == "form-get":
        return PushRequest(None, {}, body.decode())
    return PushRequest(body, {"Content-Type": content_type})


def _write_webhook(outgoing: OutgoingEvent, destination: Destination, url: str) -> PushRequest:
    payload = webhook.write_event(outgoing)
    now = datetime.now(UTC)
    signers = map(Webhook, destination.signing_keys.values())
    headers = {
        "Content-Type": "application/json",
        "webhook-id": outgoing.id,
        "webhook-timestamp": str(int(now.timestamp())),
        "webhook-signature": " ".join(each.sign(outgoing.id, now, payload) for each in signers),
    }
    return PushRequest(payload.encode(), headers)


def _with_references(outgoing: OutgoingEvent) -> Event:
    """Return the event, with the references of the message that it answers in its metadata."""
    event = outgoing.event
    if not outgoing.in_reply_to or not isinstance(event, Incoming):
        return event
    metadata = {**event.metadata, "IN_REPLY_TO": outgoing.in_reply_to}
    if outgoing.client_reference:
        metadata["CLIENT_REFERENCE"] = outgoing.client_reference
    return dataclasses.replace(event, metadata=metadata)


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
# The gateway sends none of our SOAP headers, and for a form it takes no 2xx but 200.
GATEWAY_PROTOCOLS = PROTOCOLS | {
    "soap": PushProtocol(partial(_write_soap, with_own_headers=False), _require_code_200),
    "form": PushProtocol(_write_form, _require_http_200),
    "form-get": PushProtocol(_write_form, _require_http_200),
}
