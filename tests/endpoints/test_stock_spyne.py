"""Stock spyne, given our type declarations, reads and answers each callback as our receiver does.

The receiver runs spyne with a tolerant protocol of ours. Here zeep makes the same calls to it and
to spyne's own `Soap11`, which also validates them against the schema that it makes of the types.
"""

# ruff: noqa: N802, N805 - spyne takes the operations' names from the methods', and passes no self

import pytest
import zeep
from zeep.wsdl.bindings import Soap11Binding

from pswsoap import contracts
from pswsoap.endpoints.soap import types  # before spyne, which needs it on Python 3.12 and later
from tests.endpoints.servers import under_wsgiref

# isort: split
from spyne import Application, ComplexModelBase, ServiceBase, rpc
from spyne.protocol.soap import Soap11
from spyne.server.wsgi import WsgiApplication

pytestmark = pytest.mark.sample

RESULT = types.return_value(contracts.RECEIVE)
POSITION = {
    "Longitude": "10,7461",
    "Lattitude": "59,9127",
    "Radius": "350",
    "County": "Trøndelag",
    "Council": "Røros",
    "CouncilNumber": "5025",
    "Place": "Glåmos",
    "SubPlace": "Øvre & nedre",
    "ZipCode": "0150",
    "City": "Ålesund",
}
FROM_A_PERSON = {
    "ReceiverNumber": "02030",
    "SenderNumber": "4790000001",
    "Network": "N1",
    "Address": "Åse;;Ødegård;Storgata 1;0150;Oslo;03;0301",
    "Position": POSITION,
}
RECORDS = {
    "ReceiveSMSMessage": FROM_A_PERSON | {"Text": " Blåbær & <fløte>\r\n😀 "},
    "ReceiveMMSMessage": FROM_A_PERSON | {"Subject": "Bilde 😀", "Data": bytes(range(256)) * 9},
    "ReceiveDeliveryReport": {
        "State": "DELIVRD",
        "ReceiverNumber": "4790000001",
        "DeliveryTime": "2024.07.01 08:05:00",
        "Reference": "0042-aB",
    },
}
NILLABLE = ("Network", "Address", "Position", "DeliveryTime")
# Where an event keeps each element. It is spelled out, so that our own table is put to the test.
ATTRIBUTES = {
    "ReceiverNumber": "receiver",
    "SenderNumber": "sender",
    "Text": "text",
    "Subject": "subject",
    "Data": "data",
    "Network": "network",
    "Address": "address",
    "Position": "position",
    "State": "state",
    "DeliveryTime": "delivery_time",
    "Reference": "reference",
    "Longitude": "longitude",
    "Lattitude": "latitude",
    "Radius": "radius",
    "County": "county",
    "Council": "council",
    "CouncilNumber": "council_number",
    "Place": "place",
    "SubPlace": "sub_place",
    "ZipCode": "zip_code",
    "City": "city",
}


@pytest.fixture
def records():
    """What stock spyne has handed to its operations."""
    return []


@pytest.fixture
def stock_url(records):
    def take(record):
        records.append(record)
        return RESULT(Code=200, Description="OK")

    class SMSReceive(ServiceBase):
        @rpc(types.IncomingSMSMessage, _returns=RESULT)
        def ReceiveSMSMessage(ctx, m):
            return take(m)

        @rpc(types.IncomingMMSMessage, _returns=RESULT)
        def ReceiveMMSMessage(ctx, m):
            return take(m)

        @rpc(types.DeliveryReport, _returns=RESULT)
        def ReceiveDeliveryReport(ctx, dr):
            return take(dr)

    protocols = {"in_protocol": Soap11(validator="lxml"), "out_protocol": Soap11()}
    application = Application([SMSReceive], contracts.RECEIVE.namespace, "Stock", **protocols)
    with under_wsgiref(WsgiApplication(application)) as url:
        yield url


def proxy(wsdl, url):
    """zeep's client for the SOAP 1.1 port of this WSDL, aimed at `url`."""
    client = zeep.Client(wsdl)
    (name,) = (key for key, each in client.wsdl.bindings.items() if isinstance(each, Soap11Binding))
    return client.create_service(name, url)


def read_by_spyne(value):
    """Every element that its type declares."""
    if isinstance(value, ComplexModelBase):
        names = value.get_flat_type_info(type(value))
        return {name: read_by_spyne(getattr(value, name)) for name in names}
    return b"".join(value) if isinstance(value, tuple | list) else value


def read_by_us(event, names):
    values = {name: getattr(event, ATTRIBUTES[name]) for name in names}
    if values.get("Address"):
        values["Address"] = values["Address"].raw
    if values.get("Position"):
        values["Position"] = read_by_us(values["Position"], POSITION)
    return values


@pytest.mark.parametrize("wsdl_of", ["pswsoap", "spyne"])
@pytest.mark.parametrize("operation", RECORDS)
def test_both_read_every_field_and_answer_alike(operation, wsdl_of, stock_url, records, url, inbox):
    wsdl = {"pswsoap": str(contracts.RECEIVE.file), "spyne": f"{stock_url}/?wsdl"}[wsdl_of]
    stock, ours = proxy(wsdl, stock_url), proxy(wsdl, url + contracts.RECEIVE.url_path)
    full = RECORDS[operation]
    for sent in (full, full | {name: None for name in NILLABLE if name in full}):
        answers = [zeep.helpers.serialize_object(each[operation](sent)) for each in (stock, ours)]
        event = inbox.pop()
        assert read_by_spyne(records.pop()) == read_by_us(event, sent) == sent
        assert not event.repairs
        assert answers == [{"Code": 200, "Description": "OK", "Reference": None}] * 2


def test_the_contract_has_no_other_operation():
    operations = proxy(str(contracts.RECEIVE.file), "http://127.0.0.1/")
    assert {name for name, _ in operations} == RECORDS.keys()
