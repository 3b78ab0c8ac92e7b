"""Usage: python secured.py URL PasswordText|PasswordDigest"""

import sys

import zeep
from zeep.wsa import WsAddressingPlugin
from zeep.wsse import UsernameToken

MESSAGE = {"ReceiverNumber": "4790000001", "Text": "Blåbær 😀"}
REQUIRED = {"Tariff": 0, "TimeToLive": 0, "RequestReceipt": False}

for password in ("secret", "wrong"):
    token = UsernameToken("erp", password, use_digest=sys.argv[2] == "PasswordDigest")
    client = zeep.Client(f"{sys.argv[1]}/?wsdl", wsse=token, plugins=[WsAddressingPlugin()])
    try:
        result = client.service.SendSingleMessage(m=MESSAGE | REQUIRED)
        print(result.Code, result.Reference)
    except zeep.exceptions.Fault as fault:
        print("fault", fault.message)
