"""SOAP faults: the code, the detail and the HTTP status for each error, in either version."""

from dataclasses import dataclass
from typing import NamedTuple

from pswsoap.adapters import soap
from pswsoap.adapters.soap import CONTENT_TYPES, write_envelope, write_text
from pswsoap.endpoints.http import Response
from pswsoap.errors import LogonRefused, OutcomeUnknown, Unavailable, UnreadableInput

_CODES_IN_11 = {"Sender": "Client", "Receiver": "Server"}
_WCF = "http://schemas.datacontract.org/2004/07/System.ServiceModel"


class Subcode(NamedTuple):
    """A code from one of the WS-* standards. SOAP 1.1 has it in place of its own."""

    prefix: str
    namespace: str
    name: str

    def write(self, tag: str) -> str:
        return f'<{tag} xmlns:{self.prefix}="{self.namespace}">{self.prefix}:{self.name}</{tag}>'


@dataclass(frozen=True)
class SoapFault:
    """A SOAP fault, which can be written in either version."""

    words: str
    code: str = "Sender"
    """By its name in SOAP 1.2."""
    subcode: Subcode | None = None
    promise: str | None = soap.NOT_TAKEN
    """The marker in the detail, which tells a pswsoap that calls us that nothing was taken."""
    blocks: str = ""
    """For the answer's Header."""

    @classmethod
    def of(cls, error: Exception) -> "SoapFault":
        """Return the fault that an error is answered with."""
        match error:
            case EnvelopeRefused():
                return error.fault
            case LogonRefused():
                return cls(str(error), promise=soap.LOGON_REFUSED)
            case Unavailable():
                return cls(str(error), "Receiver")
            case OutcomeUnknown():
                return cls(str(error), "Receiver", promise=None)
        return cls(str(error))

    def response(self, version: str, blocks: str = "", user_agent: str = "") -> Response:
        """Write the fault, with these blocks in its Header.

        Its status is 500, as from a WCF host. SOAP 1.2 gives `Sender` 400, but WCF and CXF then
        report a transport error and drop the reason.
        """
        detail = self._detail("detail" if version == soap.SOAP_11 else "soap:Detail", user_agent)
        cause = self._in_11() if version == soap.SOAP_11 else self._in_12()
        content = f"<soap:Fault>{cause}{detail}</soap:Fault>"
        body = write_envelope(version, content, self.blocks + blocks)
        return Response(500, body, CONTENT_TYPES[version])

    def _in_11(self) -> str:
        own = f"<faultcode>soap:{_CODES_IN_11.get(self.code, self.code)}</faultcode>"
        code = self.subcode.write("faultcode") if self.subcode else own
        return f"{code}<faultstring>{write_text(self.words)}</faultstring>"

    def _in_12(self) -> str:
        inner = self.subcode and f"<soap:Subcode>{self.subcode.write('soap:Value')}</soap:Subcode>"
        return (
            f"<soap:Code><soap:Value>soap:{self.code}</soap:Value>{inner or ''}</soap:Code>"
            f'<soap:Reason><soap:Text xml:lang="en">{write_text(self.words)}</soap:Text>'
            "</soap:Reason>"
        )

    def _detail(self, tag: str, user_agent: str) -> str:
        """Write the detail: one ExceptionDetail, with the marker inside it.

        Mono's WCF fails on any other first element, and Microsoft's on any second one. The client
        of release 7cf01f4 looks for the marker only beside it, so our own client gets it there too.
        """
        if self.code not in _CODES_IN_11:
            return ""  # only a fault about the Body may have one
        marker = f'<{self.promise} xmlns="{soap.OWN_NAMESPACE}"/>' if self.promise else ""
        beside = marker if user_agent == soap.USER_AGENT else ""
        return (
            f'<{tag}><ExceptionDetail xmlns="{_WCF}"><Message>{write_text(self.words)}</Message>'
            f"{marker}</ExceptionDetail>{beside}</{tag}>"
        )


class EnvelopeRefused(UnreadableInput):
    """Something outside the Body stops the request, and a standard names the fault for it."""

    def __init__(self, fault: SoapFault) -> None:
        super().__init__(fault.words)
        self.fault = fault
