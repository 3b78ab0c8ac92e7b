"""What a caller gives as its logon, wherever in the request it stands."""

import base64
import binascii
import hashlib
import hmac
from dataclasses import dataclass
from typing import Self

from pswsoap.adapters.reader import charset


@dataclass(slots=True, repr=False)
class Credentials:
    username: str = ""
    password: str = ""
    digest: bytes | None = None
    """In place of the password: the SHA-1 of `nonce`, `created` and the password."""
    nonce: bytes = b""
    created: str = ""

    @classmethod
    def from_basic(cls, authorization: str) -> Self | None:
        scheme, _, token = authorization.partition(" ")
        if scheme.lower() != "basic":
            return None
        try:
            logon = base64.b64decode(token)
            username, _, password = charset.choose(logon, []).decode(logon).partition(":")
        except (binascii.Error, ValueError):
            return cls()
        return cls(username, password)

    def prove(self, password: str) -> bool:
        """Whether the caller knows this password."""
        if self.digest is None:
            return same_secret(self.password, password)
        wanted = hashlib.sha1(self.nonce + _bytes(self.created) + _bytes(password)).digest()
        return hmac.compare_digest(self.digest, wanted)

    def match(self, username: str, password: str) -> bool:
        if self.digest is not None:
            return same_secret(self.username, username) & self.prove(password)
        # As one text, since Basic authentication cuts a name that has a colon in it.
        given, wanted = (self.username, self.password), (username, password)
        return same_secret(*(":".join(map(str.strip, pair)) for pair in (given, wanted)))


def same_secret(given: str, wanted: str) -> bool:
    """Compare in constant time, digests so that not even the length shows."""
    return hmac.compare_digest(*(hashlib.sha256(_bytes(each)).digest() for each in (given, wanted)))


def _bytes(secret: str) -> bytes:
    return secret.strip().encode("utf-8", "surrogatepass")
