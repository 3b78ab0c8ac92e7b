"""XML documents, read the same however a SOAP stack or a person wrote them.

Names are compared in upper case and without their namespace, and order means nothing.
"""

import base64
from collections.abc import Iterable
from functools import cached_property

from pswsoap import limits
from pswsoap.adapters.reader import charset, mime, parsing, xml_repair
from pswsoap.adapters.reader.parsing import Element as Element
from pswsoap.errors import LimitExceeded, UnreadableInput, quoted


class _NameCache(dict[object, str]):
    """The name for each tag. It remembers only so many, since peers choose them."""

    def __missing__(self, tag: object) -> str:
        name = _local(str(tag))
        if len(self) < 2_000 and len(str(tag)) < 100:
            self[tag] = name
        return name


_NAMES = _NameCache()
_BINARY = ("DATA", "MMSFILE")  # the values that stay base64; every other one is text


class _Nested(dict[str, Element]):
    """The children that hold elements. As with values, one given twice matters only if read."""

    repeated: frozenset[str] = frozenset()

    def add(self, name: str, element: Element) -> None:
        if name in self:
            self.repeated |= {name}
        self[name] = element

    def get(self, name: str, default: Element | None = None) -> Element | None:  # type: ignore[override]
        if name in self.repeated:
            raise UnreadableInput(f"{name} is given twice")
        return super().get(name, default)


class Fields(dict[str, str]):
    """The values of one record, by upper-case name.

    A value with no single meaning is a flaw, which counts only if that name is asked for:
    unknown extras may be as odd as they like.
    """

    def __init__(self) -> None:
        self.flaws: dict[str, str] = {}
        self.nested = _Nested()

    def __repr__(self) -> str:
        return f"Fields({', '.join(self)})"  # one of the values may be a password

    def add(self, name: str, value: str) -> None:
        earlier = self.get(name)
        if not earlier:
            self[name] = value
        elif value and value != earlier:
            self.flaws[name] = "is given twice, with different values"

    def insist_on(self, names: Iterable[str]) -> None:
        """Raise if any of these has no single meaning."""
        if self.flaws:
            for name in names:
                if name in self.flaws:
                    raise UnreadableInput(f"{name} {self.flaws[name]}")

    def word(self, name: str) -> str:
        """Return a value without the white space around it. Raises if it has a flaw."""
        if self.flaws:
            self.insist_on((name,))
        return self.get(name, "").strip()


