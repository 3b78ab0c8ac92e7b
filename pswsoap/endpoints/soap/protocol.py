"""A spyne protocol for SOAP 1.1 and 1.2 at once, on top of the tolerant reader.

spyne's own protocols serve one version each, drop text under `xsi:nil="false"`, and skip
elements in a wrong namespace without a word. This one still follows the spyne types for
structure, but leaves simple values as text: a bad number must fail one message, not its batch.
"""

from functools import cache
from typing import Any
from xml.sax.saxutils import escape

from spyne import ComplexModelBase
from spyne.protocol.soap import Soap11

from pswsoap.adapters import soap
from pswsoap.adapters.reader import Document, Element, Fields, name_of
from pswsoap.errors import UnreadableInput, quoted
from pswsoap.model.text import UNSENDABLE

CONTENT_TYPES = {
    soap.SOAP_11: "text/xml; charset=utf-8",
    soap.SOAP_12: "application/soap+xml; charset=utf-8",
}
# The prose of the specification calls the parameter "msg", and hand-written clients follow it.
_ALSO_CALLED = {"M": "MSG"}
_RECEIVER = "RECEIVERNUMBER"


class TolerantSoap(Soap11):
    def create_in_document(self, ctx: Any, charset: str | None = None) -> None:
        ctx.in_document = ctx.udc.document

    def decompose_incoming_envelope(self, ctx: Any, message: object = None) -> None:
        ctx.in_body_doc = soap.body_of(ctx.in_document)
        wanted = name_of(ctx.in_body_doc)
        (service,) = self.app.services
        (ctx.method_request_string,) = (n for n in service.public_methods if n.upper() == wanted)

    def deserialize(self, ctx: Any, message: object) -> None:
        document: Document = ctx.in_document
        wrapper = ctx.in_body_doc
        fields = document.fields(wrapper)
        ctx.in_object = [
            _read(document, cls, _parameter(document, wrapper, name.upper()))
            if is_complex
            else fields.word(name.upper())
            for name, cls, is_complex, _ in _members(ctx.descriptor.in_message)
        ]
        expected = _members(ctx.descriptor.in_message)[-1][0]
        taken = _parameter(document, wrapper, expected.upper())
        for name, other in fields.nested.items():
            if taken is None or (other is not taken and _holds_a_message(other)):
                raise UnreadableInput(f"the parameter is named {expected}, not {quoted(name)}")

    def serialize(self, ctx: Any, message: object) -> None:
        cls = ctx.descriptor.out_message
        name = cls.get_type_name()
        content = _write(cls, dict(zip(cls._type_info, ctx.out_object, strict=True)))
        ctx.out_document = f'<{name} xmlns="{self.app.tns}">{content}</{name}>'

    def create_out_string(self, ctx: Any, charset: str | None = None) -> None:
        ctx.out_string = [_envelope(ctx.udc.envelope, ctx.out_document)]


@cache
def _members(cls: Any) -> list[tuple[str, Any, bool, bool]]:
    """Each element's name and type, whether it is complex, and whether it repeats."""
    return [
        (name, member, issubclass(member, ComplexModelBase), member.Attributes.max_occurs != 1)
        for name, member in cls._type_info.items()
    ]


def _parameter(document: Document, wrapper: Element, name: str) -> Element | None:
    found = document.child(wrapper, name)
    return document.child(wrapper, _ALSO_CALLED.get(name, name)) if found is None else found


def _read(document: Document, cls: Any, element: Element | None) -> Any:
    if element is None:
        return None
    name, _, _, repeats = _members(cls)[0]
    if not repeats:
        return document.fields(element)
    return {name: _batch(document, element, name)}


def _batch(document: Document, array: Element, name: str) -> list[Fields]:
    """A record with a receiver is an item whatever it is called: skipping it would lose it."""
    items, is_empty = [], not (array.text or "").strip()
    for child in document.children(array):
        record = document.fields(child)
        if name_of(child) == name.upper() or _RECEIVER in record:
            items.append(record)
        elif _holds_a_message(child):
            raise _not_wrapped(name)
        is_empty = False
    if not items and not is_empty:
        raise _not_wrapped(name)
    return items


def _holds_a_message(element: Element) -> bool:
    return any(name_of(node) == _RECEIVER for node in element.iter())


def _not_wrapped(name: str) -> UnreadableInput:
    return UnreadableInput(f"each message of a batch must be an element {name}, directly in m")


def _write(cls: Any, values: dict[str, Any]) -> str:
    pieces = []
    for name, member, is_complex, repeats in _members(cls):
        for value in values[name] if repeats else (values[name],):
            content = _write(member, value) if is_complex else _text(str(value))
            pieces.append(f"<{name}>{content}</{name}>")
    return "".join(pieces)


def _text(words: str) -> str:
    return words if words.isalnum() else escape(UNSENDABLE.sub("?", words))


def _envelope(namespace: str, content: str) -> bytes:
    return (
        f'<?xml version="1.0" encoding="utf-8"?><soap:Envelope xmlns:soap="{namespace}">'
        f"<soap:Body>{content}</soap:Body></soap:Envelope>"
    ).encode()


def write_fault(namespace: str, words: str, *, by_client: bool, detail: str | None = None) -> bytes:
    """A client fault with no other detail promises that nothing was taken."""
    detail = detail or (soap.NOT_TAKEN if by_client else None)
    inner = f'<{detail} xmlns="urn:pswsoap"/>' if detail else ""
    if namespace == soap.SOAP_11:
        content = (
            f"<faultcode>soap:{'Client' if by_client else 'Server'}</faultcode>"
            f"<faultstring>{_text(words)}</faultstring><detail>{inner}</detail>"
        )
    else:
        content = (
            f"<soap:Code><soap:Value>soap:{'Sender' if by_client else 'Receiver'}</soap:Value>"
            f'</soap:Code><soap:Reason><soap:Text xml:lang="en">{_text(words)}</soap:Text>'
            f"</soap:Reason><soap:Detail>{inner}</soap:Detail>"
        )
    return _envelope(namespace, f"<soap:Fault>{content}</soap:Fault>")
