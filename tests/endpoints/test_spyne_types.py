import pytest
from lxml import etree

from pswsoap import contracts
from pswsoap.endpoints.soap.endpoint import spyne_server
from tests.endpoints.answers import XSD


def complex_types(schema):
    return {node.get("name"): node for node in schema.iterchildren(f"{XSD}complexType")}


def from_wsdl(node, named):
    """Each element's name, its type in full, and for members of a type how often it may occur."""
    for element in node.iter(f"{XSD}element"):
        kind = element.get("type").partition(":")[2]
        occurs = element.get("minOccurs"), element.get("maxOccurs"), "nillable" in element.attrib
        members = list(from_wsdl(named[kind], named)) if kind in named else None
        yield element.get("name"), kind, members, occurs if node.get("name") else None


def from_spyne(cls, is_message=False):
    for name, member in cls._type_info.items():
        rules = member.Attributes
        most = "1" if rules.max_occurs == 1 else "unbounded"
        occurs = str(rules.min_occurs), most, rules.nillable
        members = list(from_spyne(member)) if hasattr(member, "_type_info") else None
        yield name, member.get_type_name(), members, None if is_message else occurs


@pytest.mark.parametrize("contract", contracts.ALL, ids=lambda contract: contract.file_name)
def test_the_spyne_operations_and_types_are_those_of_the_wsdl(contract):
    schema = etree.parse(contract.file).find(f".//{XSD}schema")
    declared = {
        element.get("name"): list(from_wsdl(element[0], complex_types(schema)))
        for element in schema.iterchildren(f"{XSD}element")
    }
    (service,) = spyne_server(contract).app.services
    served = {
        message.get_type_name(): list(from_spyne(message, is_message=True))
        for method in service.public_methods.values()
        for message in (method.in_message, method.out_message)
    }
    assert served == declared
