"""Telling the interfaces apart by content, for paths that take them all."""

from pswsoap.adapters.drafts import Interface
from pswsoap.adapters.reader import name_of
from pswsoap.endpoints.http import Request
from pswsoap.errors import UnreadableInput

_BEFORE_THE_ROOT = b" \t\r\n\0\xef\xbb\xbf\xff\xfe"


async def interface_of(request: Request) -> Interface:
    """Return the interface that a request is for. If it is unreadable, the headers decide."""
    if request.asks_for_wsdl:
        return "soap"
    try:
        head = (await request.read())[:2048].lstrip(_BEFORE_THE_ROOT)
        has_pairs = b"=" in head.partition(b" ")[0] or request.query
        if has_pairs and not says_soap(request) and not head.startswith(b"<"):
            return "form"
        return "soap" if name_of((await request.document()).root) == "ENVELOPE" else "xml"
    except UnreadableInput:
        head = request.body[:2048]
    if says_soap(request) or b"Envelope" in head:
        return "soap"
    if b"<SESSION" in head or b"<MSGLST" in head:
        return "xml"
    return "form" if "form" in request.content_type.lower() or request.method == "GET" else "soap"


async def is_json(request: Request) -> bool:
    """Whether a request's message is JSON. A form in the URL may come with a body of any kind."""
    if request.method != "POST" or b"rcv=" in request.query.lower():
        return False
    try:
        return (await request.read())[:2048].lstrip(_BEFORE_THE_ROOT).startswith((b"{", b"["))
    except UnreadableInput:  # which the interface words in its own way
        return False


def says_soap(request: Request) -> bool:
    """Whether the headers alone show that the request is SOAP."""
    content_type = request.content_type.lower()
    return "soapaction" in request.headers or "soap" in content_type or "related" in content_type
