"""The gateway's names, pinned, and the spyne types held to them."""

import pytest
from lxml import etree
from spyne import ComplexModelBase

from pswsoap import contracts
from pswsoap.endpoints.soap.endpoint import spyne_server

NS = {
    "w": "http://schemas.xmlsoap.org/wsdl/",
    "s": "http://www.w3.org/2001/XMLSchema",
    "soap": "http://schemas.xmlsoap.org/wsdl/soap/",
    "soap12": "http://schemas.xmlsoap.org/wsdl/soap12/",
}
each_contract = pytest.mark.parametrize("contract", contracts.ALL, ids=lambda each: each.file_name)

# An element is a string unless a type follows. ? is optional, * repeats, and ! is nillable.
OPTIONS = "Tariff:int TimeToLive:int CPATag! RequestReceipt:boolean SessionData!"
PARTIES = "ReceiverNumber? SenderNumber?"
SEARCHING = "username? password? clientReference?"
ASKING = "username? password? references:ArrayOfReference?"
RETURN_VALUE = {"ReturnValue": "Code:int Description? Reference?"}


def array(name):
    return {f"ArrayOf{name}": f"{name}:{name}*!"}


def operation(name, parameters, result):
    return {name: parameters, f"{name}Response": f"{name}Result:{result}?"}


def sending(single, batch, name):
    return {
        **array(name),
        **array("ReturnValue"),
        **operation(single, f"username? password? m:{name}?", "ReturnValue"),
        **operation(batch, f"username? password? m:ArrayOf{name}?", "ArrayOfReturnValue"),
    }


TYPES = {
    "sms.wsdl": {
        "SMSMessage": f"{PARTIES} Text? Network! TypeOfMessage! {OPTIONS} AffiliateProgram?! "
        "DeliveryTime! ServiceCode?!",
        "WapPushMessage": f"{PARTIES} Url? Description? Network! {OPTIONS} AffiliateProgram?! "
        "DeliveryTime!",
        **RETURN_VALUE,
        **sending("SendSingleMessage", "SendMessages", "SMSMessage"),
        **sending("SendSingleWapPush", "SendMultipleWapPush", "WapPushMessage"),
    },
    "mms.wsdl": {
        "MMSMessage": f"{PARTIES} Subject? Network! {OPTIONS} AffiliateProgram! Data:base64Binary?",
        **RETURN_VALUE,
        **sending("SendSingleMMSMessage", "SendMMSMessages", "MMSMessage"),
    },
    "receive.wsdl": {
        "IncomingSMSMessage": f"{PARTIES} Text? Network! Address! Position:GSMPosition!",
        "IncomingMMSMessage": f"{PARTIES} Subject? Network! Address! Position:GSMPosition! "
        "Data:base64Binary?",
        "GSMPosition": "Longitude? Lattitude? Radius? County? Council? CouncilNumber? Place? "
        "SubPlace? ZipCode? City?",
        "DeliveryReport": "State? ReceiverNumber? DeliveryTime! Reference?",
        **RETURN_VALUE,
        **operation("ReceiveSMSMessage", "m:IncomingSMSMessage?", "ReturnValue"),
        **operation("ReceiveMMSMessage", "m:IncomingMMSMessage?", "ReturnValue"),
        **operation("ReceiveDeliveryReport", "dr:DeliveryReport?", "ReturnValue"),
    },
    "status.wsdl": {
        "ArrayOfReference": "Reference*!",
        "MessageStatus": "Code:int Description? Reference? Status? Detail? Kind? Receiver? Sender? "
        "Text? Tariff:int? CreatedAt:dateTime? SendAt:dateTime? Attempts:int? Transport? "
        "GatewayReference? ConflictingReports:boolean? ClientReference?",
        **array("MessageStatus"),
        **operation("GetStatus", ASKING, "ArrayOfMessageStatus"),
        **operation("CancelMessage", ASKING, "ArrayOfMessageStatus"),
        "MessageStatusPage": "MessageStatus:MessageStatus* Next?",
        **operation("GetStatusByClientReference", f"{SEARCHING} after?", "MessageStatusPage"),
        **operation("CancelByClientReference", SEARCHING, "MessageStatusPage"),
    },
}
STATUS = "StatusCode:int StatusDescription?"
FETCH = "username? password? ackRequired:boolean"
TYPES["poll.wsdl"] = {
    **{
        name: TYPES["receive.wsdl"][name]
        for name in ("IncomingSMSMessage", "GSMPosition", "DeliveryReport")
    },
    "MessageResult": f"{STATUS} MessageID? MessageTimestamp? SMSMessage:IncomingSMSMessage?",
    "DeliveryReportResult": f"{STATUS} DeliveryReportID? DelivertReportTimestamp? "
    "DeliveryReportMessage:DeliveryReport?",
    "AcknowledgeResult": STATUS,
    **operation("FetchNextMessage", FETCH, "MessageResult"),
    **operation("FetchNextDeliveryReport", FETCH, "DeliveryReportResult"),
    **operation("AcknowledgeMessage", "username? password? messageId?", "AcknowledgeResult"),
}
SERVICES = {
    "status.wsdl": (
        "urn:pswsoap:status",
        "StatusService",
        ["GetStatus", "CancelMessage", "GetStatusByClientReference", "CancelByClientReference"],
    ),
    "poll.wsdl": (
        "http://pswin.com/SOAP/Poll",
        "Poll",
        ["FetchNextMessage", "FetchNextDeliveryReport", "AcknowledgeMessage"],
    ),
    "sms.wsdl": (
        "http://pswin.com/SOAP/Submit/SMS",
        "SMSService",
        ["SendSingleMessage", "SendMessages", "SendSingleWapPush", "SendMultipleWapPush"],
    ),
    "mms.wsdl": (
        "http://pswin.com/SOAP/Submit/MMS",
        "MMSService",
        ["SendSingleMMSMessage", "SendMMSMessages"],
    ),
    "receive.wsdl": (
        "http://pswin.com/SOAP/Receive",
        "SMSReceive",
        ["ReceiveSMSMessage", "ReceiveDeliveryReport", "ReceiveMMSMessage"],
    ),
}


