"""Raw loopback servers that answer by a script, and literal replies for them to give.

Nothing here uses pswsoap's own readers or writers, so a mistake in those cannot cancel out.
"""

import re
import socket
import struct
import threading
from contextlib import suppress
from dataclasses import dataclass
from urllib.parse import parse_qsl

TRANSPORTS = ("soap", "xml", "tcp", "form")
OVER_HTTP = ("soap", "xml", "form")
REFUSED_LOGON = b"<SESSION><LOGON>FAIL</LOGON><REASON>Ukjent bruker</REASON></SESSION>"


@dataclass
class Received:
    """One request. Over TCP it has a body alone."""

    body: bytes
    line: str
    headers: dict
    connection: int

    @property
    def form(self):
        return dict(parse_qsl(self.body.decode("ascii"), encoding="latin-1"))

    @property
    def receivers(self):
        found = re.findall(rb"(?:<RCV>|\bRCV=|ReceiverNumber>)([0-9]+)", self.body)
        return [number.decode() for number in found]


class Stub:
    """Gives each request the next step of its script, and repeats the last.

    A step is the bytes to answer with, or a function of the stub, the socket and the request.
    """

    def __init__(self, transport, *script, tls=None):
        self.transport = transport
        self.requests = []
        self.sockets = []
        self.closing = threading.Event()
        self._script = script or (accept,)
        self._tls = tls
        self._lock = threading.Lock()
        self._server = socket.create_server(("127.0.0.1", 0))
        self.port = self._server.getsockname()[1]
        scheme = "tcp" if transport == "tcp" else "https" if tls else "http"
        self.url = f"{scheme}://127.0.0.1:{self.port}" + ("" if transport == "tcp" else "/")
        threading.Thread(target=self._listen, daemon=True).start()

    @property
    def route(self):
        pace = {"rate": 1000} if self.transport == "form" else {}
        return {"transport": self.transport, "url": self.url, **pace}

    @property
    def batches(self):
        return [request.receivers for request in self.requests]

    def close(self):
        self.closing.set()
        for sock in (self._server, *self.sockets):
            with suppress(OSError):
                sock.shutdown(socket.SHUT_RDWR)
        self._server.close()

    def _listen(self):
        with suppress(OSError):
            while True:
                sock = self._server.accept()[0]
                if self._tls:
                    sock = self._tls.wrap_socket(
                        sock, server_side=True, do_handshake_on_connect=False
                    )
                self.sockets.append(sock)
                arguments = (sock, len(self.sockets))
                threading.Thread(target=self._serve, args=arguments, daemon=True).start()

    def _serve(self, sock, number):
        read = _read_document if self.transport == "tcp" else _read_http
        with sock, suppress(OSError, EOFError):
            while True:
                request = Received(*read(sock), number)
                with self._lock:
                    step = self._script[min(len(self.requests), len(self._script) - 1)]
                    self.requests.append(request)
                sock.sendall(step if isinstance(step, bytes) else step(self, sock, request))


def _read_until(sock, is_whole, data=b""):
    while not is_whole(data):
        if not (chunk := sock.recv(1 << 20)):
            raise EOFError
        data += chunk
    return data


def _read_document(sock):
    return _read_until(sock, re.compile(rb"</SESSION>|SYSTEM.*</MSGLST>", re.S).search), "", {}


def _read_http(sock):
    head, _, body = _read_until(sock, lambda data: b"\r\n\r\n" in data).partition(b"\r\n\r\n")
    line, *pairs = head.decode("latin-1").split("\r\n")
    headers = {name.lower(): value for name, _, value in (each.partition(": ") for each in pairs)}
    length = int(headers.get("content-length", 0))
    return _read_until(sock, lambda data: len(data) >= length, body), line, headers


class Refusing:
    """A port that is held, so that nobody else gets it, but not listened on."""

    def __init__(self, transport):
        self._socket = socket.socket()
        self._socket.bind(("127.0.0.1", 0))
        scheme = "tcp" if transport == "tcp" else "http"
        self.url = f"{scheme}://127.0.0.1:{self._socket.getsockname()[1]}"
        self.route = {"transport": transport, "url": self.url}
        self.close = self._socket.close


