"""A spyne protocol for SOAP 1.1 and 1.2 at once, on top of the tolerant reader.

spyne's own protocols serve one version each, drop text under `xsi:nil="false"`, and skip
elements in a wrong namespace without a word. This one still follows the spyne types for
structure, but leaves simple values as text: a bad number must fail one message, not its batch.
"""

from functools import cache, cached_property
from typing import Any

from spyne import ComplexModelBase, MethodContext
from spyne.protocol.soap import Soap11

from pswsoap.adapters.reader import Document, Element, Fields, name_of
from pswsoap.adapters.soap import NIL, write_text
from pswsoap.errors import UnreadableInput, quoted

# The prose of the specification calls the parameter "msg", and hand-written clients follow it.
_ALSO_CALLED = {"M": "MSG"}
_RECEIVER = "RECEIVERNUMBER"


class SpyneContext(MethodContext):
    """spyne's context for one call, less the parts that we have no use for.

    They took a tenth of a request's time, and their cycles kept its document in memory.
    """

    TransportContext = None
    __setattr__ = object.__setattr__

    def __init__(self, server: Any, call: object) -> None:
        super().__init__(server, MethodContext.SERVER)
        self.event, self.udc = None, call

    def fire_event(self, event: str) -> None:
        """Nothing listens to spyne's events."""


class TolerantSoap(Soap11):
    """Reads a request from our own `Document`, and writes the answer as text."""

    @cached_property
    def _operations(self) -> dict[str, str]:
        """spyne's name for each operation, by the upper-case one that the reader gives."""
        (service,) = self.app.services
        return {name.upper(): f"{{{self.app.tns}}}{name}" for name in service.public_methods}

    def get_context(self, parent: SpyneContext, transport: object) -> None:
        """This protocol keeps no state of its own for a call."""

    def create_in_document(self, ctx: Any, charset: str | None = None) -> None:
        ctx.in_document = ctx.udc.envelope.document

    def decompose_incoming_envelope(self, ctx: Any, message: object = None) -> None:
        ctx.in_body_doc = ctx.udc.envelope.operation
        ctx.method_request_string = self._operations[name_of(ctx.in_body_doc)]

    def generate_method_contexts(self, ctx: Any) -> list[Any]:
        """Return the one context. No operation has auxiliary methods, which would need copies."""
        (ctx.descriptor,) = self.get_call_handles(ctx)
        return [ctx]

    def deserialize(self, ctx: Any, message: object) -> None:
        """Read the arguments: some texts, such as a logon, and then at most one record."""
        document: Document = ctx.in_document
        fields = document.fields(ctx.in_body_doc)
        members = _members(ctx.descriptor.in_message)
        words = [fields.word(name.upper()) for name, _, is_complex, _ in members if not is_complex]
        if len(words) == len(members):
            ctx.in_object = words
            return
        expected, cls, _, _ = members[-1]
        taken = _parameter(document, ctx.in_body_doc, expected.upper())
        ctx.in_object = [*words, _read(document, cls, taken)]
        for name, other in fields.nested.items():
            if taken is None or (other is not taken and _holds_a_message(other)):
                raise UnreadableInput(f"the parameter is named {expected}, not {quoted(name)}")

    def serialize(self, ctx: Any, message: object) -> None:
        cls = ctx.descriptor.out_message
        name = cls.get_type_name()
        content = _write(cls, dict(zip(cls._type_info, ctx.out_object, strict=True)))
        ctx.out_document = f'<{name} xmlns="{self.app.tns}">{content}</{name}>'

    def create_out_string(self, ctx: Any, charset: str | None = None) -> None:
        action = f"{self.app.tns}/{ctx.descriptor.name}"
        ctx.out_string = [ctx.udc.envelope.wrap_answer(ctx.out_document, action)]


@cache
def _members(cls: Any) -> list[tuple[str, Any, bool, bool]]:
    """Return each element's name and type, whether it is complex, and whether it repeats."""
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
    name, _, is_complex, repeats = _members(cls)[0]
    if not repeats:
        return document.fields(element)
    return {name: _batch(document, element, name) if is_complex else _words(element, name)}


def _words(array: Element, name: str) -> list[str]:
    """Read an array of texts. Items may have any name, and a single one may stand bare."""
    bare = "".join([array.text or "", *(item.tail or "" for item in array)]).strip()
    if (bare and len(array)) or any(len(item) for item in array):
        raise UnreadableInput(f"each item of the list must be an element {name} that holds text")
    return [bare] if bare else [(item.text or "").strip() for item in array]


def _batch(document: Document, array: Element, name: str) -> list[Fields]:
    """Read an array of messages. A record with a receiver counts whatever it is called."""
    items, is_empty = [], not (array.text or "").strip()
    for child in document.children(array):
        record = document.fields(child)
        if _RECEIVER in record or name_of(child) == name.upper():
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
        for value in values[name] if repeats else (values.get(name),):
            if value is not None:
                content = _write(member, value) if is_complex else _write_simple(value)
                pieces.append(f"<{name}>{content}</{name}>")
            elif member.Attributes.min_occurs:
                pieces.append(f"<{name} {NIL}/>")
    return "".join(pieces)


def _write_simple(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return write_text(str(value))
