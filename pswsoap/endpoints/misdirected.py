"""Submissions that come to a callback address by mistake. They hold a password, so none is kept."""

import logging
import re

from pswsoap.adapters import xml
from pswsoap.adapters.reader import Document, Fields, charset, name_of
from pswsoap.endpoints.http import Refusal, Request, Response, plain
from pswsoap.endpoints.soap.envelope import fault_for
from pswsoap.endpoints.soap.security import without_token
from pswsoap.errors import UnreadableInput

log = logging.getLogger(__name__)

_SEARCHED_BYTES = 512 * 1024  # more than a form may have, and a document shows its kind early
_TAG = r"(?:<|&lt;|%3C)(?:[\w.\-]{1,40}(?::|%3A))?"
_SIGNS = re.compile(
    rf"(?P<session>{_TAG}(?:SESSION|PW)(?![\w:.\-]))"
    rf"|(?P<soap>{_TAG}(?:Send\w{{0,20}}Messages?|password)(?![\w:.\-]))"
    r"""|(?P<form>(?:^|[&?;\n])PW=|name="?PW\b|"(?:PW|password)"\s*:|\nAuthorization:)"""
    r"|(?P<text><(?:[\w.\-]{1,40}:)?TEXT[\s>])",
    re.IGNORECASE,
)
_QUERY_PASSWORD = re.compile(rb"(?:^|(?<=[&;]))(PW|password)=[^&]*", re.IGNORECASE)
_NAMES = {"session": "an XML SESSION", "soap": "a SOAP submission", "form": "a form submission"}


def check_document(request: Request, document: Document) -> None:
    """Refuse an XML document that is a submission."""
    if any(name_of(child) == "PW" for child in document.root):
        raise _refusal(request, "session")


def check_form(request: Request, fields: Fields) -> None:
    """Refuse a form that is a submission.

    It has the SND, RCV and TXT of an incoming message, but never an ID or a STATE.
    """
    if fields.keys() >= {"USER", "PW"} and not fields.keys() & {"ID", "STATE"}:
        raise _refusal(request, "form")


async def check_unreadable(request: Request) -> None:
    """Refuse a request that looks like a submission, by its bytes, since it cannot be parsed."""
    if kind := await request.work(_kind, request.body or request.query):
        raise _refusal(request, kind)


def without_passwords(request: Request) -> bytes:
    """Return the request's bytes, less any password in its URL or its UsernameToken."""
    query = _QUERY_PASSWORD.sub(rb"\1=", request.query)
    return b"&".join(filter(None, (query, without_token(request.body))))


def _kind(data: bytes) -> str | None:
    """Return which kind of submission the bytes look like, if any.

    In a document, signs that come after the start of a text may be a person's own words.
    """
    text = _text(without_token(data)[:_SEARCHED_BYTES]).replace("\0", "")
    for sign in _SIGNS.finditer(text):
        if sign.lastgroup != "text":
            return sign.lastgroup
        if text.lstrip().startswith("<"):
            break
    return None


def _text(data: bytes) -> str:
    try:
        return charset.decode(data)[0]
    except UnreadableInput:
        return data.decode("latin-1")


def _refusal(request: Request, kind: str) -> Refusal:
    """Build a refusal in the sender's own format, which proves that nothing was sent."""
    log.warning("Refused %s from %s at a callback address", _NAMES[kind], request.client)
    words = (
        f"This is {_NAMES[kind]}, but this address takes only incoming messages and reports. "
        "Nothing was sent or kept; use the address for submissions."
    )
    if kind == "session":
        return Refusal(Response(400, xml.write_refusal(words), xml.CONTENT_TYPE))
    if kind == "soap":
        return Refusal(fault_for(request, None, UnreadableInput(words)))
    return Refusal(plain(400, words))
