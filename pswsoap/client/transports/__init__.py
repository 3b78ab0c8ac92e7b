"""One class for each way of submitting. None retries: that is for `Client` to decide."""

from pswsoap.client.transports.base import Transport
from pswsoap.client.transports.form import FormTransport
from pswsoap.client.transports.soap import SoapTransport
from pswsoap.client.transports.xml import TcpTransport, XmlTransport

__all__ = ["TRANSPORTS", "Transport", "XmlTransport"]

TRANSPORTS: dict[str, type[Transport]] = {
    "soap": SoapTransport,
    "xml": XmlTransport,
    "tcp": TcpTransport,
    "form": FormTransport,
}
