"""Usage: python partner.py URL ARCHIVE.zip"""

import base64
import sys
from pathlib import Path

from suds import WebFault, null
from suds.client import Client

LOGON = ("erp", "secret")
TO = "4790000001"
COMMON = {"ReceiverNumber": TO, "Tariff": 0, "TimeToLive": 0, "RequestReceipt": False}

data = base64.b64encode(Path(sys.argv[2]).read_bytes()).decode()
sms, mms, receive = (
    Client(f"{sys.argv[1]}/SOAP/{name}.asmx?wsdl", cache=None).service
    for name in ("SMS", "MMS", "Receive")
)


def text(words):
    return COMMON | {"SenderNumber": "Acme", "Text": words, "RequestReceipt": True}


def link(words):
    return COMMON | {"Url": "https://example.com/?a=1&b=2", "Description": words, "Network": null()}


def picture(words):
    return COMMON | {"Subject": words, "Data": data}


def show(reply):
    results = [reply] if hasattr(reply, "Code") else getattr(reply, "ReturnValue", [])
    print("\t".join(f"{each.Code} {each.Reference} {each.Description}" for each in results))


show(sms.SendSingleMessage(*LOGON, text("Blåbær & <fløte>")))
show(sms.SendSingleWapPush(*LOGON, link("Blåbær & <fløte>")))
show(mms.SendSingleMMSMessage(*LOGON, picture("Blåbær & <fløte>")))
for batch in ([], ["Hei 😀"], ["Én", "To"]):
    show(sms.SendMessages(*LOGON, {"SMSMessage": [*map(text, batch)]}))
    show(sms.SendMultipleWapPush(*LOGON, {"WapPushMessage": [*map(link, batch)]}))
    show(mms.SendMMSMessages(*LOGON, {"MMSMessage": [*map(picture, batch)]}))
show(sms.SendSingleMessage(*LOGON, text("Hei") | {"ReceiverNumber": "blå"}))

parties = {"ReceiverNumber": "26112", "SenderNumber": TO, "Position": null()}
show(receive.ReceiveSMSMessage(parties | {"Text": "Blåbær 😀"}))
show(receive.ReceiveMMSMessage(parties | {"Subject": "Blåbær 😀", "Data": data}))
show(receive.ReceiveDeliveryReport({"ReceiverNumber": TO, "State": "DELIVRD", "Reference": "4711"}))

try:
    sms.SendSingleMessage("erp", "wrong", text("Hei"))
except WebFault as fault:
    print("fault", fault.fault.faultstring)
