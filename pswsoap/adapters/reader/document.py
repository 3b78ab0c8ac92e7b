"""XML documents, read the same however a SOAP stack or a person wrote them.

Names are compared in upper case and without their namespace, and order means nothing.
"""

import base64
import re
import threading
from collections.abc import Iterable
from functools import cached_property
from typing import TypeAlias

from lxml import etree

from pswsoap import limits
from pswsoap.adapters.reader import charset, mending, mime
from pswsoap.errors import LimitExceeded, UnreadableInput, quoted

Element: TypeAlias = etree._Element

_TOO_DEEP = f"the document nests deeper than {limits.XML_DEPTH} elements"
_NAMES: dict[str, str] = {}


class Fields(dict[str, str]):
    """The values of one record, by upper-case name.

    A value with no single meaning is a flaw, which counts only if that name is asked for:
    unknown extras may be as odd as they like.
    """

    def __init__(self) -> None:
        self.flaws: dict[str, str] = {}
        self.nested: dict[str, Element] = {}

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
        """A value in which surrounding white space means nothing."""
        self.insist_on((name,))
        return self.get(name, "").strip()


class Document:
    def __init__(
        self, root: Element, repairs: list[str], attachments: dict[str, bytes], *, escaped: bool
    ) -> None:
        self.root = root
        self.repairs = repairs
        self._attachments = attachments
        self._escaped = escaped
        self._borrowed = 0

    def children(self, parent: Element | None, name: str | None = None) -> list[Element]:
        if parent is None:
            return []
        return [self._target(child) for child in parent if name in (None, name_of(child))]

    def child(self, parent: Element | None, name: str) -> Element | None:
        found = self.children(parent, name)
        if len(found) > 1:
            raise UnreadableInput(f"{name} is given {len(found)} times")
        return found[0] if found else None

    def fields(self, record: Element | None) -> Fields:
        fields = Fields()
        for child in () if record is None else record:
            name = _NAMES.get(child.tag) or name_of(child)  # type: ignore[arg-type]
            text = child.text
            if not text or self._escaped or self._attachments or len(child):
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
        values = (value for key, value in element.items() if _local(key) == name)
        return self._text(next(values, ""))

    def _unusual(self, name: str, child: Element, fields: Fields) -> str:
        """`xsi:nil` needs no look: a nil element is empty, and text is kept whatever it says."""
        if not child.text and (reference := child.get("href") or child.get("ref")):
            if reference.startswith("cid:"):
                return self._attachment(reference)
            child = self._target(child)
        if not len(child):
            text = self._text(child.text or "")
            is_link = text.startswith("cid:") and mime.content_id(text) in self._attachments
            return self._attachment(text) if is_link else text
        if name_of(child[0]) == "INCLUDE":
            return self._attachment(child[0].get("href", ""))
        fields.nested[name] = child
        fields.flaws[name] = "holds elements where text is expected; write < as &lt;"
        return ""

    def _text(self, text: str) -> str:
        return mending.unescape(text) if self._escaped else text

    def _attachment(self, reference: str) -> str:
        data = self._attachments.get(mime.content_id(reference))
        if data is None:
            raise UnreadableInput(f"the attachment {quoted(reference)} is not in the request")
        self._borrow(len(data))
        return base64.b64encode(data).decode()

    def _target(self, element: Element) -> Element:
        """PHP writes an object that is used twice only once, and points to it the second time."""
        reference = None if len(element) else element.get("href") or element.get("ref")
        if not reference or element.text:
            return element
        target = self._by_id.get(reference.removeprefix("#"))
        if target is None:
            raise UnreadableInput(f"the reference {quoted(reference)} points to nothing")
        self._borrow(sum(100 + len(node.text or "") for node in target.iter()))
        return target

    @cached_property
    def _by_id(self) -> dict[str, Element]:
        return {key: node for node in self.root.iter() if (key := node.get("id"))}

    def _borrow(self, size: int) -> None:
        """References could make a small request large, so what they yield is counted."""
        self._borrowed += size
        if self._borrowed > 32 * limits.MIB + sum(map(len, self._attachments.values())):
            raise LimitExceeded("the references in the document repeat more than 32 MiB")


def name_of(element: Element) -> str:
    tag = str(element.tag)
    name = _NAMES.get(tag)
    if name is None:
        name = _local(tag)
        if len(_NAMES) < 2_000 and len(tag) < 100:
            _NAMES[tag] = name
    return name


def _local(name: str) -> str:
    return name.rpartition("}")[2].upper()


def read_document(body: bytes, content_type: str = "") -> Document:
    """Parse XML, alone or as the root of an MTOM package. Nothing is fetched or expanded."""
    attachments: dict[str, bytes] = {}
    if mime.is_multipart(content_type):
        parts = mime.split(body, content_type)
        start = mime.content_id(mime.parameter(content_type, "start") or "")
        main = next((part for part in parts if start and part.content_id == start), parts[0])
        attachments = {part.content_id: part.body for part in parts if part is not main}
        body, content_type = main.body, main.headers.get("content-type", "")
    text, repair = charset.decode(body, content_type)
    repairs = [repair] if repair else []
    text, declares_entities = _checked(text)
    try:
        return Document(_parse(text), repairs, attachments, escaped=False)
    except (etree.XMLSyntaxError, UnicodeEncodeError):
        mender = mending.Mender(declares_entities)
    try:
        root = _parse(mender.mend(text))
    except etree.XMLSyntaxError as error:
        raise _refusal(error) from None
    return Document(root, [*repairs, *mender.repairs], attachments, escaped=True)


def _checked(text: str) -> tuple[str, bool]:
    if len(text) > limits.XML_MARKS and text.count("<") + text.count("=") > limits.XML_MARKS:
        raise LimitExceeded(f"the document has more than {limits.XML_MARKS} tags and attributes")
    text, declares_entities = mending.strip_prolog(text)
    first = text.lstrip("\n")[:1]
    if first != "<":
        found = {"": "empty", "{": "JSON", "[": "JSON"}.get(first, "plain text")
        raise UnreadableInput(f"the body is {found}, where XML is expected")
    return text, declares_entities


class _Tools(threading.local):
    """lxml's parsers and compiled paths each serve one thread at a time."""

    def __init__(self) -> None:
        self.too_deep = etree.XPath(f"boolean({'/*' * (limits.XML_DEPTH + 1)})")
        self.parser = etree.XMLParser(
            encoding="utf-8",
            resolve_entities=False,
            no_network=True,
            remove_comments=True,
            remove_pis=True,
            collect_ids=False,
            huge_tree=True,  # lifts libxml2's cap on one text; size and depth are bounded here
        )


_tools = _Tools()


def _parse(text: str) -> Element:
    root = etree.fromstring(text.encode(), _tools.parser)
    if _tools.too_deep(root):
        raise LimitExceeded(_TOO_DEEP)
    return root


def _refusal(error: etree.XMLSyntaxError) -> UnreadableInput:
    if "depth" in error.msg.lower():
        return LimitExceeded(_TOO_DEEP)
    # libxml2 quotes the input, which may be a password, so only the kind of error is passed on.
    kind = re.sub("^(NS_)?ERR_", "", error.error_log[-1].type_name if error.error_log else "SYNTAX")
    line, column = error.position
    return UnreadableInput(
        f"the XML is not well-formed at line {line}, column {column}: "
        + kind.lower().replace("_", " ")
    )
