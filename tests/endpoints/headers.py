"""SOAP headers, written as the standards print them."""

import base64
import hashlib
import os
from datetime import UTC, datetime, timedelta

from tests.adapters.reader import samples

OASIS = "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-"
WSSE, WSU = f"{OASIS}wssecurity-secext-1.0.xsd", f"{OASIS}wssecurity-utility-1.0.xsd"
W3C = "http://www.w3.org/2005/08/addressing"
DRAFT = "http://schemas.xmlsoap.org/ws/2004/08/addressing"


def header(*blocks):
    return f"<soap:Header>{''.join(blocks)}</soap:Header>"


def addressing(namespace, **values):
    values = {"Action": "urn:x/Send", "MessageID": "urn:uuid:1", "To": "urn:there", **values}
    return "".join(
        f'<a:{name} xmlns:a="{namespace}" soap:mustUnderstand="1">{value}</a:{name}>'
        for name, value in values.items()
    )


def security(*parts, attributes='soap:mustUnderstand="1"'):
    namespaces = f'xmlns:o="{WSSE}" xmlns:u="{WSU}"'
    return f"<o:Security {namespaces} {attributes}>{''.join(parts)}</o:Security>"


def in_seconds(seconds):
    return f"{datetime.now(UTC) + timedelta(seconds=seconds):%Y-%m-%dT%H:%M:%S.%f}0Z"


def timestamp(created=0, expires=300):
    end = f"<u:Expires>{in_seconds(expires)}</u:Expires>" if expires else ""
    return f"<u:Timestamp><u:Created>{in_seconds(created)}</u:Created>{end}</u:Timestamp>"


def token(username="demo", password="demo", kind="Text", created=0):
    nonce, created = os.urandom(16), in_seconds(created)
    if kind == "Digest":
        digest = hashlib.sha1(nonce + created.encode() + password.encode()).digest()
        password = base64.b64encode(digest).decode()
    return (
        f"<o:UsernameToken><o:Username>{username}</o:Username>"
        f'<o:Password Type="{OASIS}username-token-profile-1.0#Password{kind}">{password}'
        f"</o:Password><o:Nonce>{base64.b64encode(nonce).decode()}</o:Nonce>"
        f"<u:Created>{created}</u:Created></o:UsernameToken>"
    )


def sms(*blocks, logon="", version=samples.SOAP_11):
    """A submission that has no logon in its body, unless one is given."""
    content = logon + samples.outgoing("hei", "m")
    return samples.envelope("SendSingleMessage", content, version, samples.SUBMIT, header(*blocks))
