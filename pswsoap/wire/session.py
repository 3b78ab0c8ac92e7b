"""The `requests` session that every request of a `Wire` leaves through, even one by TCP.

The session and its `HTTPAdapter` are the two places where requests-mock and responses step in.
A request that went round either would let a user's unit test text a real person.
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
from pswsoap.wire.connect import connect_to

MOST_CONNECTIONS = 32
"""How many connections are kept open to one host."""


class DeadlineSession(requests.Session):
    """A session for HTTP and TCP. Use it only while `deadline.current` holds a `RoundTrip`."""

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
        """See no redirect. Even for one that it does not follow, requests reads an endless body."""


class _TcpCall:
    """Sends one document and reads the gateway's SESSION, in place of urllib3's pool."""

    def __init__(self, url: str, most_bytes: int) -> None:
        self._address = urlsplit(url)
        self._reply = Frame("SESSION", most_bytes)

    def urlopen(self, *, body: bytes, **http_options: object) -> urllib3.HTTPResponse:
        trip, address = deadline.current.get(), self._address
        with connect_to(address.hostname or "", address.port or 0, trip.remaining) as sock:
            trip.send(sock, body)
            while True:
                sock.settimeout(trip.remaining())
                if self._reply.feed(sock.recv(64 * 1024)):
                    reply = io.BytesIO(self._reply.data)
                    return urllib3.HTTPResponse(reply, status=200, preload_content=False)


class _TcpAdapter(HTTPAdapter):
    def __init__(self, most_bytes: int) -> None:
        super().__init__()
        self._most_bytes = most_bytes

    def get_connection(self, url: Any, proxies: Any = None) -> Any:
        """Return the stand-in for a pool. requests calls this before version 2.32."""
        return _TcpCall(url, self._most_bytes)

    def get_connection_with_tls_context(self, request: Any, *args: Any, **kwargs: Any) -> Any:
        return self.get_connection(request.url)
