"""WS-Addressing, in both of its namespaces. The answer always goes back on the same connection."""

from collections.abc import Sequence
from copy import deepcopy
from uuid import uuid4

from lxml import etree

from pswsoap.adapters.reader import Element
from pswsoap.adapters.soap import WSA, write_text
from pswsoap.endpoints.soap.faults import EnvelopeRefused, SoapFault, Subcode
from pswsoap.errors import quoted

_DRAFT = "http://schemas.xmlsoap.org/ws/2004/08/addressing"
_ANONYMOUS = {WSA: f"{WSA}/anonymous", _DRAFT: f"{_DRAFT}/role/anonymous"}
_NO_OTHER_PLACE = {"", f"{WSA}/none", *_ANONYMOUS.values()}
_MOST_PARAMETERS = 16

BLOCKS = {
    f"{{{namespace}}}{name}": namespace
    for namespace in _ANONYMOUS
    for name in ("Action", "To", "From", "MessageID", "RelatesTo", "ReplyTo", "FaultTo")
}


class Addressing:
    """A request's WS-Addressing blocks."""

    def __init__(self, blocks: Sequence[Element]) -> None:
        self._namespace = BLOCKS[str(blocks[0].tag)]
        self._blocks = {etree.QName(block).localname: block for block in reversed(blocks)}

    @property
    def message_id(self) -> str:
        return self._text("MessageID")

    def check(self) -> None:
        """Refuse a ReplyTo that is elsewhere. That caller would get no answer, and send again."""
        reply_to = self._blocks.get("ReplyTo")
        address = "" if reply_to is None else reply_to.findtext("{*}Address", "").strip()
        if address not in _NO_OTHER_PLACE:
            words = (
                f"ReplyTo is {quoted(address)}, but answers go back on the same connection; "
                "use the anonymous address"
            )
            is_w3c = self._namespace == WSA
            name = "OnlyAnonymousAddressSupported" if is_w3c else "InvalidMessageInformationHeader"
            raise EnvelopeRefused(SoapFault(words, subcode=Subcode("wsa", self._namespace, name)))

    def for_answer(self, usual_action: str) -> str:
        """Write the blocks of an answer.

        Its action is named as .NET does, or as WSDL does if the request's was named so.
        """
        action = (self._text("Action") or usual_action).removesuffix("Request")
        return self._write(f"{action}Response", "ReplyTo")

    def for_fault(self, fault: SoapFault) -> str:
        is_own = fault.subcode is not None and fault.subcode.namespace == self._namespace
        kind = "soap/fault" if self._namespace == WSA and not is_own else "fault"
        to = "FaultTo" if "FaultTo" in self._blocks else "ReplyTo"
        return self._write(f"{self._namespace}/{kind}", to)

    def _write(self, action: str, to: str) -> str:
        values = {
            "Action": action,
            "MessageID": uuid4().urn,
            "RelatesTo": self.message_id,
            "To": _ANONYMOUS[self._namespace],
        }
        blocks = [
            f'<wsa:{name} xmlns:wsa="{self._namespace}">{write_text(value)}</wsa:{name}>'
            for name, value in values.items()
            if value
        ]
        return "".join([*blocks, *map(self._echo, self._parameters(to))])

    def _parameters(self, to: str) -> list[Element]:
        """Return what the caller has asked to get back, to tie the answer to its own process."""
        holders = (each for each in self._blocks.get(to, ()) if "}Reference" in str(each.tag))
        return [parameter for holder in holders for parameter in holder][:_MOST_PARAMETERS]

    def _echo(self, parameter: Element) -> str:
        block = deepcopy(parameter)
        if self._namespace == WSA:
            block.set(f"{{{WSA}}}IsReferenceParameter", "true")
        return etree.tostring(block, encoding="unicode", with_tail=False)

    def _text(self, name: str) -> str:
        block = self._blocks.get(name)
        return "" if block is None else (block.text or "").strip()