# Replies


def http(body=b"", status=200, content_type="text/xml; charset=utf-8", **headers):
    headers = {"Content-Type": content_type, "Content-Length": len(body), **headers}
    lines = [f"{name.replace('_', '-')}: {value}\r\n" for name, value in headers.items()]
    return f"HTTP/1.1 {status} Status\r\n{''.join(lines)}\r\n".encode() + body


def framed(transport, body, **options):
    return body + b"\0" if transport == "tcp" else http(body, **options)


def envelope(content):
    return (
        '<?xml version="1.0" encoding="utf-8"?>'
        '<soap:Envelope xmlns:soap="http://schemas.xmlsoap.org/soap/envelope/">'
        f"<soap:Body>{content}</soap:Body></soap:Envelope>"
    ).encode()


def fault(code, words="It went wrong.", detail=""):
    return envelope(
        f"<soap:Fault><faultcode>soap:{code}</faultcode>"
        f"<faultstring>{words}</faultstring><detail>{detail}</detail></soap:Fault>"
    )


def fault_12(code, subcode=None, words="It went wrong."):
    inner = f'<Subcode><Value xmlns:a="urn:a">a:{subcode}</Value></Subcode>' if subcode else ""
    return (
        '<Envelope xmlns="http://www.w3.org/2003/05/soap-envelope"><Body><Fault>'
        f"<Code><Value>{code}</Value>{inner}</Code>"
        f'<Reason><Text xml:lang="en">{words}</Text></Reason></Fault></Body></Envelope>'
    ).encode()


def soap_reply(*results):
    """Each result is a code, a description and a reference."""
    values = "".join(
        f"<ReturnValue><Code>{code}</Code><Description>{words}</Description>"
        f"<Reference>{reference}</Reference></ReturnValue>"
        for code, words, reference in results
    )
    return envelope(
        '<SendMessagesResponse xmlns="http://pswin.com/SOAP/Submit/SMS">'
        f"<SendMessagesResult>{values}</SendMessagesResult></SendMessagesResponse>"
    )


def xml_reply(*results):
    """Each result is an ID, a status, a reason and a reference."""
    values = "".join(
        f"<MSG><ID>{key}</ID><STATUS>{status}</STATUS><INFO>{words}</INFO><REF>{reference}</REF></MSG>"
        for key, status, words, reference in results
    )
    return (
        '<?xml version="1.0"?>\r\n'
        f"<SESSION><LOGON>OK</LOGON><REASON></REASON><MSGLST>{values}</MSGLST></SESSION>"
    ).encode()


def acceptance(transport, receivers):
    """Each reference is "ref-" and the receiver, so that a mix-up shows."""
    if transport == "soap":
        return soap_reply(*((200, "OK", f"ref-{to}") for to in receivers))
    if transport == "form":
        return f"0\r\nOK\r\nref-{receivers[0]}".encode() if receivers else b"1\r\nFAIL"
    return xml_reply(*((key, "OK", "", f"ref-{to}") for key, to in enumerate(receivers, 1)))


def rejection(transport, words):
    if transport == "soap":
        return soap_reply((100, words, ""))
    return f"1\r\n{words}".encode() if transport == "form" else xml_reply((1, "FAIL", words, ""))


# Steps


def accept(stub, sock, request):
    return framed(stub.transport, acceptance(stub.transport, request.receivers))


def hang(stub, sock, request):
    stub.closing.wait()
    raise EOFError


def hang_up(stub, sock, request):
    raise EOFError


def reset(stub, sock, request):
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    raise EOFError


def then(data, step):
    """Send these bytes, and go on with another step."""

    def both(stub, sock, request):
        sock.sendall(data)
        return step(stub, sock, request)

    return both


def endless(piece, pause=0.0):
    def pour(stub, sock, request):
        while not stub.closing.wait(pause):
            sock.sendall(piece)
        raise EOFError

    return pour
