"""The SOAP envelope, in either version: opening a request's, and writing an answer's or a fault's.

Everything outside the Body is dealt with here. Headers are passed over.
"""

from dataclasses import dataclass
from typing import Self
from xml.sax.saxutils import escape

from pswsoap.adapters import soap
from pswsoap.adapters.reader import Document, Element
from pswsoap.endpoints.http import Request, Response
from pswsoap.errors import LimitExceeded, LogonRefused, OutcomeUnknown
from pswsoap.model.text import UNSENDABLE

CONTENT_TYPES = {
    soap.SOAP_11: "text/xml; charset=utf-8",
    soap.SOAP_12: "application/soap+xml; charset=utf-8",
}


@dataclass(slots=True)
class Envelope:
    version: str
    """The namespace of the caller's SOAP version."""
    document: Document
    operation: Element

    @classmethod
    def open(cls, request: Request, document: Document) -> Self:
        return cls(version_of(request, document), document, soap.body_of(document))

    def wrap_answer(self, content: str) -> bytes:
        return _wrap(self.version, content)


def version_of(request: Request, document: Document | None) -> str:
    """By the envelope's namespace or, failing that, by whatever hints at one."""
    namespace = "" if document is None else str(document.root.tag)[1:].partition("}")[0]
    if namespace in CONTENT_TYPES:
        return namespace
    is_12 = "soap+xml" in request.content_type or soap.SOAP_12.encode() in request.body[:1024]
    return soap.SOAP_12 if is_12 else soap.SOAP_11


def fault_for(version: str, error: Exception) -> Response:
    by_client = not isinstance(error, OutcomeUnknown)
    detail = soap.LOGON_REFUSED if isinstance(error, LogonRefused) else None
    status = 400 if by_client and version == soap.SOAP_12 else 500
    body = write_fault(version, str(error), by_client=by_client, detail=detail)
    return Response(
        413 if isinstance(error, LimitExceeded) else status, body, CONTENT_TYPES[version]
    )


def write_fault(version: str, words: str, *, by_client: bool, detail: str | None = None) -> bytes:
    """A client fault with no other detail promises that nothing was taken."""
    detail = detail or (soap.NOT_TAKEN if by_client else None)
    inner = f'<{detail} xmlns="urn:pswsoap"/>' if detail else ""
    if version == soap.SOAP_11:
        content = (
            f"<faultcode>soap:{'Client' if by_client else 'Server'}</faultcode>"
            f"<faultstring>{write_text(words)}</faultstring><detail>{inner}</detail>"
        )
    else:
        content = (
            f"<soap:Code><soap:Value>soap:{'Sender' if by_client else 'Receiver'}</soap:Value>"
            f'</soap:Code><soap:Reason><soap:Text xml:lang="en">{write_text(words)}</soap:Text>'
            f"</soap:Reason><soap:Detail>{inner}</soap:Detail>"
        )
    return _wrap(version, f"<soap:Fault>{content}</soap:Fault>")


def write_text(words: str) -> str:
    is_plain = words.replace("-", "").isalnum()  # as codes and references are
    return words if is_plain else escape(UNSENDABLE.sub("?", words), {"\r": "&#13;"})


def _wrap(version: str, content: str) -> bytes:
    return (
        f'<?xml version="1.0" encoding="utf-8"?><soap:Envelope xmlns:soap="{version}">'
        f"<soap:Body>{content}</soap:Body></soap:Envelope>"
    ).encode()
