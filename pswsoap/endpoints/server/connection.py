"""An HTTP/1.1 connection, with our limits and tolerance for the quirks of old clients.

httptools does the parsing. Requests are answered one at a time, in the order they came.
"""

import asyncio
import contextvars
import math
import re
import ssl
import string
import time
from collections import deque
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote_from_bytes, unquote

import httptools

from pswsoap.endpoints.mounting import ORIGINAL_QUERY, AsgiApp, Scope
from pswsoap.endpoints.server import TOO_MANY
from pswsoap.endpoints.server.exchange import AsgiExchange, closing_response
from pswsoap.endpoints.server.monitor import Monitor
from pswsoap.limits import HEADER_BYTES, PIPELINED_REQUESTS, SMALL_BODY_BYTES, Limits

_LONG_HEAD = (431, f"The headers are larger than {HEADER_BYTES} bytes.")
_NOT_HTTP = (400, "This is not valid HTTP.")
_LINE_BREAK = (
    400,
    "The first line does not end with HTTP/1.1. In a URL, write a line break as %0A.",
)
_REQUEST_START = re.compile(rb"[\r\n]*[A-Z]+ (?=/|https?://)")
_REQUEST_END = re.compile(rb"([^\r\n]*) HTTP/1\.[01]\r?\n")
_UPGRADE_HEADERS = (b"upgrade", b"http2-settings")
_LINGER_SECONDS = 1


@dataclass
class ListenerState:
    """What the connections to one listener share."""

    app: AsgiApp
    limits: Limits
    scheme: str
    monitor: Monitor
    connections: set["HttpConnection"] = field(default_factory=set)
    closing: set["HttpConnection"] = field(default_factory=set)
    """These have nothing more to say, and do not count towards the limit."""
    tasks: set[asyncio.Task[None]] = field(default_factory=set)
    _checked_at: int = 0  # the number of connections at the last check that found descriptors

    def admit(self, connection: "HttpConnection") -> bool:
        """Add a new connection, making room if need be. Return False if there is no room."""
        if len(self.connections) >= self.limits.connections and not self._evict(linger=True):
            return False
        if len(self.connections) >= self._checked_at:
            self.check_descriptors()
        self.connections.add(connection)
        return True

    def check_descriptors(self) -> None:
        """Close an idle connection if file descriptors are running out."""
        if self.monitor.check_descriptors():
            self._checked_at = len(self.connections) + 1
        else:
            self._checked_at = 0
            self._evict(linger=False)

    def _evict(self, *, linger: bool) -> bool:
        idle = (each for each in self.connections if each.is_idle)
        longest = min(idle, key=lambda each: each.deadline, default=None)
        if longest:
            longest.evict(linger=linger)
        return longest is not None


class _Stop(Exception):
    """Raised in a callback to stop httptools in the middle of what it was fed."""


