"""Blocking requests, with every failure classed as "not sent" or "unknown"."""

import http.client
import re
import ssl
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Protocol, Self, TypeVar
from urllib.parse import urlsplit

import requests
import urllib3

from pswsoap.adapters.failures import TooLarge
from pswsoap.adapters.soap import USER_AGENT
from pswsoap.errors import LimitExceeded, NotSent, OutcomeUnknown, UnreadableInput
from pswsoap.limits import Limits
from pswsoap.settings import NetworkSettings
from pswsoap.wire import deadline, tls
from pswsoap.wire.connect import LookUpTimeout
from pswsoap.wire.session import DeadlineSession

T = TypeVar("T")

# Bytes. Up to here, a refusal that names no cause is not put down to the size.
SMALL_REQUEST = 2048

HEADERS = {"User-Agent": USER_AGENT, "Accept-Encoding": "identity"}
_FAILURES = (OSError, ValueError, urllib3.exceptions.HTTPError, http.client.HTTPException)
_LOSSES = (
    requests.Timeout,
    requests.exceptions.ChunkedEncodingError,
    ConnectionResetError,
    TimeoutError,
)
_RESET = re.compile(rb"disconnect/reset|connection (?:was )?reset|reset by peer", re.IGNORECASE)
# Envoy's reasons for a request that it never forwarded. After "retried and the latest reset
# reason", an earlier try may have been.
_NOT_FORWARDED = re.compile(
    rb"headers\. reset reason: (?:(?:local |remote )?connection (?:failure|timeout)|overflow)",
    re.IGNORECASE,
)


class ConnectTimeout(NotSent):
    """The time ran out before the first byte was sent."""


class ReplyTimeout(OutcomeUnknown):
    """The time ran out after the first byte was sent."""


class Withheld(Exception):
    """The caller stopped a request before its first byte."""


class SendHooks(Protocol):
    """The two calls that are made before a request leaves. Either may raise, to stop it."""

    def rendered(self, size: int) -> None:
        """Called with the request's size, before a connection is sought."""

    @property
    def on_ready(self) -> Callable[[], None] | None:
        """Called right before the first byte, on an open connection. It may raise `Withheld`."""


@dataclass(frozen=True)
class Reply:
    """A server's answer, and what it shows about whether the request was processed."""

    status: int
    content_type: str
    body: bytes
    request_bytes: int
    is_whole: bool = True
    headers: Mapping[str, str] = field(default_factory=dict, repr=False)

    @property
    def is_success(self) -> bool:
        return 200 <= self.status < 300

    @property
    def redirects_to_result(self) -> bool:
        """Whether this is a redirect of the kind that may follow a request that went well."""
        return self.status in (302, 303) and not self._redirects_to_error_page

    @property
    def _redirects_to_error_page(self) -> bool:
        location = self.headers.get("Location", "")
        return self.status // 100 == 3 and "aspxerrorpath" in location.lower()

    @property
    def was_refused(self) -> bool:
        """Whether the status says that nothing was processed. The body may contradict it."""
        return (300 <= self.status < 500 or self.status == 503) and not self._sign_of_processing

    @property
    def _sign_of_processing(self) -> str | None:
        """Describe what shows that a redirect or a 503 may have come after the work was done."""
        if self.status == 303:
            return "a redirect to the result of the request; redirects are not followed"
        if self._redirects_to_error_page:
            return "a redirect to ASP.NET's error page"
        if self.status == 503:
            if _RESET.search(self.body) and not _NOT_FORWARDED.search(self.body):
                return "from a proxy whose connection was reset"
            if not self.is_whole and self.content_type.startswith("text/plain"):  # as Envoy's is
                return "with its reason cut off"
        return None

    def require_success(
        self, may_show_acceptance: Callable[[Self], bool] = lambda _: False
    ) -> None:
        """Raise `NotSent` or `OutcomeUnknown`, unless the status is 2xx."""
        words = f"HTTP {self.status}"
        if self.is_success:
            return
        if not self.was_refused:
            raise OutcomeUnknown(", ".join(filter(None, (words, self._sign_of_processing))))
        if may_show_acceptance(self):
            raise OutcomeUnknown(f"{words}, but its body may be an answer to the messages")
        # Before .NET 4.5, WCF refused a size with 400.
        if self.status == 413 or (self.status == 400 and self.request_bytes > SMALL_REQUEST):
            raise TooLarge(words)
        raise NotSent(f"{words}; redirects are not followed" if self.status < 400 else words)


