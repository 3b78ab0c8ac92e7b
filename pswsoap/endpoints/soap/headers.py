"""The SOAP Header: which blocks are meant for us, what they ask, and what the answer's holds."""

from collections.abc import Sequence
from xml.sax.saxutils import quoteattr

from lxml import etree

from pswsoap.adapters import soap
from pswsoap.adapters.reader import Document, Element, name_of
from pswsoap.endpoints.credentials import Credentials
from pswsoap.endpoints.http import Request
from pswsoap.endpoints.soap import addressing, security
from pswsoap.endpoints.soap.faults import EnvelopeRefused, SoapFault
from pswsoap.errors import UnreadableInput, quoted

_OURS = {f"{{{soap.OWN_NAMESPACE}}}{name}": name for name in soap.SUBMIT_HEADERS}
_UNDERSTOOD = {*_OURS, security.BLOCK, *addressing.BLOCKS}
_OUR_ROLES = {
    "",
    "http://schemas.xmlsoap.org/soap/actor/next",
    f"{soap.SOAP_12}/role/next",
    f"{soap.SOAP_12}/role/ultimateReceiver",
}
_MOST_NAMED = 10


class Header:
    """The Header blocks that are meant for us.

    Making one never fails, so that every fault can be addressed to its caller.
    """

    def __init__(self, document: Document, version: str, blocks: Sequence[Element]) -> None:
        self._version = version
        self._prefix = str(document.root.tag)[: -len("Envelope")]
        self._blocks = [block for block in blocks if self._is_for_us(block)]
        addressed = [block for block in self._blocks if block.tag in addressing.BLOCKS]
        self._addressing = addressing.Addressing(addressed) if addressed else None
        secured = self._named(security.BLOCK)
        self._security = security.Security(document, secured) if secured else None

    def token(self) -> Credentials | None:
        return self._security.token() if self._security else None

    def process(self, request: Request) -> None:
        """Raise if the request must go no further. If not, note on it what its handler needs."""
        self._check_all_understood()
        if self._security:
            is_mandatory = any(map(self._is_mandatory, self._named(security.BLOCK)))
            self._security.check(is_mandatory=is_mandatory)
            request.token = self._security.token()
        values = {name: self._text(tag) for tag, name in _OURS.items()}
        if self._addressing:
            self._addressing.check()
            values["MessageID"] = self._addressing.message_id
        request.soap_headers = {name: value for name, value in values.items() if value}

    def for_answer(self, usual_action: str) -> str:
        """Write the Header blocks of an answer."""
        blocks = self._addressing.for_answer(usual_action) if self._addressing else ""
        return blocks + (self._security.for_answer() if self._security else "")

    def for_fault(self, fault: SoapFault) -> str:
        blocks = self._addressing.for_fault(fault) if self._addressing else ""
        return blocks + (self._security.for_answer() if self._security else "")

    def _text(self, tag: str) -> str:
        texts = {(block.text or "").strip() for block in self._named(tag)}
        if len(texts) > 1:
            raise UnreadableInput(f"the header {_OURS[tag]} is given twice, with different values")
        return texts.pop() if texts else ""

    def _named(self, tag: str) -> list[Element]:
        return [block for block in self._blocks if block.tag == tag]

    def _is_for_us(self, block: Element) -> bool:
        attribute = "actor" if self._version == soap.SOAP_11 else "role"
        return block.get(self._prefix + attribute, "").strip() in _OUR_ROLES

    def _is_mandatory(self, block: Element) -> bool:
        flag = block.get(self._prefix + "mustUnderstand", "")
        return flag.strip().lower() not in ("", "0", "false")

    def _check_all_understood(self) -> None:
        unknown = (block for block in self._blocks if block.tag not in _UNDERSTOOD)
        if refused := [*filter(self._is_mandatory, unknown)][:_MOST_NAMED]:
            names = ", ".join(quoted(block.tag, 200) for block in refused)
            words = f"these headers have mustUnderstand, and are not supported: {names}"
            blocks = "".join(map(_not_understood, refused)) if self._version == soap.SOAP_12 else ""
            raise EnvelopeRefused(SoapFault(words, "MustUnderstand", blocks=blocks))


def header_of(document: Document, version: str) -> Header | None:
    blocks = [block for part in document.root if name_of(part) == "HEADER" for block in part]
    return Header(document, version, blocks) if blocks else None


def _not_understood(block: Element) -> str:
    name = etree.QName(block)
    if name.namespace is None:
        return f'<soap:NotUnderstood qname="{name.localname}"/>'
    return f'<soap:NotUnderstood qname="h:{name.localname}" xmlns:h={quoteattr(name.namespace)}/>'
