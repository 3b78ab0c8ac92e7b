"""What a caller gives as its logon, wherever in the request it stands."""

import base64
import binascii
import hashlib
import hmac
from dataclasses import dataclass

from pswsoap.adapters.reader import charset
from pswsoap.endpoints.http import Request


@dataclass(slots=True, repr=False)
class Credentials:
    username: str = ""
    password: str = ""

    def prove(self, password: str) -> bool:
        """Whether the caller knows this password."""
        return same_secret(self.password, password)


def credentials_of(request: Request, username: str = "", password: str = "") -> Credentials:
    """The logon in the body, which is passed in, or failing that HTTP Basic authentication."""
    if not password and (basic := basic_credentials(request)):
        return basic
    return Credentials(username, password)


def basic_credentials(request: Request) -> Credentials | None:
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() != "basic":
        return None
    try:
        logon = base64.b64decode(token)
        username, _, password = charset.choose(logon, []).decode(logon).partition(":")
    except (binascii.Error, ValueError):
        return Credentials()
    return Credentials(username, password)


def same_secret(given: str, wanted: str) -> bool:
    """Compare in constant time, digests so that not even the length shows."""
    return hmac.compare_digest(_digest(given), _digest(wanted))


def _digest(secret: str) -> bytes:
    return hashlib.sha256(secret.strip().encode("utf-8", "surrogatepass")).digest()