class HttpConnection(asyncio.Protocol):
    """Parses the requests on one connection, and runs the application for each in turn."""

    transport: asyncio.Transport

    def __init__(self, listener: ListenerState) -> None:
        self.writable = asyncio.Event()
        self._listener = listener
        self._loop = asyncio.get_running_loop()
        self._context = contextvars.copy_context()
        self._parser = httptools.HttpRequestParser(self)
        self._url = b""
        self._original_url = b""  # as it came, if it had to be escaped for the parser
        self._headers: list[tuple[bytes, bytes]] = []
        self._unparsed: int | None = 0  # bytes fed since the parser last gave a head or some body
        self._head: bytearray | None = None  # those bytes, if they start a request
        self._arriving: AsgiExchange | None = None  # the one whose body is being read
        self._unanswered: deque[AsgiExchange] = deque()  # the first is with the application
        self._read_deadline = self._write_deadline = math.inf
        self._in_request = self._paused = self._ignores_input = self._peer_is_done = (
            self._evicted
        ) = False

    @property
    def deadline(self) -> float:
        """When the listener drops the connection. There is none while the application works."""
        return min(self._read_deadline, self._write_deadline)

    @property
    def is_idle(self) -> bool:
        """Whether no request is arriving or being answered."""
        return not (self._in_request or self._unanswered or self.transport.get_write_buffer_size())

    def evict(self, *, linger: bool) -> None:
        """Close an idle connection to make room.

        One that was in use a moment ago may have its next request on the way. It gets a refusal,
        since silence would leave the caller in doubt whether that request was taken.
        """
        idle_seconds = time.monotonic() + self._listener.limits.read_seconds - self._read_deadline
        if idle_seconds < _LINGER_SECONDS:
            self.write(closing_response(503, TOO_MANY))
            self._ignores_input = self._evicted = linger
        self._close()

    def wind_down(self) -> None:
        """Finish the request in progress, and take no other."""
        if self._unanswered:
            self._unanswered[0].keep_alive = False
        else:
            self.transport.close()

    # What the event loop calls.

    def connection_made(self, transport: Any) -> None:
        self.transport = transport
        self.writable.set()
        self._common = {
            "type": "http",
            "asgi": {"version": "3.0"},
            "scheme": self._listener.scheme,
            "client": (transport.get_extra_info("peername") or ())[:2] or None,
            "server": (transport.get_extra_info("sockname") or ())[:2] or None,
            **_client_certificate(transport.get_extra_info("ssl_object")),
        }
        self._expect_input_within(self._listener.limits.read_seconds)
        if not self._listener.admit(self):
            self._listener.monitor.refused_connection("http", self._address)
            self.write(closing_response(503, TOO_MANY))
            self._ignores_input = True
            self._close()

    def data_received(self, data: bytes) -> None:
        if not self._in_request:
            data = data.lstrip(b"\0")  # some clients add a NUL after the body
        if self._ignores_input or not data:
            if self._evicted and data:
                self._evicted = False
                self._listener.monitor.refused_connection("http", self._address)
            return
        if not self._in_request:
            self._head = bytearray()
        try:
            self._feed(data)
        except httptools.HttpParserUpgrade as upgrade:
            self._decline_upgrade(data[upgrade.args[0] :])
        except httptools.HttpParserError:
            self._repair_url(data)
        self.update_flow_control()

    def eof_received(self) -> bool:
        """HTTP/1.0 clients may close their half and still wait for the answer. TLS cannot."""
        self._peer_is_done = True
        self._stop_reading()
        return bool(self._unanswered) and self._listener.scheme == "http"

    def pause_writing(self) -> None:
        self.writable.clear()
        self._write_deadline = time.monotonic() + self._listener.limits.read_seconds

    def resume_writing(self) -> None:
        self.writable.set()
        self._write_deadline = math.inf

    def connection_lost(self, error: Exception | None) -> None:
        self._listener.connections.discard(self)
        self._listener.closing.discard(self)
        self._drop_unanswered()
        self.writable.set()

    # What httptools calls.

    def on_message_begin(self) -> None:
        if len(self._unanswered) > PIPELINED_REQUESTS:
            raise _Stop
        self._in_request, self._url, self._headers = True, b"", []

    def on_url(self, piece: bytes) -> None:
        self._url += piece

    def on_header(self, name: bytes, value: bytes) -> None:
        self._headers.append((name.lower(), value))

    def on_headers_complete(self) -> None:
        self._unparsed = self._head = None
        if len(self._url) + sum([len(k) + len(v) + 4 for k, v in self._headers]) > HEADER_BYTES:
            self._refuse(*_LONG_HEAD)
            raise _Stop
        if self._parser.should_upgrade():
            return
        scope = self._scope()
        version = scope["http_version"]
        if version == "0.9":  # what httptools makes of a URL that is cut by a line break
            self._refuse(*_LINE_BREAK)
            raise _Stop
        keep_alive = version != "1.0" and self._parser.should_keep_alive()
        self._arriving = AsgiExchange(self, scope, keep_alive=keep_alive)
        self._unanswered.append(self._arriving)
        if len(self._unanswered) == 1:
            self._serve_next()

    def on_body(self, chunk: bytes) -> None:
        assert self._arriving
        self._unparsed = None
        self._arriving.add(chunk)

    def on_message_complete(self) -> None:
        exchange, self._arriving = self._arriving, None
        self._unparsed, self._in_request = None, False
        if exchange:
            exchange.complete()
            self._expect_input_within(
                math.inf if self._unanswered else self._listener.limits.read_seconds
            )

    # What an exchange calls.

    def write(self, data: bytes) -> None:
        if not self.transport.is_closing():
            self.transport.write(data)

    def update_flow_control(self) -> None:
        """Read only as fast as the application does, so that what waits here stays small."""
        waiting = self._unanswered
        is_ahead = len(waiting) > 1 or bool(waiting and len(waiting[0].unread) > SMALL_BODY_BYTES)
        if is_ahead != self._paused and not (self._peer_is_done or self.transport.is_closing()):
            self._paused = is_ahead
            (self.transport.pause_reading if is_ahead else self.transport.resume_reading)()

    def answered(self, exchange: AsgiExchange) -> None:
        self._unanswered.popleft()
        self._expect_input_within(self._listener.limits.read_seconds)
        if not exchange.keep_alive:
            self._close()
        elif self._unanswered:
            self._serve_next()
        elif self._ignores_input:
            self._close()
        self.update_flow_control()

    # The rest.

    @property
    def _address(self) -> str:
        return str((self._common["client"] or ("",))[0])

    def _feed(self, data: bytes) -> None:
        self._parser.feed_data(data)
        if self._head is not None:
            self._head += data
        self._unparsed = 0 if self._unparsed is None else self._unparsed + len(data)
        if self._unparsed > HEADER_BYTES:
            self._refuse(*_LONG_HEAD)

    def _repair_url(self, data: bytes) -> None:
        """Parse a request again with its URL escaped, or refuse it if that was not the flaw.

        curl and hand-written clients send letters and spaces as they are, and httptools refuses
        them. It repeats its error for all later data, so the rest of the line also comes here.
        """
        if (head := self._head) is not None:
            head += data
        if not (head and self._in_request) or not (start := _REQUEST_START.match(head)):
            self._refuse(*_NOT_HTTP)
        elif head.find(b"\n", start.end()) < 0:
            if len(head) > HEADER_BYTES:
                self._refuse(*_LONG_HEAD)
        elif not (end := _REQUEST_END.match(head, start.end())):
            self._refuse(*_LINE_BREAK)
        elif (url := quote_from_bytes(end[1], string.punctuation).encode()) == end[1]:
            self._refuse(*_NOT_HTTP)
        else:
            self._original_url = end[1]
            self._parse_again(start[0] + url + head[end.end(1) :])

    def _parse_again(self, request: bytes) -> None:
        self._parser = httptools.HttpRequestParser(self)
        self._in_request, self._unparsed = False, 0
        self.data_received(request)

    def _scope(self) -> Scope:
        # A request has no fragment, so a # is part of the query: "TXT=Order+#1042".
        location, _, query = self._url.partition(b"?")
        original, self._original_url = self._original_url, b""
        path = httptools.parse_url(location).path or b"/"
        return {
            **self._common,
            "http_version": self._parser.get_http_version(),
            "method": self._parser.get_method().decode("ascii"),
            "path": unquote(path.decode("ascii")),
            "raw_path": path,
            "query_string": query,
            ORIGINAL_QUERY: original.partition(b"?")[2] if original else query,
            "headers": self._headers.copy(),  # a chunked body's trailers must not join them
        }

    def _serve_next(self) -> None:
        exchange, listener = self._unanswered[0], self._listener
        # Two seconds more than the application allows, so that it gets to say why.
        self._expect_input_within(
            math.inf if exchange.arrived else listener.limits.read_seconds + 2
        )
        task = self._loop.create_task(exchange.run(listener.app), context=self._context.copy())
        listener.tasks.add(task)
        task.add_done_callback(listener.tasks.discard)

    def _expect_input_within(self, seconds: float) -> None:
        self._read_deadline = time.monotonic() + seconds

    def _decline_upgrade(self, rest: bytes) -> None:
        """Parse a request again without its `Upgrade` header.

        Java offers HTTP/2 on every POST, and httptools then stops before the body.
        """
        method, version = self._parser.get_method(), self._parser.get_http_version().encode()
        if method == b"CONNECT":
            self._refuse(405, "This is not a proxy.")
            return
        head = [b"%b %b HTTP/%b" % (method, self._url, version)]
        head += [b"%b: %b" % pair for pair in self._headers if pair[0] not in _UPGRADE_HEADERS]
        self._parse_again(b"\r\n".join([*head, b"", rest]))

    def _refuse(self, status: int, words: str) -> None:
        """Refuse a malformed request, and read no more.

        If an earlier one is still unanswered, say nothing: this could be taken for its answer.
        """
        if self._ignores_input:
            return
        self._stop_reading()
        if not self._unanswered:
            self._listener.monitor.on_refusal("http", self._address, words)
            self.write(closing_response(status, words))
            self._close()

    def _stop_reading(self) -> None:
        """Take no more input. Whole requests are still answered, and so is one being answered."""
        self._ignores_input = True
        unfinished, self._arriving = self._arriving, None
        if unfinished and unfinished.answering:
            unfinished.cut_short()
        elif unfinished in self._unanswered:
            self._unanswered.pop().end()
        if self._unanswered:
            self._unanswered[-1].keep_alive = False

    def _drop_unanswered(self) -> None:
        self._ignores_input, self._arriving = True, None
        while self._unanswered:
            self._unanswered.pop().end()

    def _close(self) -> None:
        """Close, after discarding input a while: closing on unread bytes could lose the answer."""
        more_may_come = self._ignores_input or self._in_request or self._unanswered
        self._drop_unanswered()
        if not (unsent := self.transport.get_write_buffer_size()):
            self._listener.connections.discard(self)
            self._listener.closing.add(self)
        if self._peer_is_done or not more_may_come or unsent:
            self.transport.close()
            return
        self._expect_input_within(_LINGER_SECONDS)
        if self.transport.can_write_eof() and not self.transport.is_closing():
            self.transport.write_eof()


def _client_certificate(tls: ssl.SSLObject | None) -> Scope:
    """Return the client's certificate, if any, in the form of ASGI's TLS extension."""
    der = tls.getpeercert(binary_form=True) if tls else None
    chain = [ssl.DER_cert_to_PEM_cert(der)] if der else None
    return {"extensions": {"tls": {"client_cert_chain": chain}}} if chain else {}
