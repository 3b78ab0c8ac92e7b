"""An endpoint as an ASGI or a WSGI application."""

import asyncio
import re
import zlib
from collections.abc import Awaitable, Callable, Coroutine, Iterable, Mapping, MutableMapping
from http import HTTPStatus
from typing import Any, cast
from urllib.parse import quote
from wsgiref.types import StartResponse, WSGIEnvironment

from pswsoap.endpoints.access import Networks, client_behind
from pswsoap.endpoints.http import Endpoint, Refusal, Request, Response, plain
from pswsoap.errors import LimitExceeded, UnreadableInput, quoted
from pswsoap.limits import Limits

Scope = MutableMapping[str, Any]
Receive = Callable[[], Awaitable[Scope]]
Send = Callable[[Scope], Awaitable[None]]
AsgiApp = Callable[[Scope, Receive, Send], Awaitable[None]]

_HOST = re.compile(r"([\w.\-]{1,253}|\[[0-9A-Fa-f:.]+\])(:\d{1,5})?", re.ASCII)


class Mount:
    def __init__(self, endpoint: Endpoint, limits: Limits, proxies: Iterable[str] = ()) -> None:
        self._endpoint = endpoint
        self._limits = limits
        self._proxies = Networks(proxies)
        self._buffered = 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            for _ in ("startup", "shutdown"):
                await send({"type": (await receive())["type"] + ".complete"})
        elif scope["type"] == "http":
            request = self.request_for(scope)
            chunks: list[bytes] = []
            request.fetch = lambda: self._receive_body(request, receive, chunks)
            try:
                response = await self._answer(request)
            finally:
                self._buffered -= sum(map(len, chunks))
            headers = [(k.encode(), v.encode()) for k, v in _headers(request, response)]
            await send(
                {"type": "http.response.start", "status": response.status, "headers": headers}
            )
            await send({"type": "http.response.body", "body": response.body})

    def wsgi(self, environ: WSGIEnvironment, start_response: StartResponse) -> list[bytes]:
        headers = {
            key.removeprefix("HTTP_").replace("_", "-").lower(): value
            for key, value in environ.items()
            if key.startswith(("HTTP_", "CONTENT_")) and value
        }
        path = environ.get("SCRIPT_NAME", "") + environ.get("PATH_INFO", "")
        query = environ.get("QUERY_STRING", "").encode("latin-1")
        request = Request(
            environ["REQUEST_METHOD"], quote(path, encoding="latin-1"), query, headers
        )
        server = (environ["SERVER_NAME"], environ["SERVER_PORT"])
        self._locate(request, environ.get("REMOTE_ADDR", ""), environ["wsgi.url_scheme"], server)
        request.fetch = lambda: self._read_body(request, environ)
        response = _finish(self._answer(request))
        status = HTTPStatus(response.status)
        headers_out = [pair for pair in _headers(request, response) if pair[0] != "connection"]
        start_response(f"{status.value} {status.phrase}", headers_out)
        return [response.body]

    def request_for(self, scope: Scope) -> Request:
        headers: dict[str, str] = {}
        for raw_name, raw_value in scope["headers"]:
            name, value = raw_name.decode("latin-1").lower(), raw_value.decode("latin-1")
            headers[name] = f"{headers[name]},{value}" if name in headers else value
        root, path = scope.get("root_path", ""), scope["path"]
        path = quote(path if path.startswith(root) else root + path)
        request = Request(scope["method"], path, scope["query_string"], headers)
        peer = (scope.get("client") or ("",))[0]
        self._locate(request, peer, scope.get("scheme", "http"), scope.get("server"))
        return request

    def _locate(self, request: Request, peer: str, scheme: str, server: Any) -> None:
        headers = request.headers
        host = headers.get("host", "")
        request.client = peer
        if self._proxies and peer in self._proxies:
            request.client = client_behind(self._proxies, peer, headers)
            host = headers.get("x-forwarded-host", host).split(",")[0].strip()
            if (said := headers.get("x-forwarded-proto", "").split(",")[0]) in ("http", "https"):
                scheme = said
        if not _HOST.fullmatch(host):
            name, port = server or ("localhost", 80)
            host = f"[{name}]:{port}" if ":" in name else f"{name}:{port}"
        request.origin = f"{scheme}://{host}"

    async def _answer(self, request: Request) -> Response:
        try:
            return await self._endpoint(request)
        except Refusal as refusal:
            return refusal.response

    async def _receive_body(self, request: Request, receive: Receive, chunks: list[bytes]) -> bytes:
        self._check_size(_declared_length(request.headers) or 0)
        size, more = 0, True
        try:
            async with asyncio.timeout(self._limits.read_seconds):
                while more:
                    message = await receive()
                    if message["type"] != "http.request":
                        raise Refusal(plain(400, "The connection closed within the body."))
                    chunk, more = message.get("body", b""), message.get("more_body", False)
                    size += len(chunk)
                    self._check_size(size)
                    self._hold(chunk, chunks, size)
        except TimeoutError:
            words = f"The body did not arrive within {self._limits.read_seconds:g} seconds."
            raise Refusal(plain(408, words, {"connection": "close"})) from None
        return self._unpacked(request, b"".join(chunks))

    def _hold(self, chunk: bytes, chunks: list[bytes], size: int) -> None:
        # Small bodies always pass, so that large uploads cannot crowd out a one-time password.
        if size > 64 * 1024 and self._buffered + len(chunk) > self._limits.buffered_bytes:
            raise Refusal(plain(503, "Too many large requests at once.", {"Retry-After": "5"}))
        self._buffered += len(chunk)
        chunks.append(chunk)

    async def _read_body(self, request: Request, environ: WSGIEnvironment) -> bytes:
        length = _declared_length(request.headers)
        self._check_size(length or 0)
        if length is None and not environ.get("wsgi.input_terminated"):
            if "transfer-encoding" in request.headers:
                raise Refusal(plain(411, "This server needs a Content-Length."))
            return b""
        wanted = self._limits.body_bytes + 1 if length is None else length
        body = bytearray()
        while len(body) < wanted and (chunk := environ["wsgi.input"].read(wanted - len(body))):
            body += chunk
        self._check_size(len(body))
        if length is not None and len(body) < length:
            raise Refusal(plain(400, "The connection closed within the body."))
        return self._unpacked(request, bytes(body))

    def _unpacked(self, request: Request, body: bytes) -> bytes:
        encoding = request.headers.get("content-encoding", "").lower()
        if encoding not in ("gzip", "x-gzip", "deflate"):
            return body
        unpacker = zlib.decompressobj(zlib.MAX_WBITS | 32)
        # Held to a ratio too, since only the packed size counts against `buffered_bytes`.
        most = min(self._limits.body_bytes, 64 * 1024 + 200 * len(body))
        try:
            body = unpacker.decompress(body, most + 1)
        except zlib.error:
            body = b""
        if len(body) > most:
            raise LimitExceeded(f"the body unpacks to more than {most} bytes")
        if not unpacker.eof:
            raise UnreadableInput(f"the body is not whole {quoted(encoding)} data")
        return body

    def _check_size(self, size: int) -> None:
        if size > self._limits.body_bytes:
            raise LimitExceeded(f"the body is larger than {self._limits.body_bytes} bytes")


def _declared_length(headers: Mapping[str, str]) -> int | None:
    text = headers.get("content-length", "")
    return int(text[:20]) if text.isascii() and text.isdigit() else None


def _headers(request: Request, response: Response) -> list[tuple[str, str]]:
    headers = {
        "content-type": response.content_type,
        "content-length": str(len(response.body)),
        "x-content-type-options": "nosniff",
        **response.headers,
    }
    if "expect" in request.headers and not request.body:
        headers["connection"] = "close"  # the body that was promised may or may not follow
    return list(headers.items())


def _finish(answer: Awaitable[Response]) -> Response:
    """Run an endpoint with no event loop, so that handlers see their framework's own thread."""
    try:
        cast(Coroutine[Any, Any, Response], answer).send(None)
    except StopIteration as finished:
        return cast(Response, finished.value)
    raise RuntimeError("an endpoint waited for an event loop under WSGI")
