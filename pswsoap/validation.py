"""Holding a document to its contract, strictly: the endpoints take much that this does not."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import xmlschema
from lxml import etree

from pswsoap import contracts
from pswsoap.adapters import soap
from pswsoap.adapters.reader import Element, charset, xml_repair
from pswsoap.errors import UnreadableInput, quoted
from pswsoap.limits import Limits

_XSD = "http://www.w3.org/2001/XMLSchema"
_ENVELOPES = (f"{{{soap.SOAP_11}}}Envelope", f"{{{soap.SOAP_12}}}Envelope")
_MOST_FLAWS = 100
_PASSWORD = re.compile(r"[<:](PW|password)\b", re.IGNORECASE)


@dataclass(frozen=True)
class Flaw:
    line: int | None
    rule: str


@dataclass(frozen=True)
class Report:
    root: str | None = None
    contract: str | None = None
    flaws: list[Flaw] = field(default_factory=list)


def check(data: bytes) -> Report:
    try:
        root = _parse(data)
    except etree.XMLSyntaxError as error:
        return Report(
            flaws=[Flaw(error.lineno, f"not well-formed XML: {_syntax_flaw(error, data)}")]
        )
    except UnreadableInput as error:
        return Report(flaws=[Flaw(None, str(error))])
    if root.tag in _ENVELOPES:
        body = root.find(root.tag.replace("Envelope", "Body"))
        if body is None or len(body) != 1:
            return Report(
                flaws=[Flaw(root.sourceline, "an Envelope needs a Body with one element")]
            )
        root = body[0]
    return _against_contract(root)


def _parse(data: bytes) -> Element:
    if len(data) > Limits.body_bytes:
        raise UnreadableInput(f"the file is larger than {Limits.body_bytes} bytes")
    text, _ = xml_repair.strip_prolog(charset.decode(data)[0])
    parser = etree.XMLParser(
        encoding="utf-8",
        resolve_entities=False,
        remove_comments=True,
        remove_pis=True,
        huge_tree=True,
    )
    return etree.fromstring(text.encode("utf-8", "surrogatepass"), parser)


def _against_contract(root: Element) -> Report:
    name = etree.QName(root)
    for contract in contracts.ALL:
        if name.namespace == contract.namespace:
            flaws = list(islice(_schema_flaws(contract, root), _MOST_FLAWS))
            return Report(name.localname, contract.file_name, flaws)
    if dtd_name := _dtd_for(root):
        dtd = etree.DTD(str(contracts.FOLDER / dtd_name))
        dtd.validate(root)
        flaws = [Flaw(entry.line, entry.message) for entry in dtd.error_log]
        return Report(name.localname, dtd_name, flaws[:_MOST_FLAWS])
    namespaces = ", ".join(contract.namespace for contract in contracts.ALL)
    rule = (
        f"{name.localname} in the namespace {quoted(name.namespace or '', 80)} is in no contract; "
        f"expected SESSION, MSGLST, CHARACTERISTIC-LIST, or an operation in {namespaces}"
    )
    return Report(name.localname, flaws=[Flaw(root.sourceline, rule)])


def _dtd_for(root: Element) -> str | None:
    if root.tag == "SESSION":
        return f"pswincom_submit{'' if root.find('LOGON') is None else '_response'}.dtd"
    if root.tag == "MSGLST":
        if root.find("MSG/STATUS") is not None:
            return "pswincom_receive_response.dtd"
        is_report = root.find("MSG/STATE") is not None or root.find("MSG/REF") is not None
        return f"pswincom_{'report' if is_report else 'receive'}_request.dtd"
    return "characteristic_list.dtd" if root.tag == "CHARACTERISTIC-LIST" else None


def _schema_flaws(contract: contracts.Contract, root: Element) -> Iterator[Flaw]:
    (embedded,) = etree.parse(contract.file).iter(f"{{{_XSD}}}schema")
    schema = xmlschema.XMLSchema(etree.tostring(embedded, encoding="unicode"), allow="local")
    name = etree.QName(root).localname
    if name not in schema.elements:
        yield Flaw(root.sourceline, f"{name} is not one of {', '.join(schema.elements)}")
        return
    errors: Iterator[Any] = schema.iter_errors(root)  # type: ignore[arg-type]
    for error in errors:
        element = getattr(error, "invalid_child", None)
        element = error.elem if element is None else element
        # The reason names the rule; the error's full text would print the password too.
        reason = re.sub(r"\{http[^}]*\}", "", error.reason or error.message)
        where = etree.QName(error.elem).localname
        yield Flaw(getattr(element, "sourceline", None), f"in {where}: {reason}")


def _syntax_flaw(error: etree.XMLSyntaxError, data: bytes) -> str:
    """libxml2 quotes the input, so its words are not passed on beside a password."""
    line, column = error.position
    near = charset.decode(data)[0].split("\n")[max(line - 2, 0) : line]
    return f"see column {column}" if any(map(_PASSWORD.search, near)) else error.msg
