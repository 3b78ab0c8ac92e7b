"""The console's protection against other sites: response headers, and a check of each action.

A browser sends its Basic logon with any request, also one that another site has caused. So an
action must come from our own origin, as far as the browser tells, and must repeat in its form a
random token that is kept in a cookie, which no other site can read.
"""

import re
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from urllib.parse import unquote, urlsplit

from starlette.exceptions import HTTPException
from starlette.responses import Response

from pswsoap.endpoints.credentials import same_secret
from pswsoap.endpoints.http import Request

_ROOT = "/console"
TOKEN_COOKIE = "pswsoap_token"

HEADERS = {
    "content-security-policy": (
        "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; "
        "connect-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'"
    ),
    "x-content-type-options": "nosniff",
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "same-origin",  # addresses hold phone numbers
    "cache-control": "no-store",
}

_TOKEN = re.compile(r"[0-9a-f]{32}")
_prefix = ContextVar("prefix", default="")


def path_within(path: str, public_url: str | None) -> str | None:
    """Return the path below the console's, if any. A proxy may strip the prefix, or not."""
    path = path.lower().rstrip("/")
    for start in (unquote(_prefix_in(public_url)).lower() + _ROOT, _ROOT):
        if path == start or path.startswith(start + "/"):
            return path.removeprefix(start) or "/"
    return None


def root() -> str:
    """Return the console's path, as the browser of the current request knows it."""
    return _prefix.get() + _ROOT


@contextmanager
def prefixed(public_url: str | None) -> Iterator[None]:
    token = _prefix.set(_prefix_in(public_url))
    try:
        yield
    finally:
        _prefix.reset(token)


def _prefix_in(public_url: str | None) -> str:
    return urlsplit(public_url).path.rstrip("/") if public_url else ""


def token_for(cookies: Mapping[str, str]) -> str:
    kept = cookies.get(TOKEN_COOKIE, "")
    return kept if _TOKEN.fullmatch(kept) else secrets.token_hex(16)


def check_action(caller: Request, public_url: str | None, token: str, given: str) -> None:
    if not _is_from_our_origin(caller, public_url):
        raise HTTPException(403, "Nothing was done: this request came from another site.")
    if not same_secret(given, token):
        raise HTTPException(
            403,
            "Nothing was done: the form has expired, or cookies are blocked. "
            "Go back, reload the page and try again.",
        )


def set_cookie(response: Response, caller: Request, name: str, value: str) -> None:
    secure = caller.origin.startswith("https:")
    response.set_cookie(name, value, path=root(), secure=secure, httponly=True, samesite="lax")


def _is_from_our_origin(caller: Request, public_url: str | None) -> bool:
    if site := caller.headers.get("sec-fetch-site"):  # browsers send it over HTTPS and loopback
        return site in ("same-origin", "none")
    if origin := caller.headers.get("origin"):
        ours = {urlsplit(url).netloc.lower() for url in (caller.origin, public_url) if url}
        return origin.lower().partition("://")[2] in ours
    return True
