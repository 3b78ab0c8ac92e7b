"""The sockets that a node's listeners share."""

import socket

from pswsoap.addresses import split_address
from pswsoap.endpoints.hosting import bind
from pswsoap.settings import Settings


class Ports:
    """Held by the supervisor, so that callers wait while a listener is being replaced."""

    def __init__(self, settings: Settings) -> None:
        self.http = bind(*split_address(settings.server.listen))
        self.tcp: socket.socket | None = None
        try:
            if address := settings.callbacks.tcp_listen:
                self.tcp = bind(*split_address(address))
        except BaseException:
            self.close()
            raise

    def refuse(self) -> None:
        """Turn callers away until a listener starts, and keep the ports."""
        self.http = _afresh(self.http)
        self.tcp = self.tcp and _afresh(self.tcp)

    def close(self) -> None:
        self.http.close()
        if self.tcp:
            self.tcp.close()


def _afresh(old: socket.socket) -> socket.socket:
    host, port = old.getsockname()[:2]
    old.close()
    return bind(host, port)
