"""The WSDLs and DTDs, which ship with the package so that nothing is ever fetched."""

from dataclasses import dataclass
from pathlib import Path

_PACKAGE = Path(__file__).parent
# A wheel carries the folder inside the package; a checkout has it beside the package.
FOLDER = _PACKAGE / "wsdl" if (_PACKAGE / "wsdl").is_dir() else _PACKAGE.parent / "wsdl"


@dataclass(frozen=True)
class Contract:
    file_name: str
    namespace: str
    service: str
    url_path: str

    @property
    def file(self) -> Path:
        return FOLDER / self.file_name


SMS = Contract("sms.wsdl", "http://pswin.com/SOAP/Submit/SMS", "SMSService", "/SOAP/SMS.asmx")
MMS = Contract("mms.wsdl", "http://pswin.com/SOAP/Submit/MMS", "MMSService", "/SOAP/MMS.asmx")
RECEIVE = Contract(
    "receive.wsdl", "http://pswin.com/SOAP/Receive", "SMSReceive", "/SOAP/Receive.asmx"
)
STATUS = Contract("status.wsdl", "urn:pswsoap:status", "StatusService", "/SOAP/Status.asmx")
POLL = Contract("poll.wsdl", "http://pswin.com/SOAP/Poll", "Poll", "/SOAP/Poll.asmx")
ALL = (SMS, MMS, RECEIVE, STATUS, POLL)
