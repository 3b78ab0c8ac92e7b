"""An endpoint as an ASGI or a WSGI application."""

import re
from collections.abc import Awaitable, Callable, Coroutine, Iterable, MutableMapping
from http import HTTPStatus
from typing import Any, cast
from urllib.parse import quote
from wsgiref.types import StartResponse, WSGIEnvironment

from pswsoap.addresses import Networks
from pswsoap.endpoints import bodies
from pswsoap.endpoints.access import client_behind
from pswsoap.endpoints.bodies import Receive as Receive
from pswsoap.endpoints.http import Endpoint, Request, Response, respond
from pswsoap.limits import Limits
from pswsoap.loops import in_step

Scope = MutableMapping[str, Any]
Send = Callable[[Scope], Awaitable[None]]
AsgiApp = Callable[[Scope, Receive, Send], Awaitable[None]]

ORIGINAL_QUERY = "pswsoap.original_query"
"""A key of our own server's scopes: the query as it came, with any bare letters still bare.

They may be in another charset than its percent escapes, so the form reader must tell them apart.
"""

_HOST = re.compile(r"([\w.\-]{1,253}|\[[0-9A-Fa-f:.]+\])(:\d{1,5})?", re.ASCII)


class Mount:
    """Serves an endpoint within the limits. It is an ASGI application, and `wsgi` a WSGI one."""

    def __init__(self, endpoint: Endpoint, limits: Limits, proxies: Iterable[str] = ()) -> None:
        self._endpoint = endpoint
        self._limits = limits
        self._proxies = Networks(proxies)
        self._pool = bodies.Pool(limits)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            for _ in ("startup", "shutdown"):
                await send({"type": (await receive())["type"] + ".complete"})
        elif scope["type"] == "http":
            await self._serve(scope, receive, send)

    async def _serve(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = self.request_for(scope)
        body = bodies.AsgiBody(receive, request.headers, self._limits)
        with bodies.Share(self._pool) as share:
            request.fetch = lambda: self._fetch_asgi(request, body, share, scope)
            response = await respond(self._endpoint, request)
        await in_step()
        headers = [(k.encode(), v.encode()) for k, v in _headers(response)]
        if body.pending and "expect" in request.headers:
            headers.append((b"connection", b"close"))  # the promised body may or may not follow
        await send({"type": "http.response.start", "status": response.status, "headers": headers})
        await send({"type": "http.response.body", "body": response.body, "more_body": body.pending})
        if body.pending:
            await body.discard()
            await send({"type": "http.response.body"})

    def wsgi(self, environ: WSGIEnvironment, start_response: StartResponse) -> list[bytes]:
        status, headers, body = self.answer(environ)
        start_response(f"{status} {HTTPStatus(status).phrase}", headers)
        return [body]

    def answer(self, environ: WSGIEnvironment) -> tuple[int, list[tuple[str, str]], bytes]:
        """Answer a WSGI request on the caller's thread, with a status, headers and a body."""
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
        self._set_addresses(
            request, environ.get("REMOTE_ADDR", ""), environ["wsgi.url_scheme"], server
        )
        request.fetch = lambda: self._fetch_wsgi(request, environ)
        response = _run_without_loop(respond(self._endpoint, request))
        headers_out = [pair for pair in _headers(response) if pair[0] != "connection"]
        return response.status, headers_out, response.body

    def request_for(self, scope: Scope) -> Request:
        """Build the request for an ASGI scope, without its body."""
        headers: dict[str, str] = {}
        for raw_name, raw_value in scope["headers"]:
            name, value = raw_name.decode("latin-1").lower(), raw_value.decode("latin-1")
            headers[name] = f"{headers[name]},{value}" if name in headers else value
        root, path = scope.get("root_path", ""), scope["path"]
        path = quote(path if path.startswith(root) else root + path)
        query = scope.get(ORIGINAL_QUERY, scope["query_string"])
        request = Request(scope["method"], path, query, headers)
        if tls := (scope.get("extensions") or {}).get("tls"):
            request.certificate = next(iter(tls.get("client_cert_chain", ())), None)
        peer = (scope.get("client") or ("",))[0]
        self._set_addresses(request, peer, scope.get("scheme", "http"), scope.get("server"))
        return request

    def _set_addresses(self, request: Request, peer: str, scheme: str, server: Any) -> None:
        """Set the request's `client` and `origin`. Only a trusted proxy's headers are believed."""
        headers = request.headers
        host = headers.get("host", "")
        request.client = peer
        if self._proxies and peer in self._proxies:
            request.client = client_behind(self._proxies, peer, headers)
            host = headers.get("x-forwarded-host", host).split(",")[0].strip()
            if (said := headers.get("x-forwarded-proto", "").split(",")[0]) in ("http", "https"):
                scheme = said
        if not _HOST.fullmatch(host):
            name, port = server if server and server[1] else ("localhost", 80)
            host = f"[{name}]:{port}" if ":" in name else f"{name}:{port}"
        request.origin = f"{scheme}://{host}"

    async def _fetch_asgi(
        self, request: Request, body: bodies.AsgiBody, share: bodies.Share, scope: Scope
    ) -> bytes:
        packed = await body.read(share, arrived=bodies.ARRIVED in scope)
        unpacked = await self._unpack(request, packed)
        share.take(len(unpacked) - len(packed))
        return unpacked

    async def _fetch_wsgi(self, request: Request, environ: WSGIEnvironment) -> bytes:
        return await self._unpack(request, bodies.read_wsgi(environ, request.headers, self._limits))

    async def _unpack(self, request: Request, packed: bytes) -> bytes:
        encoding = request.headers.get("content-encoding")
        if not encoding:
            return packed
        request.body = packed  # for the operator, should it not unpack
        return await request.work(bodies.unpack, packed, encoding, self._limits.body_bytes)


def _headers(response: Response) -> list[tuple[str, str]]:
    headers = {
        "content-type": response.content_type,
        "content-length": str(len(response.body)),
        "x-content-type-options": "nosniff",
        **response.headers,
    }
    return list(headers.items())


def _run_without_loop(answer: Awaitable[Response]) -> Response:
    """Run an endpoint with no event loop, so that handlers see their framework's own thread."""
    try:
        while cast(Coroutine[Any, Any, Response], answer).send(None) is None:
            pass  # it only gave way to other tasks, and here there are none
    except StopIteration as finished:
        return cast(Response, finished.value)
    raise RuntimeError("an endpoint waited for an event loop under WSGI")
