"""Writing a call of the Receive contract, with the SOAP headers that may go with it.

A receiver may match on the bytes, so the prefixes must stay. A test holds them to zeep's.
"""

import base64
import hashlib
import secrets
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import Any
from uuid import uuid4

from pswsoap.adapters import soap
from pswsoap.adapters.soap import WSA, WSS, WSSE, WSU, write_text
from pswsoap.contracts import RECEIVE
from pswsoap.model import Event, Incoming
from pswsoap.model.events import OutgoingEvent

# Each event's elements, in the order of the WSDL.
_ELEMENTS = {
    "sms": ("ReceiverNumber", "SenderNumber", "Text", "Network", "Address", "Position"),
    "mms": ("ReceiverNumber", "SenderNumber", "Subject", "Network", "Address", "Position", "Data"),
    "report": ("State", "ReceiverNumber", "DeliveryTime", "Reference"),
}
_TOKEN_LIFE = timedelta(minutes=5)  # as WCF gives its own


def write_request(event: Event, version: str, blocks: str = "") -> tuple[bytes, dict[str, str]]:
    """Return the body and the HTTP headers of a request in SOAP "1.1" or "1.2"."""
    operation, parameter = soap.RECEIVE_OPERATIONS[event.kind]
    namespace, action = soap.SOAP_12 if version == "1.2" else soap.SOAP_11, _action(event)
    values = dict.fromkeys(_ELEMENTS[event.kind]) | soap.write_event(event)
    header = f"<soap-env:Header>{blocks}</soap-env:Header>" if blocks else ""
    body = (
        "<?xml version='1.0' encoding='utf-8'?>\n"
        f'<soap-env:Envelope xmlns:soap-env="{namespace}">{header}<soap-env:Body>'
        f'<ns0:{operation} xmlns:ns0="{RECEIVE.namespace}">{_element(parameter, values)}'
        f"</ns0:{operation}></soap-env:Body></soap-env:Envelope>"
    )
    headers = {"SOAPAction": f'"{action}"', "Content-Type": soap.CONTENT_TYPES[namespace]}
    if namespace == soap.SOAP_12:
        headers["Content-Type"] += f'; action="{action}"'
    if isinstance(event, Incoming) and event.metadata:
        headers[soap.METADATA_HEADER] = soap.write_metadata(event.metadata)
    return body.encode(), headers


def own_blocks(outgoing: OutgoingEvent) -> str:
    """Write the Header blocks that we add to the contract."""
    return _blocks("psw", soap.OWN_NAMESPACE, soap.write_event_headers(outgoing))


def addressing_blocks(event: Event, url: str) -> str:
    """Write the WS-Addressing blocks of one request."""
    return _blocks("wsa", WSA, {"Action": _action(event), "MessageID": uuid4().urn, "To": url})


def security_block(username: str, password: str, *, as_digest: bool) -> str:
    """Write a WS-Security logon for one request, with the Timestamp that WCF insists on."""
    now = datetime.now(UTC)
    created, expires = (f"{each:%Y-%m-%dT%H:%M:%SZ}" for each in (now, now + _TOKEN_LIFE))
    kind, proof, digest_inputs = "PasswordText", write_text(password), ""
    if as_digest:
        nonce = secrets.token_bytes(16)
        digest = hashlib.sha1(nonce + (created + password).encode()).digest()
        kind, proof = "PasswordDigest", base64.b64encode(digest).decode()
        digest_inputs = (
            f'<wsse:Nonce EncodingType="{WSS}-soap-message-security-1.0#Base64Binary">'
            f"{base64.b64encode(nonce).decode()}</wsse:Nonce>"
            f'<wsu:Created xmlns:wsu="{WSU}">{created}</wsu:Created>'
        )
    return (
        f'<wsse:Security xmlns:wsse="{WSSE}"><wsse:UsernameToken>'
        f"<wsse:Username>{write_text(username)}</wsse:Username>"
        f'<wsse:Password Type="{WSS}-username-token-profile-1.0#{kind}">{proof}</wsse:Password>'
        f'{digest_inputs}</wsse:UsernameToken><wsu:Timestamp xmlns:wsu="{WSU}">'
        f"<wsu:Created>{created}</wsu:Created><wsu:Expires>{expires}</wsu:Expires>"
        "</wsu:Timestamp></wsse:Security>"
    )


def _action(event: Event) -> str:
    return f"{RECEIVE.namespace}/{soap.RECEIVE_OPERATIONS[event.kind][0]}"


def _blocks(prefix: str, namespace: str, texts: Mapping[str, str]) -> str:
    return "".join(
        f'<{prefix}:{name} xmlns:{prefix}="{namespace}">{write_text(text)}</{prefix}:{name}>'
        for name, text in texts.items()
    )


def _element(name: str, value: str | Mapping[str, Any] | None) -> str:
    """Write a text or a record. Whatever an event can lack is nillable."""
    if value is None:
        return f"<ns0:{name} {soap.NIL}/>"
    if isinstance(value, str):
        return f"<ns0:{name}>{write_text(value)}</ns0:{name}>"
    return f"<ns0:{name}>{''.join(map(_element, value, value.values()))}</ns0:{name}>"