class Document:
    """A parsed request or reply. Its methods follow references and attachments to their values."""

    def __init__(
        self,
        root: Element,
        repairs: list[str],
        attachments: dict[str, bytes],
        *,
        escaped: bool,
        source: str,
    ) -> None:
        self.root = root
        self.repairs = repairs
        self._attachments = attachments
        self._escaped = escaped
        # One search of the source spares a look at the attributes of each element.
        self._is_unusual = escaped or "base64" in source or bool(attachments)
        self._may_refer = "ref" in source
        self._repeated_bytes = -sum(map(len, attachments.values()))  # the first use of each is free

    def children(self, parent: Element | None, name: str | None = None) -> list[Element]:
        if parent is None:
            return []
        return [self._target(child) for child in parent if not name or name == _NAMES[child.tag]]

    def child(self, parent: Element | None, name: str) -> Element | None:
        found = self.children(parent, name)
        if len(found) > 1:
            raise UnreadableInput(f"{name} is given {len(found)} times")
        return found[0] if found else None

    def fields(self, record: Element | None) -> Fields:
        """Return the texts of an element's children, by name."""
        fields = Fields()
        for child in () if record is None else record:
            name, text = _NAMES[child.tag], child.text or ""
            if self._is_unusual or len(child) or (self._may_refer and not text.strip()):
                try:
                    text = self._unusual(name, child, fields)
                except LimitExceeded:
                    raise
                except UnreadableInput as error:
                    text, fields.flaws[name] = "", f"cannot be read: {error}"
            if name in fields:
                fields.add(name, text)
            else:
                fields[name] = text
        return fields

    def attribute(self, element: Element, name: str) -> str:
        # Not items(), whose cost is the square of the number of attributes.
        key = next((key for key in element.attrib if _local(key) == name), None)
        return self._text(element.get(key, "")) if key else ""

    def _unusual(self, name: str, child: Element, fields: Fields) -> str:
        """Read a child that is empty, nested, a reference, an attachment or escaped.

        `xsi:nil` needs no look: a nil element is empty, and text is kept whatever it says.
        """
        if reference := _reference(child):
            if reference.startswith("cid:"):
                return self._attachment(name, reference)
            child = self._target(child)
        if not len(child):
            return self._simple(name, child)
        if name_of(child[0]) == "INCLUDE" and len(child) == 1 and _is_blank(child):
            return self._attachment(name, child[0].get("href", ""))
        fields.nested.add(name, child)
        fields.flaws[name] = "holds elements where text is expected; write < as &lt;"
        return ""

    def _simple(self, name: str, element: Element) -> str:
        if not element.text:
            return ""
        text = self._text(element.text)
        if "cid:" in text[:100] and mime.content_id(text) in self._attachments:
            return self._attachment(name, text)
        # Perl's SOAP::Lite sends every text that is not ASCII in this way.
        kind = self.attribute(element, "TYPE").strip().rpartition(":")[2]
        if kind in ("base64Binary", "base64") and name not in _BINARY:
            return charset.decode(mime.read_base64(text, "its text"))[0]
        return text

    def _text(self, text: str) -> str:
        return xml_repair.unescape(text) if self._escaped else text

    def _attachment(self, name: str, reference: str) -> str:
        data = self._attachments.get(mime.content_id(reference))
        if data is None:
            raise UnreadableInput(f"the attachment {quoted(reference)} is not in the request")
        self._count_repeated(len(data))
        return base64.b64encode(data).decode() if name in _BINARY else charset.decode(data)[0]

    def _target(self, element: Element) -> Element:
        """Return the element that a reference points to, or the element itself.

        PHP writes an object that is used twice only once, and points to it the second time.
        """
        reference = _reference(element)
        if not reference:
            return element
        target = self._by_id.get(reference.removeprefix("#"))
        if target is None or _reference(target):
            raise UnreadableInput(f"the reference {quoted(reference)} points to no value")
        self._count_repeated(sum(100 + len(str(n.tag)) + len(n.text or "") for n in target.iter()))
        self._count_repeated(sum(100 + len(value) for value in target.xpath(".//@*")))
        return target

    @cached_property
    def _by_id(self) -> dict[str, Element]:
        return {key: node for node in self.root.iter() if (key := node.get("id"))}

    def _count_repeated(self, size: int) -> None:
        """Count what a reference yields, since references could make a small request large."""
        self._repeated_bytes += size
        if self._repeated_bytes > limits.XML_REPEATED_BYTES:
            raise LimitExceeded(
                f"the references in the document repeat more than {limits.XML_REPEATED_BYTES} bytes"
            )


def _reference(element: Element) -> str | None:
    reference = None if len(element) else element.get("href") or element.get("ref")
    return reference if reference and _is_blank(element) else None


def _is_blank(element: Element) -> bool:
    return not any(text.strip() for text in element.itertext())


def name_of(element: Element) -> str:
    """Return an element's name in upper case, without its namespace."""
    return _NAMES[element.tag]


def _local(name: str) -> str:
    return name.rpartition("}")[2].upper()


def read_document(body: bytes, content_type: str = "") -> Document:
    """Parse XML, alone or as the root of an MTOM package. Nothing is fetched or expanded."""
    attachments: dict[str, bytes] = {}
    if mime.is_multipart(content_type):
        main, attachments = mime.package(body, content_type)
        body, content_type = main.body, main.content_type
    text, repair = charset.decode(body, content_type)
    root, repairs, escaped = parsing.parse(text)
    if attachments:
        _check_all_used(root, attachments)
    repairs = [repair, *repairs] if repair else repairs
    return Document(root, repairs, attachments, escaped=escaped, source=text)


def _check_all_used(root: Element, attachments: dict[str, bytes]) -> None:
    links = (node.get("href") or node.text or "" for node in root.iter())
    if unused := attachments.keys() - map(mime.content_id, links):
        raise UnreadableInput(f"nothing in the document points to the part {quoted(min(unused))}")