class Wire:
    """Makes blocking requests by HTTP or TCP, and knows whether a failed one had begun to leave.

    Safe to share between threads. It follows no redirect, keeps no cookie and never resends.
    """

    def __init__(self, settings: NetworkSettings, limits: Limits) -> None:
        self._settings = settings
        self._most_bytes = limits.body_bytes
        self._session = DeadlineSession(limits.body_bytes, tls.ca_bundle(settings))
        self._proxies = {"all": settings.proxy.get_secret_value()} if settings.proxy else {}

    def close(self) -> None:
        self._session.close()

    def http(
        self,
        url: str,
        body: bytes | None,
        headers: Mapping[str, str],
        hooks: SendHooks | None = None,
        *,
        method: str = "POST",
    ) -> Reply:
        """Send the body, or GET if there is none."""
        request = partial(self._request, "GET" if body is None else method, url, body, headers)
        return self._round_trip(request, len(body or b""), hooks)

    def tcp(self, url: str, session: bytes, hooks: SendHooks | None = None) -> bytes:
        """Send one SESSION document on a connection of its own."""
        return self.http(f"tcp://{urlsplit(url).netloc}/", session, {}, hooks).body

    def _request(
        self,
        method: str,
        url: str,
        body: bytes | None,
        headers: Mapping[str, str],
        trip: deadline.RoundTrip,
    ) -> Reply:
        request = requests.PreparedRequest()
        request.prepare_method(method)
        request.prepare_url(url, None)
        request.prepare_headers({**HEADERS, **headers})
        request.prepare_body(body, None)
        response = self._session.send(
            request,
            allow_redirects=False,
            stream=True,
            timeout=trip.timeout,
            proxies=self._proxies,
        )
        with response:
            trip.answered()
            return self._read(response, len(body or b""))

    def _read(self, response: requests.Response, request_bytes: int) -> Reply:
        status, headers = response.status_code, response.headers
        content_type = headers.get("Content-Type", "")
        bare = Reply(status, content_type, b"", request_bytes, is_whole=False, headers=headers)
        body = bytearray()
        try:
            check_size(response.raw.length_remaining or 0, self._most_bytes)
            for chunk in response.iter_content(64 * 1024):
                body += chunk
                check_size(len(body), self._most_bytes)
        except _FAILURES:
            if bare.was_refused:
                return bare
            raise
        return replace(bare, body=bytes(body), is_whole=True)

    def _round_trip(
        self, request: Callable[[deadline.RoundTrip], T], size: int, hooks: SendHooks | None
    ) -> T:
        if hooks:
            hooks.rendered(size)
        on_ready = hooks.on_ready if hooks else None
        trip = deadline.RoundTrip(self._settings.timeout, self._settings.keep_alive, on_ready)
        token = deadline.current.set(trip)
        try:
            with suppress(deadline.StaleConnection):
                return request(trip)
            return request(trip)
        except Withheld:
            raise
        except Exception as error:  # a mock may raise anything
            if trip.sent and not isinstance(error, _FAILURES):
                raise
            cause = _root_cause(error)
            trip.sent |= cause is error and _is_mocked_loss(error)
            raise _classify(cause, trip) from None
        finally:
            deadline.current.reset(token)


def check_size(size: int, most: int) -> None:
    if size > most:
        raise LimitExceeded(f"the reply is larger than {most} bytes")


@contextmanager
def reading_reply() -> Iterator[None]:
    """Turn an unreadable reply into `OutcomeUnknown`: it says nothing about what was done."""
    try:
        yield
    except UnreadableInput as error:
        raise OutcomeUnknown(f"unreadable reply: {error}") from None


def _is_mocked_loss(error: BaseException) -> bool:
    """Whether a user's mock means a lost answer. A real connection never raises these bare."""
    return isinstance(error, _LOSSES) and not isinstance(error, requests.ConnectTimeout)


def _classify(cause: BaseException, trip: deadline.RoundTrip) -> NotSent | OutcomeUnknown:
    if isinstance(cause, TimeoutError | requests.Timeout):
        if trip.sent:
            return ReplyTimeout(f"no whole reply within {trip.timeout:g} seconds")
        step = cause if isinstance(cause, LookUpTimeout) else "timed out"
        return ConnectTimeout(f"no connection: {step}")
    words = getattr(cause, "verify_message", None) or getattr(cause, "strerror", None) or cause
    if trip.sent:
        return OutcomeUnknown(f"failed after sending: {str(words)[:200]}")
    return NotSent(
        f"{'TLS failed' if isinstance(cause, ssl.SSLError) else 'no connection'}: {words}"
    )


def _root_cause(error: BaseException) -> BaseException:
    """Dig through the wrappers of requests and urllib3, whose texts hold whole URLs."""
    while type(error).__module__.startswith(("requests", "urllib3")):
        wrapped = (each for each in error.args if isinstance(each, BaseException))
        inner = error.__cause__ or error.__context__ or next(wrapped, None)
        if inner is None:
            break
        error = inner
    return error
