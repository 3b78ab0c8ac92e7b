"""The complex types of the gateway's contracts, as spyne models. A test holds them to `wsdl/`."""

from typing import Any

from spyne import Boolean, ByteArray, ComplexModel, Integer32, Unicode

from pswsoap import contracts

_TEXT = Unicode(min_occurs=0, nillable=False)
_NILLABLE = Unicode(min_occurs=1, nillable=True)
_EITHER = Unicode(min_occurs=0, nillable=True)
_NUMBER = Integer32(min_occurs=1, nillable=False)
_DATA = ByteArray(min_occurs=0, nillable=False)

LOGON = (_TEXT, _TEXT)
_PARTIES = {"ReceiverNumber": _TEXT, "SenderNumber": _TEXT}
_OPTIONS = {
    "Tariff": _NUMBER,
    "TimeToLive": _NUMBER,
    "CPATag": _NILLABLE,
    "RequestReceipt": Boolean(min_occurs=1, nillable=False),
    "SessionData": _NILLABLE,
}


def complex_type(contract: contracts.Contract, name: str, /, **elements: Any) -> Any:
    members = {"__namespace__": contract.namespace, "_type_info": list(elements.items())}
    return type(ComplexModel)(name, (ComplexModel,), members).customize(nillable=False)


def array_of(item: Any) -> Any:
    """Declare ASP.NET's array: a wrapper around any number of nillable items."""
    name = item.get_type_name()
    (contract,) = (each for each in contracts.ALL if each.namespace == item.get_namespace())
    items = item.customize(max_occurs="unbounded", nillable=True)
    return complex_type(contract, f"ArrayOf{name}", **{name: items})


def return_value(contract: contracts.Contract) -> Any:
    return complex_type(contract, "ReturnValue", Code=_NUMBER, Description=_TEXT, Reference=_TEXT)


SMSMessage = complex_type(
    contracts.SMS,
    "SMSMessage",
    **_PARTIES,
    Text=_TEXT,
    Network=_NILLABLE,
    TypeOfMessage=_NILLABLE,
    **_OPTIONS,
    AffiliateProgram=_EITHER,
    DeliveryTime=_NILLABLE,
    ServiceCode=_EITHER,
)
WapPushMessage = complex_type(
    contracts.SMS,
    "WapPushMessage",
    **_PARTIES,
    Url=_TEXT,
    Description=_TEXT,
    Network=_NILLABLE,
    **_OPTIONS,
    AffiliateProgram=_EITHER,
    DeliveryTime=_NILLABLE,
)
MMSMessage = complex_type(
    contracts.MMS,
    "MMSMessage",
    **_PARTIES,
    Subject=_TEXT,
    Network=_NILLABLE,
    **_OPTIONS,
    AffiliateProgram=_NILLABLE,
    Data=_DATA,
)

GSMPosition = complex_type(
    contracts.RECEIVE,
    "GSMPosition",
    **dict.fromkeys(("Longitude", "Lattitude", "Radius", "County", "Council"), _TEXT),
    **dict.fromkeys(("CouncilNumber", "Place", "SubPlace", "ZipCode", "City"), _TEXT),
)
_WHEREABOUTS = {
    "Network": _NILLABLE,
    "Address": _NILLABLE,
    "Position": GSMPosition.customize(min_occurs=1, nillable=True),
}
IncomingSMSMessage = complex_type(
    contracts.RECEIVE, "IncomingSMSMessage", **_PARTIES, Text=_TEXT, **_WHEREABOUTS
)
IncomingMMSMessage = complex_type(
    contracts.RECEIVE, "IncomingMMSMessage", **_PARTIES, Subject=_TEXT, **_WHEREABOUTS, Data=_DATA
)
DeliveryReport = complex_type(
    contracts.RECEIVE,
    "DeliveryReport",
    State=_TEXT,
    ReceiverNumber=_TEXT,
    DeliveryTime=_NILLABLE,
    Reference=_TEXT,
)


def _polled(original: Any, **changes: Any) -> Any:
    """Declare one of the Receive contract's types again, in the Poll contract's namespace."""
    return complex_type(
        contracts.POLL, original.get_type_name(), **{**original._type_info, **changes}
    )


ITEM_ID = _TEXT
FLAG = Boolean(min_occurs=1, nillable=False)
_STATUS = {"StatusCode": _NUMBER, "StatusDescription": _TEXT}
AcknowledgeResult = complex_type(contracts.POLL, "AcknowledgeResult", **_STATUS)
MessageResult = complex_type(
    contracts.POLL,
    "MessageResult",
    **_STATUS,
    MessageID=ITEM_ID,
    MessageTimestamp=_TEXT,
    SMSMessage=_polled(
        IncomingSMSMessage, Position=_polled(GSMPosition).customize(min_occurs=1, nillable=True)
    ),
)
DeliveryReportResult = complex_type(
    contracts.POLL,
    "DeliveryReportResult",
    **_STATUS,
    DeliveryReportID=ITEM_ID,
    DelivertReportTimestamp=_TEXT,
    DeliveryReportMessage=_polled(DeliveryReport),
)
