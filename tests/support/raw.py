"""HTTP and TCP by literal bytes, so that a test decides exactly what a server is sent."""

import http.client
import socket
from contextlib import suppress
from dataclasses import dataclass
from urllib.parse import urlsplit

PATIENCE = 60


@dataclass
class Reply:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def text(self):
        return self.body.decode("utf-8", "replace")


def head(path, headers=None, method="POST"):
    """A header whose value is None is left out."""
    pairs = {"Host": "localhost", **(headers or {})}.items()
    lines = [f"{name}: {value}\r\n" for name, value in pairs if value is not None]
    return f"{method} {path} HTTP/1.1\r\n{''.join(lines)}\r\n".encode("latin-1")


def request(path, body=b"", headers=None, method="POST"):
    return head(path, {"Content-Length": len(body), **(headers or {})}, method) + body


def chunked(body, size, trailers=b""):
    pieces = (body[start : start + size] for start in range(0, len(body), size))
    return b"".join(b"%x\r\n%b\r\n" % (len(p), p) for p in pieces) + b"0\r\n%b\r\n" % trailers


class Peer:
    """One connection."""

    def __init__(self, url):
        address = urlsplit(url)
        self.socket = socket.create_connection((address.hostname, address.port), PATIENCE)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.stream = self.socket.makefile("rb")

    def send(self, data):
        self.socket.sendall(data)
        return self

    def half_close(self):
        self.socket.shutdown(socket.SHUT_WR)
        return self

    def reply(self):
        """The next response, which may be a 100."""
        status = int(self.stream.readline().split()[1])
        headers = http.client.parse_headers(self.stream)
        return Reply(status, headers, self.stream.read(int(headers.get("Content-Length", 0))))

    def rest(self):
        """All that comes until the server hangs up."""
        data = b""
        with suppress(ConnectionResetError):
            while chunk := self.stream.read1():
                data += chunk
        return data

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.stream.close()
        self.socket.close()


def exchange(url, data):
    with Peer(url) as peer:
        return peer.send(data).reply()


def post(url, body=b"", headers=None, method="POST"):
    address = urlsplit(url)
    target = (address.path or "/") + (f"?{address.query}" if address.query else "")
    return exchange(url, request(target, body, headers, method))


def get(url, headers=None):
    return post(url, headers={"Content-Length": None, **(headers or {})}, method="GET")


def tcp(url, data):
    """Send a document, keep the connection open, and return the whole answer."""
    with Peer(url) as peer:
        return peer.send(data).rest()