def finder(contract):
    tree = etree.parse(contract.file)
    return lambda path: tree.xpath(path, namespaces=NS)


def spelt(name, type_name, least, most, nillable):
    occurs = {("1", "1"): "", ("0", "1"): "?", ("0", "unbounded"): "*"}[least, most]
    return f"{name}:{type_name}".removesuffix(":string") + occurs + "!" * nillable


def wsdl_types(contract):
    return {
        owner.get("name"): " ".join(
            spelt(
                element.get("name"),
                element.get("type").partition(":")[2],
                element.get("minOccurs", "1"),
                element.get("maxOccurs", "1"),
                element.get("nillable") == "true",
            )
            for element in owner.iterfind(".//s:sequence/s:element", NS)
        )
        for owner in finder(contract)("//s:schema/*")
    }


def spyne_types(classes, namespace):
    """These classes, and all that they are made of, in the notation above."""
    for cls in classes:
        assert cls.get_namespace() == namespace
        members = cls._type_info.items()
        yield cls.get_type_name(), " ".join(spyne_element(*member) for member in members)
        inner = (member for _, member in members if issubclass(member, ComplexModelBase))
        yield from spyne_types(inner, namespace)


def spyne_element(name, cls):
    while not issubclass(cls, ComplexModelBase) and cls.get_type_name() is cls.Empty:
        cls = cls.__extends__
    rules = cls.Attributes
    most = "1" if rules.max_occurs == 1 else "unbounded"
    return spelt(name, cls.get_type_name(), str(rules.min_occurs), most, rules.nillable)


@each_contract
def test_the_elements_have_the_gateways_names_order_types_and_optionality(contract):
    assert wsdl_types(contract) == TYPES[contract.file_name]


@each_contract
def test_the_namespace_and_the_service_are_the_gateways(contract):
    namespace, service, _ = SERVICES[contract.file_name]
    find = finder(contract)
    assert (contract.namespace, contract.service) == (namespace, service)
    assert find("//@targetNamespace") + find("/*/namespace::tns") == [
        *(namespace, namespace),
        ("tns", namespace),
    ]
    assert find("//s:schema/@elementFormDefault") == ["qualified"]
    assert find("//w:service/@name") == [service]
    assert find("//w:port/@name") == [f"{service}Soap", f"{service}Soap12"]


@each_contract
@pytest.mark.parametrize(("prefix", "suffix"), [("soap", "Soap"), ("soap12", "Soap12")])
def test_each_operation_is_document_literal_under_the_gateways_action(contract, prefix, suffix):
    namespace, service, operations = SERVICES[contract.file_name]
    find = finder(contract)
    bound = f"//w:binding[@name='{service}{suffix}']/w:operation"
    assert find(f"{bound}/@name") == operations
    assert find(f"{bound}/{prefix}:operation[@style='document']/@soapAction") == [
        f"{namespace}/{name}" for name in operations
    ]
    assert find(f"{bound}/*/{prefix}:body/@use") == ["literal"] * 2 * len(operations)


@each_contract
def test_each_operation_takes_and_gives_the_elements_of_its_name(contract):
    find = finder(contract)
    for name in SERVICES[contract.file_name][2]:
        messages = find(f"//w:portType/w:operation[@name='{name}']/*/@message")
        parts = [find(f"//w:message[@name='{each[4:]}']/w:part/@element") for each in messages]
        assert parts == [[f"tns:{name}"], [f"tns:{name}Response"]]


@each_contract
def test_a_contract_refers_to_nothing_that_would_be_fetched(contract):
    assert finder(contract)("//w:import | //s:import | //s:include | //@schemaLocation") == []


@each_contract
def test_the_spyne_types_are_those_of_the_wsdl(contract):
    (service,) = spyne_server(contract).app.services
    methods = service.public_methods.values()
    messages = [cls for method in methods for cls in (method.in_message, method.out_message)]
    found = set(spyne_types(messages, contract.namespace))
    assert sorted(found) == sorted(wsdl_types(contract).items())
