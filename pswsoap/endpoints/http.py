"""A request and a response, the same under ASGI, WSGI and TCP."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from pswsoap.adapters.reader import Document, FormData, read_document, read_form
from pswsoap.endpoints.credentials import Credentials
from pswsoap.errors import LimitExceeded, UnreadableInput
from pswsoap.loops import in_step

T = TypeVar("T")

# Above this, reading takes long enough to hold up the other connections.
_INLINE_BYTES = 256 * 1024
_WSDL_FORMS = {
    b"wsdl": "",
    b"singlewsdl": "single",
    b"wsdl=soap11": "soap11",
    b"wsdl=headers": "headers",
    b"wsdl=soap11-headers": "soap11-headers",
    b"wsdl=wsdl0": "wsdl0",
}


@dataclass(frozen=True)
class Response:
    """A whole answer. Over TCP, only its body is sent."""

    status: int = 200
    body: bytes = b""
    content_type: str = "text/plain; charset=utf-8"
    headers: Mapping[str, str] = field(default_factory=dict)


def plain(status: int, words: str, headers: Mapping[str, str] | None = None) -> Response:
    return Response(status, words.encode(errors="replace"), headers=headers or {})


class Refusal(Exception):
    """Ends a request with this response, whichever interface it came by."""

    def __init__(self, response: Response) -> None:
        self.response = response


async def _no_body() -> bytes:
    return b""


@dataclass(repr=False)
class Request:
    """One request, and what the endpoints have learnt about it so far."""

    method: str = "POST"
    path: str = "/"
    query: bytes = b""
    headers: Mapping[str, str] = field(default_factory=dict)
    """By lower-case name."""
    client: str = ""
    origin: str = ""
    """The scheme and host by which the caller reached us."""
    soap_headers: Mapping[str, str] = field(default_factory=dict)
    """The texts of our own SOAP headers, and of `MessageID`, by their local names."""
    token: Credentials | None = None
    """The UsernameToken, if a SOAP Header has one."""
    certificate: str | None = None
    """The client certificate as PEM, if TLS has proved that the caller has its key."""
    interface: str | None = None
    """The interface that is handling the request."""
    caller: str | None = None
    """The partner that its logon names, rightly or not. Empty if the name is no partner's."""
    refusal: Exception | None = None
    """Why it was turned away as a whole. Each interface words that in its own way."""
    fetch: Callable[[], Awaitable[bytes]] = _no_body
    body: bytes = b""
    """Empty until `read` is awaited, so that a caller can be turned away before it is."""
    _was_read: bool = False
    _failure: UnreadableInput | None = None
    _document: Document | None = None

    @property
    def content_type(self) -> str:
        return self.headers.get("content-type", "")

    @property
    def asks_for_wsdl(self) -> bool:
        return self.wsdl_form is not None

    @property
    def wsdl_form(self) -> str | None:
        return None if self.method == "POST" else _WSDL_FORMS.get(self.query.lower().rstrip(b"="))

    @property
    def basic(self) -> Credentials | None:
        return Credentials.from_basic(self.headers.get("authorization", ""))

    @property
    def bearer(self) -> str | None:
        scheme, _, token = self.headers.get("authorization", "").partition(" ")
        return token.strip() if scheme.lower() == "bearer" else None

    @property
    def is_whole(self) -> bool:
        """Whether all of the body has been read."""
        return self._was_read and self._failure is None

    @property
    def original(self) -> bytes:
        """The query and the body, as they came."""
        return b"&".join(filter(None, (self.query, self.body)))

    def credentials(self, username: str = "", password: str = "") -> Credentials:
        """Return the logon: the token, or else the one in the body, or else the Basic one."""
        return self.token or (None if password else self.basic) or Credentials(username, password)

    async def read(self) -> bytes:
        """Return the body. It is fetched once, and a failure is raised again at each call."""
        if not self._was_read:
            self._was_read = True
            try:
                self.body = await self.fetch()
            except UnreadableInput as error:
                self._failure = error
        if self._failure:
            raise self._failure
        return self.body

    async def document(self) -> Document:
        if self._document is None:
            body = await self.read()
            self._document = await self.work(read_document, body, self.content_type)
        return self._document

    async def form(self) -> FormData:
        return read_form(await self.read(), self.content_type, self.query)

    def release(self) -> None:
        """Free the body and its tree now: the garbage collector cannot see their size."""
        self.body, self.fetch, self._document, self._failure = b"", _no_body, None, None
        self.refusal = None  # its traceback holds the request

    async def work(self, function: Callable[..., T], *arguments: Any) -> T:
        """Run something whose cost grows with the body: in a thread, if the body is large."""
        if len(self.body) > _INLINE_BYTES:
            return await in_thread(function, *arguments)
        await in_step()
        return function(*arguments)


Endpoint = Callable[[Request], Awaitable[Response]]


async def respond(endpoint: Endpoint, request: Request) -> Response:
    """Call an endpoint, turn a `Refusal` into its response, and free the request."""
    try:
        return await endpoint(request)
    except Refusal as refusal:
        return refusal.response
    finally:
        request.release()


def status_for(error: UnreadableInput) -> int:
    return 413 if isinstance(error, LimitExceeded) else 400


def in_event_loop() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True


async def in_thread(function: Callable[..., T], *arguments: Any) -> T:
    """Run a blocking function off the event loop. Under WSGI there is no loop, so it runs here."""
    if in_event_loop():
        return await asyncio.to_thread(function, *arguments)
    return function(*arguments)
