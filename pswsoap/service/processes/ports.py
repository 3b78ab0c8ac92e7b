"""The sockets and the certificate that a node's listeners share."""

import socket

from pswsoap.addresses import split_address
from pswsoap.endpoints.hosting import bind
from pswsoap.settings import Settings


class Ports:
    """Held by the supervisor, so that callers wait while a listener is being replaced."""

    def __init__(self, settings: Settings) -> None:
        self.tls = settings.tls_context()
        self.http = bind(*split_address(settings.server.listen))
        self.callback_tcp: socket.socket | None = None
        self.submit_tcp: socket.socket | None = None
        try:
            self.callback_tcp = _bind_if_set(settings.callbacks.tcp_listen)
            self.submit_tcp = _bind_if_set(settings.server.tcp_listen)
        except BaseException:
            self.close()
            raise

    def refuse(self) -> None:
        """Turn callers away until a listener starts, and keep the ports."""
        self.http = _afresh(self.http)
        self.callback_tcp = self.callback_tcp and _afresh(self.callback_tcp)
        self.submit_tcp = self.submit_tcp and _afresh(self.submit_tcp)

    def close(self) -> None:
        for port in filter(None, (self.http, self.callback_tcp, self.submit_tcp)):
            port.close()


def _bind_if_set(address: str | None) -> socket.socket | None:
    return bind(*split_address(address)) if address else None


def _afresh(old: socket.socket) -> socket.socket:
    host, port = old.getsockname()[:2]
    old.close()
    return bind(host, port)
