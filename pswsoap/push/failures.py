"""Why a push failed, and what that says about when to push again."""

import math
import re
import time
from collections.abc import Mapping
from dataclasses import dataclass
from email.utils import mktime_tz, parsedate_tz
from enum import IntEnum, auto

from pswsoap.wire import Reply

LONGEST_RETRY_AFTER = 3600
_BUSY = (429, 502, 503, 504)
_MARKUP = re.compile(rb"<[^<>]*>")
_LOGON = re.compile(r"//[^/]*@")
_WINDOWS_SCHEME = re.compile(r"(?:^|,)\s*(Negotiate|NTLM)(?=\s|,|$)", re.IGNORECASE)


class FailureCause(IntEnum):
    """Why a push failed, from what says least about the partner as a whole to what says most."""

    REFUSED = auto()
    """It answered, and did not take this event."""
    SILENT = auto()
    """The time ran out, or the connection broke."""
    BUSY = auto()
    """It answered 429, 502, 503 or 504."""
    UNREACHABLE = auto()
    """No connection could be made."""
    GONE = auto()
    """A webhook answered 410, which asks for no more pushes."""


@dataclass(frozen=True)
class PushFailure:
    """A push that was not acknowledged."""

    reason: str
    cause: FailureCause = FailureCause.REFUSED
    retry_after: float = 0
    """For how many seconds the partner has asked to be left alone."""


def failure_from(reason: str, reply: Reply, *, is_webhook: bool) -> PushFailure:
    """Classify a reply that is no acknowledgement."""
    if is_webhook and reply.status == 410:
        return PushFailure(reason, FailureCause.GONE, math.inf)
    reason += _advice(reply)
    cause = FailureCause.BUSY if reply.status in _BUSY else FailureCause.REFUSED
    return PushFailure(reason, cause, _retry_after(reply.headers) if reply.status >= 400 else 0)


def _advice(reply: Reply) -> str:
    """Say what to change, where the reply shows that no retry can succeed."""
    is_http = bool(reply.headers)
    if is_http and reply.is_success and not _MARKUP.sub(b"", reply.body).strip():
        return (
            f"; the endpoint answered an empty HTTP {reply.status}. "
            'If that means acknowledged, set accept = "http"'
        )
    if reply.status // 100 == 3:
        remedy = (
            'If that means acknowledged, set accept = "redirect"'
            if reply.redirects_to_result
            else ""
        )
        return ". ".join(filter(None, (f"; its Location is {_location(reply)}", remedy)))
    offers = (value for name, value in reply.headers.items() if name.lower() == "www-authenticate")
    if reply.status == 401 and (schemes := _WINDOWS_SCHEME.findall(",".join(offers))):
        return (
            f"; the endpoint offers Windows authentication ({', '.join(schemes)}), which is not "
            "supported. Use Basic, a UsernameToken, OAuth 2 or a client certificate"
        )
    return ""


def _location(reply: Reply) -> str:
    """Return where a redirect points, without a logon or a query, which may echo the event."""
    place, has_query, _ = reply.headers.get("Location", "").partition("?")
    return _LOGON.sub("//", place)[:200] + ("?…" if has_query else "") or "missing"


def _retry_after(headers: Mapping[str, str]) -> float:
    """Read Retry-After as seconds. A date counts from the reply's own, as clocks may differ."""
    text = headers.get("Retry-After", "").strip()
    if text.isascii() and text.replace(".", "", 1).isdigit():
        return min(float(text), LONGEST_RETRY_AFTER)
    seconds = _timestamp(text) - (_timestamp(headers.get("Date", "")) or time.time())
    return min(max(seconds, 0), LONGEST_RETRY_AFTER)


def _timestamp(text: str) -> float:
    """Read an HTTP date as a timestamp, or as zero if it is not one."""
    try:
        parts = parsedate_tz(text)
        return max(mktime_tz(parts), 0) if parts else 0
    except (ValueError, OverflowError):
        return 0
