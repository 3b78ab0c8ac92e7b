"""The SOAP envelope, in either version: opening a request's, and answering in kind."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

from pswsoap.adapters import soap
from pswsoap.adapters.reader import Document, Element, name_of
from pswsoap.adapters.reader.parsing import UNDECLARED_NAMESPACE
from pswsoap.adapters.soap import CONTENT_TYPES, write_envelope
from pswsoap.endpoints.access import CHALLENGE
from pswsoap.endpoints.credentials import Credentials, LogonMissing
from pswsoap.endpoints.http import Request, Response
from pswsoap.endpoints.soap import security
from pswsoap.endpoints.soap.faults import EnvelopeRefused, SoapFault
from pswsoap.endpoints.soap.headers import Header, header_of
from pswsoap.errors import LogonRefused, UnreadableInput, quoted

# An envelope that was written by hand may name no namespace, which is not to name a wrong one.
_ACCEPTED = {*CONTENT_TYPES, "", UNDECLARED_NAMESPACE}
_UPGRADE = (
    f'<u:Upgrade xmlns:u="{soap.SOAP_12}">'
    f'<u:SupportedEnvelope qname="v:Envelope" xmlns:v="{soap.SOAP_12}"/>'
    f'<u:SupportedEnvelope qname="v:Envelope" xmlns:v="{soap.SOAP_11}"/></u:Upgrade>'
)


@dataclass(slots=True)
class Envelope:
    """A request's envelope, whose Header has been dealt with."""

    version: str
    """The namespace of the caller's SOAP version."""
    document: Document
    header: Header | None
    operation: Element
    answer_headers: Mapping[str, str] = field(default_factory=dict)
    """The texts of our own headers for the answer, by name."""

    @classmethod
    def open(cls, request: Request, document: Document) -> Self:
        """Check the version and process the Header. Raises if either stops the request."""
        _check_version(document)
        version = version_of(request, document)
        if header := header_of(document, version):
            header.process(request)
        operation = soap.body_of(document)
        security.refuse_cryptography([operation])
        return cls(version, document, header, operation)

    def wrap_answer(self, content: str, usual_action: str) -> bytes:
        blocks = self.header.for_answer(usual_action) if self.header else ""
        for name, text in self.answer_headers.items():
            blocks += f'<{name} xmlns="{soap.OWN_NAMESPACE}">{soap.write_text(text)}</{name}>'
        return write_envelope(self.version, content, blocks)


def version_of(request: Request, document: Document | None) -> str:
    """Return the SOAP version, by the envelope's namespace or else by whatever hints at one."""
    if document and (namespace := _namespace(document)) in CONTENT_TYPES:
        return namespace
    is_12 = "soap+xml" in request.content_type or soap.SOAP_12.encode() in request.body[:1024]
    return soap.SOAP_12 if is_12 else soap.SOAP_11


async def token_in(request: Request) -> Credentials | None:
    """Return a request's UsernameToken, for a guard that must first know who is calling."""
    try:
        document = await request.document()
        header = await request.work(header_of, document, version_of(request, document))
        return header.token() if header else None
    except UnreadableInput:
        return None


def fault_for(request: Request, document: Document | None, error: Exception) -> Response:
    """Answer an error with a fault, in the caller's version and addressed to the caller.

    For a request with no logon at all, it comes with the challenge.
    """
    version, fault = version_of(request, document), SoapFault.of(error)
    if request.token and isinstance(error, LogonRefused):
        fault = replace(fault, subcode=security.FAILED_AUTHENTICATION)
    header = header_of(document, version) if document else None
    blocks = header.for_fault(fault) if header else ""
    response = fault.response(version, blocks, request.headers.get("user-agent", ""))
    if isinstance(error, LogonMissing):
        return replace(response, status=401, headers=CHALLENGE)
    return response


def _check_version(document: Document) -> None:
    namespace = _namespace(document)
    if namespace not in _ACCEPTED and name_of(document.root) == "ENVELOPE":
        words = (
            f"the Envelope is in the namespace {quoted(namespace, 100)}; "
            f"use {soap.SOAP_11} for SOAP 1.1, or {soap.SOAP_12} for SOAP 1.2"
        )
        raise EnvelopeRefused(SoapFault(words, "VersionMismatch", blocks=_UPGRADE))


def _namespace(document: Document) -> str:
    return str(document.root.tag).rpartition("}")[0][1:]
