"""Reads answers with lxml and xmlschema alone, and only if they are valid."""

from functools import cache
from pathlib import Path

import xmlschema
from lxml import etree

from pswsoap import contracts
from tests.adapters.reader.samples import SOAP_11, SOAP_12

XSD = "{http://www.w3.org/2001/XMLSchema}"
_MEDIA_TYPES = {SOAP_11: "text/xml", SOAP_12: "application/soap+xml"}


@cache
def schema_of(contract):
    return xmlschema.XMLSchema(etree.tostring(etree.parse(contract.file).find(f".//{XSD}schema")))


@cache
def _soap_11():
    return xmlschema.XMLSchema(Path(xmlschema.__file__).parent / "schemas/WSDL/soap-envelope.xsd")


def _content(reply, version):
    assert reply.headers.get_content_type() == _MEDIA_TYPES[version]
    root = etree.fromstring(reply.body)
    ((content,),) = root
    assert (root.tag, root[0].tag) == (f"{{{version}}}Envelope", f"{{{version}}}Body")
    return content


def codes(reply, version=SOAP_11, contract=contracts.RECEIVE):
    assert reply.status == 200, reply.text
    content = _content(reply, version)
    schema_of(contract).validate(content)
    return [int(code.text) for code in content.iter("{*}Code")]


def fault(reply, version=SOAP_11):
    """The fault's code and its words."""
    content = _content(reply, version)
    assert content.tag == f"{{{version}}}Fault"
    if version == SOAP_11:
        _soap_11().validate(content.getroottree())
        code, words = content[:2]
    else:
        shape = [etree.QName(node).localname for node in content.iter(f"{{{version}}}*")]
        assert shape == ["Fault", "Code", "Value", "Reason", "Text", "Detail"]
        (code,), (words,) = content[:2]
        assert words.get("{http://www.w3.org/XML/1998/namespace}lang") == "en"
    prefix, name = code.text.split(":")
    assert code.nsmap[prefix] == version
    return name, words.text


def statuses(body):
    root = etree.fromstring(body)
    etree.DTD(str(contracts.FOLDER / "pswincom_receive_response.dtd")).assertValid(root)
    return [(key.text, status.text) for key, status in root]
