"""What the gateway's transports share."""

from pswsoap.adapters import capabilities
from pswsoap.model import Message
from pswsoap.providers.base import Transport
from pswsoap.settings import GatewaySettings, Route
from pswsoap.wire import Wire


class GatewayTransport(Transport):
    """Submits on one route to the gateway, which has no field for our references."""

    route: Route

    def __init__(self, route: Route, settings: GatewaySettings, wire: Wire) -> None:
        self.route = route
        self._format = route.interface
        self._logon = settings.username or "", settings.secret_text  # raises if it is absent
        self._wire = wire

    def carries(self, message: Message) -> bool:
        return not capabilities.obstacle(self._format, message)

    @property
    def mms_url(self) -> str | None:
        return self.route.mms_url
