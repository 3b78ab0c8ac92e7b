"""The PSWinCom gateway: a transport for each way of submitting.

Its wire formats are in `adapters`, and its callbacks in `endpoints`, as partners use them too.
"""

from collections.abc import Hashable

from pswsoap.adapters.soap import operations_for
from pswsoap.errors import SettingsError
from pswsoap.model import Message
from pswsoap.providers.base import Provider, Transport
from pswsoap.providers.pswincom.base import GatewayTransport
from pswsoap.providers.pswincom.form import FormTransport
from pswsoap.providers.pswincom.soap import SoapTransport
from pswsoap.providers.pswincom.xml import TcpTransport, XmlTransport
from pswsoap.settings import GatewaySettings
from pswsoap.wire import Wire

_TRANSPORTS: dict[str, type[GatewayTransport]] = {
    "soap": SoapTransport,
    "xml": XmlTransport,
    "tcp": TcpTransport,
    "form": FormTransport,
}


def _transports(account: GatewaySettings, wire: Wire) -> list[Transport]:
    if not account.username or not account.password:
        raise SettingsError(
            "gateway.username and gateway.password are needed; set them in pswsoap.toml, "
            "which `pswsoap init` writes, or as PSWSOAP_GATEWAY__USERNAME and "
            "PSWSOAP_GATEWAY__PASSWORD"
        )
    return [_TRANSPORTS[route.transport](route, account, wire) for route in account.routes]


def _batch_key(message: Message) -> Hashable:
    """A SOAP request holds one type, and an XML session one SessionData and one affiliate."""
    return operations_for(message.kind).type_name, message.session_data, message.affiliate


PSWINCOM = Provider(_transports, _batch_key)
