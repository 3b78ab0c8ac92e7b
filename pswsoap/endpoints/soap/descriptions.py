"""The WSDL that a caller asks for. Each form is made from the contract's one file."""

import re
from xml.sax.saxutils import quoteattr

from lxml import etree

from pswsoap import contracts
from pswsoap.adapters.reader import Element
from pswsoap.adapters.soap import EVENT_HEADERS, OWN_NAMESPACE, POLL_HEADERS, SUBMIT_HEADERS
from pswsoap.contracts import Contract

_WSDL = "{http://schemas.xmlsoap.org/wsdl/}"
_SOAP_12 = "{http://schemas.xmlsoap.org/wsdl/soap12/}"
# Our own SOAP headers, how the operations that have them begin, and in which direction.
_OWN_HEADERS = {
    contracts.SMS: (SUBMIT_HEADERS, "Send", "input"),
    contracts.MMS: (SUBMIT_HEADERS, "Send", "input"),
    contracts.RECEIVE: (EVENT_HEADERS, "Receive", "input"),
    contracts.POLL: (POLL_HEADERS, "Fetch", "output"),
}
_HEADERS_MESSAGE = "PswsoapHeaders"
# The names on the gateway's current host, which runs WCF.
_WCF_NAMESPACE = "http://tempuri.org/"
_WCF_BINDING = "BasicHttpBinding_ISMSService"
_WCF_PORT_TYPE = "ISMSService"


def describe(contract: Contract, address: str, form: str, *, at_root: bool) -> bytes | None:
    """Return the WSDL in the form that `Request.wsdl_form` names, or None if there is none."""
    text = contract.file.read_text(encoding="utf-8")
    wsdl = re.sub(r'location="[^"]*"', lambda _: f"location={quoteattr(address)}", text).encode()
    if form.endswith("headers") and contract in _OWN_HEADERS:
        wsdl = _write(_with_headers(wsdl, *_OWN_HEADERS[contract]))
    if at_root and contract is contracts.SMS:
        return _write(_as_wcf(_soap_11_alone(wsdl), address, form))
    if form.startswith("soap11"):
        return _write(_soap_11_alone(wsdl))
    return None if form == "wsdl0" else wsdl


def _with_headers(wsdl: bytes, names: tuple[str, ...], verb: str, direction: str) -> Element:
    """Declare these SOAP headers on the input or the output of some operations.

    They get a message of their own, so the port type, and code that is generated from it, stay.
    """
    definitions = etree.fromstring(wsdl)
    types = next(definitions.iter(f"{_WSDL}types"))
    types.append(_schema_of(names))
    message = etree.Element(f"{_WSDL}message", name=_HEADERS_MESSAGE, nsmap={"psw": OWN_NAMESPACE})
    types.addnext(message)
    operations = definitions.iterfind(f"{_WSDL}binding/{_WSDL}operation")
    chosen = (each for each in operations if each.get("name", "").startswith(verb))
    bodies = [body for each in chosen for body in each.iterfind(f"{_WSDL}{direction}/{{*}}body")]
    for name in names:
        etree.SubElement(message, f"{_WSDL}part", name=name, element=f"psw:{name}")
        attributes = {"message": f"tns:{_HEADERS_MESSAGE}", "part": name, "use": "literal"}
        for body in bodies:
            tag = etree.QName(etree.QName(body).namespace, "header")  # in the body's SOAP version
            etree.SubElement(next(body.iterancestors()), tag, attributes)
    return definitions


def _schema_of(names: tuple[str, ...]) -> Element:
    """Give each header a type of its own. .NET makes a class of each, and fails on two `string`."""
    declarations = "".join(
        f'<s:simpleType name="{name}"><s:restriction base="s:string"/></s:simpleType>'
        f'<s:element name="{name}" type="psw:{name}" nillable="true"/>'
        for name in names
    )
    return etree.fromstring(
        f'<s:schema xmlns:s="http://www.w3.org/2001/XMLSchema" xmlns:psw="{OWN_NAMESPACE}" '
        f'elementFormDefault="qualified" targetNamespace="{OWN_NAMESPACE}">'
        f"{declarations}</s:schema>"
    )


def _soap_11_alone(wsdl: bytes) -> Element:
    definitions = etree.fromstring(wsdl)
    for marker in list(definitions.iter(f"{_SOAP_12}binding", f"{_SOAP_12}address")):
        _remove(next(marker.iterancestors()))
    return definitions


def _as_wcf(definitions: Element, address: str, form: str) -> Element:
    """Give the WSDL as WCF does: the service in one document, which imports `?wsdl=wsdl0`."""
    port_type, binding, service, port = (
        next(definitions.iter(_WSDL + name)) for name in ("portType", "binding", "service", "port")
    )
    port_type.set("name", _WCF_PORT_TYPE)
    binding.attrib.update({"name": _WCF_BINDING, "type": f"tns:{_WCF_PORT_TYPE}"})
    port.attrib.update({"name": _WCF_BINDING, "binding": f"tns:{_WCF_BINDING}"})
    if form == "wsdl0":
        _remove(binding)
        _remove(service)
    return definitions if form else _importing(definitions, binding, service, address)


def _importing(inner: Element, binding: Element, service: Element, address: str) -> Element:
    namespace = contracts.SMS.namespace
    prefixes = {**inner.nsmap, "tns": _WCF_NAMESPACE, "i0": namespace}
    names = {"name": contracts.SMS.service, "targetNamespace": _WCF_NAMESPACE}
    outer = etree.Element(inner.tag, names, prefixes)
    etree.SubElement(outer, f"{_WSDL}import", namespace=namespace, location=f"{address}?wsdl=wsdl0")
    binding.set("type", f"i0:{_WCF_PORT_TYPE}")
    outer.extend((binding, service))
    return outer


def _remove(element: Element) -> None:
    next(element.iterancestors()).remove(element)


def _write(definitions: Element) -> bytes:
    etree.indent(definitions)
    return etree.tostring(definitions.getroottree(), xml_declaration=True, encoding="utf-8")
