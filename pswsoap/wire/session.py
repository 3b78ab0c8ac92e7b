"""Every request leaves through a `requests.Session` and an `HTTPAdapter`, even one by TCP.

Those are the two places where requests-mock and responses step in. A request that went round
either would let a user's unit test text a real person.
"""

import io
from http.cookiejar import DefaultCookiePolicy
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import requests
import urllib3
from requests.adapters import HTTPAdapter

from pswsoap.adapters.reader import Frame
from pswsoap.wire import deadline
from pswsoap.wire.dialling import dial

MOST_CONNECTIONS = 32
"""That are kept open to one host."""


class Session(requests.Session):
    """Use it only while `deadline.current` holds an `Exchange`."""

    def __init__(self, most_bytes: int, ca_bundle: Path) -> None:
        super().__init__()
        self.trust_env = False
        self.verify = str(ca_bundle)
        self.cookies.set_policy(DefaultCookiePolicy(allowed_domains=()))
        http = deadline.DeadlineAdapter(ca_bundle, pool_maxsize=MOST_CONNECTIONS, max_retries=0)
        self.mount("http://", http)
        self.mount("https://", http)
        self.mount("tcp://", _TcpAdapter(most_bytes))

    def get_redirect_target(self, resp: requests.Response) -> None:
        """Even for a redirect that it does not follow, requests would read a body of any size."""


class _TcpCall:
    """Stands where urllib3's pool would: one document out, and the gateway's SESSION back."""

    def __init__(self, url: str, most_bytes: int) -> None:
        self._address = urlsplit(url)
        self._reply = Frame("SESSION", most_bytes)

    def urlopen(self, *, body: bytes, **http_options: object) -> urllib3.HTTPResponse:
        exchange, address = deadline.current.get(), self._address
        with dial(address.hostname or "", address.port or 0, exchange.remaining) as sock:
            exchange.send(sock, body)
            while True:
                sock.settimeout(exchange.remaining())
                if self._reply.feed(sock.recv(64 * 1024)):
                    reply = io.BytesIO(self._reply.data)
                    return urllib3.HTTPResponse(reply, status=200, preload_content=False)


class _TcpAdapter(HTTPAdapter):
    def __init__(self, most_bytes: int) -> None:
        super().__init__()
        self._most_bytes = most_bytes

    def get_connection(self, url: Any, proxies: Any = None) -> Any:
        """What requests calls before version 2.32."""
        return _TcpCall(url, self._most_bytes)

    def get_connection_with_tls_context(self, request: Any, *args: Any, **kwargs: Any) -> Any:
        return self.get_connection(request.url)
