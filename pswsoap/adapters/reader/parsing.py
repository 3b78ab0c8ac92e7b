"""Parsing XML: strictly if it can be, repaired if it must be, and always within the limits."""

import re
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeAlias

from lxml import etree

from pswsoap import limits
from pswsoap.adapters.reader import xml_repair
from pswsoap.errors import LimitExceeded, UnreadableInput

Element: TypeAlias = etree._Element

UNDECLARED_NAMESPACE = "urn:undeclared"

_TOO_DEEP = f"the document nests deeper than {limits.XML_DEPTH} elements"
# lxml spells out the namespace in every element's name, so a long one costs its size each time.
_LONG_NAMESPACE = re.compile(
    rf"""xmlns(?<=\sxmlns)[^\s=<]*+\s*+=\s*+(?:"[^"]{{{limits.XML_NAMESPACE + 1}}}"""
    rf"""|'[^']{{{limits.XML_NAMESPACE + 1}}})"""
)
_UNDECLARED = re.compile(r"Namespace prefix (\S{1,40}) ")
_ROOT_NAME = re.compile(r"<[^\s/>]*")


class Tree(NamedTuple):
    root: Element
    repairs: list[str]
    escaped: bool
    """Whether its texts must go through `xml_repair.unescape`."""


class _Malformed(UnreadableInput):
    def __init__(self, log: "etree._ListErrorLog") -> None:
        errors = list(log.filter_from_errors())
        self.undeclared = {found[1] for e in errors if (found := _UNDECLARED.match(e.message))}
        # libxml2 quotes the input, which may be a password, so only the kind of error is passed on.
        first = errors[0]
        kind = re.sub("^(NS_)?(ERR|WAR)_", "", first.type_name).lower().replace("_", " ")
        super().__init__(
            f"the XML is not well-formed at line {first.line}, column {first.column}: {kind}"
        )


def parse(text: str) -> Tree:
    _check_size(text)
    text, declares_entities = xml_repair.strip_prolog(text)
    _check_start(text)
    try:
        return Tree(_parse(text), [], escaped=False)
    except (_Malformed, UnicodeEncodeError):
        repairer = xml_repair.Repairer(declares_entities)
    text = repairer.repair(text)
    try:
        return Tree(_parse(text), [*repairer.repairs], escaped=True)
    except _Malformed as error:
        if not error.undeclared:
            raise
        root = _parse(_declare(text, error.undeclared))
    return Tree(root, [*repairer.repairs, "a namespace prefix was not declared"], escaped=True)


def _check_size(text: str) -> None:
    if len(text) > limits.XML_MARKS and text.count("<") + text.count("=") > limits.XML_MARKS:
        raise LimitExceeded(f"the document has more than {limits.XML_MARKS} tags and attributes")
    if len(text) > limits.XML_NAMESPACE and _LONG_NAMESPACE.search(text):
        raise LimitExceeded(f"a namespace is longer than {limits.XML_NAMESPACE} characters")


def _check_start(text: str) -> None:
    first = text.lstrip("\n ")[:1]
    if first != "<":
        found = {"": "empty", "{": "JSON", "[": "JSON"}.get(first, "plain text")
        raise UnreadableInput(f"the body is {found}, where XML is expected")


def _declare(text: str, prefixes: set[str]) -> str:
    """Declare these prefixes on the root. Hand-written envelopes often forget xmlns:xsi."""
    declarations = "".join(
        f' xmlns:{prefix}="{UNDECLARED_NAMESPACE}"' for prefix in sorted(prefixes)
    )
    return _ROOT_NAME.sub(lambda name: name[0] + declarations, text, count=1)


class _Tools(threading.local):
    """Each thread's own parser and compiled paths, since lxml's serve one thread at a time."""

    def __init__(self) -> None:
        self.allowance = 4 * limits.MIB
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
_count_names = etree.memory_debugger.dict_size  # type: ignore[attr-defined]


def _parse(text: str) -> Element:
    """Parse well-formed XML, without letting a peer fill our memory with element names.

    lxml keeps every name that a thread has parsed until that thread ends. So each thread has an
    allowance, spent by documents that bring new names. What it cannot afford is parsed in a thread
    that ends at once.
    """
    data = text.encode()
    if len(data) > _tools.allowance:
        with ThreadPoolExecutor(1, "parser") as aside:
            return aside.submit(_parse_here, data).result()
    known = _count_names()
    try:
        return _parse_here(data)
    finally:
        if _count_names() > known:
            _tools.allowance -= len(data)


def _parse_here(data: bytes) -> Element:
    try:
        root = etree.fromstring(data, _tools.parser)
    except etree.XMLSyntaxError as error:
        if error.msg.startswith("Excessive depth"):
            raise LimitExceeded(_TOO_DEEP) from None
        raise _Malformed(_tools.parser.error_log) from None
    # To nest that deep takes as many end tags, and most requests have fewer in all.
    if data.count(b"</") >= limits.XML_DEPTH and _tools.too_deep(root):
        raise LimitExceeded(_TOO_DEEP)
    return root
