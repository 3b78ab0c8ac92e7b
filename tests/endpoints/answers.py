"""Reads answers with lxml and xmlschema alone, and only if they are valid."""

import re
from functools import cache
from pathlib import Path

import xmlschema
from lxml import etree

from pswsoap import contracts
from tests.adapters.reader.samples import SOAP_11, SOAP_12

XSD = "{http://www.w3.org/2001/XMLSchema}"
_MEDIA_TYPES = {SOAP_11: "text/xml", SOAP_12: "application/soap+xml"}
_DETAILS = ([], ["ExceptionDetail"])  # all that both Microsoft's WCF and Mono's can read


@cache
def schema_of(contract):
    return xmlschema.XMLSchema(etree.tostring(etree.parse(contract.file).find(f".//{XSD}schema")))


@cache
def _soap_11():
    return xmlschema.XMLSchema(Path(xmlschema.__file__).parent / "schemas/WSDL/soap-envelope.xsd")


def _content(reply, version):
    assert reply.headers.get_content_type() == _MEDIA_TYPES[version]
    root = etree.fromstring(reply.body)
    *header, body = root
    assert (root.tag, body.tag) == (f"{{{version}}}Envelope", f"{{{version}}}Body")
    assert [each.tag for each in header] in ([], [f"{{{version}}}Header"])
    (content,) = body
    return content


def codes(reply, version=SOAP_11, contract=contracts.RECEIVE):
    assert reply.status == 200, reply.text
    content = _content(reply, version)
    schema_of(contract).validate(content)
    return [int(code.text) for code in content.iter("{*}Code")]


def fault(reply, version=SOAP_11):
    """The fault's most exact code, and its words. Only SOAP's own codes come with no namespace."""
    content = _content(reply, version)
    assert content.tag == f"{{{version}}}Fault"
    if version == SOAP_11:
        _soap_11().validate(content.getroottree())
        *values, words = content[:2]
    else:
        shape = " ".join(etree.QName(node).localname for node in content.iter(f"{{{version}}}*"))
        assert re.fullmatch("Fault Code Value( Subcode Value)? Reason Text( Detail)?", shape)
        values, (words,) = list(content[0].iter("{*}Value")), content[1]
        assert words.get("{http://www.w3.org/XML/1998/namespace}lang") == "en"
    names = [qname(value, value.text).removeprefix(f"{{{version}}}") for value in values]
    assert reply.status == (401 if "WWW-Authenticate" in reply.headers else 500)
    assert [etree.QName(each).localname for detail in content[2:] for each in detail] in _DETAILS
    return names[-1], words.text


def qname(element, text):
    prefix, name = text.split(":")
    return f"{{{element.nsmap[prefix]}}}{name}"


def blocks(reply):
    """The blocks of the answer's Header."""
    return etree.fromstring(reply.body).findall("{*}Header/*")


def statuses(body):
    root = etree.fromstring(body)
    etree.DTD(str(contracts.FOLDER / "pswincom_receive_response.dtd")).assertValid(root)
    return [(key.text, status.text) for key, status in root]
