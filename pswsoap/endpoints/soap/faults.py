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
    """Tells a pswsoap that calls us that nothing was taken. It goes in the detail."""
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

    def response(self, version: str, blocks: str = "") -> Response:
        """Write the fault. Its HTTP status is 500, but 400 for SOAP 1.2's Sender.

        Under any other status, stacks read no fault.
        """
        content = self._in_11() if version == soap.SOAP_11 else self._in_12()
        body = write_envelope(version, f"<soap:Fault>{content}</soap:Fault>", self.blocks + blocks)
        status = 400 if (version, self.code) == (soap.SOAP_12, "Sender") else 500
        return Response(status, body, CONTENT_TYPES[version])

    def _in_11(self) -> str:
        own = f"<faultcode>soap:{_CODES_IN_11.get(self.code, self.code)}</faultcode>"
        code = self.subcode.write("faultcode") if self.subcode else own
        return f"{code}<faultstring>{write_text(self.words)}</faultstring>{self._detail('detail')}"

    def _in_12(self) -> str:
        inner = self.subcode and f"<soap:Subcode>{self.subcode.write('soap:Value')}</soap:Subcode>"
        return (
            f"<soap:Code><soap:Value>soap:{self.code}</soap:Value>{inner or ''}</soap:Code>"
            f'<soap:Reason><soap:Text xml:lang="en">{write_text(self.words)}</soap:Text>'
            f"</soap:Reason>{self._detail('soap:Detail')}"
        )

    def _detail(self, tag: str) -> str:
        """Write the detail. It begins as a WCF host's does, or Mono's WCF would fail on it."""
        if self.code not in _CODES_IN_11:
            return ""  # only a fault about the Body may have one
        promise = f'<{self.promise} xmlns="urn:pswsoap"/>' if self.promise else ""
        return (
            f'<{tag}><ExceptionDetail xmlns="{_WCF}"><Message>{write_text(self.words)}</Message>'
            f"</ExceptionDetail>{promise}</{tag}>"
        )


class EnvelopeRefused(UnreadableInput):
    """Something outside the Body stops the request, and a standard names the fault for it."""

    def __init__(self, fault: SoapFault) -> None:
        super().__init__(fault.words)
        self.fault = fault
