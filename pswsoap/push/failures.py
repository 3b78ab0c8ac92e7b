"""Why a push failed, and what that says about when to push again."""

import math
import re
import time
from collections.abc import Mapping
from dataclasses import dataclass
from email.utils import mktime_tz, parsedate_tz
from enum import IntEnum, auto

from pswsoap.wire import Reply

LONGEST_REST = 3600
_BUSY = (429, 502, 503, 504)
_MARKUP = re.compile(rb"<[^<>]*>")
_WINDOWS_SCHEME = re.compile(r"(?:^|,)\s*(Negotiate|NTLM)(?=\s|,|$)", re.IGNORECASE)


class Cause(IntEnum):
    """From what says least about the partner as a whole, to what says most."""

    REFUSED = auto()
    """It answered, and did not take this event."""
    SILENT = auto()
    """The time ran out, or the connection broke."""
    BUSY = auto()
    UNREACHABLE = auto()
    GONE = auto()
    """A webhook answered 410, which asks for no more pushes."""


@dataclass(frozen=True)
class Failure:
    words: str
    cause: Cause = Cause.REFUSED
    rest: float = 0
    """For how many seconds the partner has asked to be left alone."""


def refusal(words: str, reply: Reply, *, is_webhook: bool) -> Failure:
    if is_webhook and reply.status == 410:
        return Failure(words, Cause.GONE, math.inf)
    words += _advice(reply)
    cause = Cause.BUSY if reply.status in _BUSY else Cause.REFUSED
    return Failure(words, cause, _retry_after(reply.headers) if reply.status >= 400 else 0)


def _advice(reply: Reply) -> str:
    """What to change, where the reply shows that no retry can succeed."""
    is_http = bool(reply.headers)
    if is_http and reply.is_success and not _MARKUP.sub(b"", reply.body).strip():
        return (
            f"; the receiver answered an empty HTTP {reply.status}. "
            'If that means taken, set accept = "http"'
        )
    offers = (value for name, value in reply.headers.items() if name.lower() == "www-authenticate")
    if reply.status == 401 and (schemes := _WINDOWS_SCHEME.findall(",".join(offers))):
        return (
            f"; the receiver offers a Windows logon ({', '.join(schemes)}), which is not "
            "supported. Use Basic, a UsernameToken, OAuth 2 or a client certificate"
        )
    return ""


def _retry_after(headers: Mapping[str, str]) -> float:
    """A date is read against the reply's own, since the partner's clock may be wrong."""
    text = headers.get("Retry-After", "").strip()
    if text.isascii() and text.replace(".", "", 1).isdigit():
        return min(float(text), LONGEST_REST)
    seconds = _moment(text) - (_moment(headers.get("Date", "")) or time.time())
    return min(max(seconds, 0), LONGEST_REST)


def _moment(text: str) -> float:
    """Zero for what is not a date."""
    try:
        parts = parsedate_tz(text)
        return max(mktime_tz(parts), 0) if parts else 0
    except (ValueError, OverflowError):
        return 0
