"""A caller's logon, and checking it: against a password or a hash, and for a reused nonce."""

import asyncio
import base64
import binascii
import hashlib
import hmac
import secrets
import threading
import time
from collections import OrderedDict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Self

from pswsoap.adapters.reader import charset
from pswsoap.errors import LogonRefused
from pswsoap.settings import passwords

TOKEN_SECONDS = 300
"""How far from our clock a token's time may be, in either direction."""
NONCE_SECONDS = 3 * TOKEN_SECONDS
"""Longer than a token can be fresh, with room for nodes whose clocks differ."""


@dataclass(slots=True, repr=False)
class Credentials:
    """What a caller gives as its logon, wherever in the request it stands."""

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
        """Whether these are that username and password."""
        if self.digest is not None:
            return same_secret(self.username, username) & self.prove(password)
        # As one text, since Basic authentication cuts a name that has a colon in it.
        given, wanted = (self.username, self.password), (username, password)
        return same_secret(*(":".join(map(str.strip, pair)) for pair in (given, wanted)))


def same_secret(given: str, wanted: str) -> bool:
    """Compare in constant time. Digests are compared, so that not even the length shows."""
    return hmac.compare_digest(*(hashlib.sha256(_bytes(each)).digest() for each in (given, wanted)))


def _bytes(secret: str) -> bytes:
    return secret.strip().encode("utf-8", "surrogatepass")


class HashChecker:
    """Checks passwords against hashes, on a thread, so that the event loop is not held up.

    Hashing is slow by design, so a password that has passed once is remembered by its HMAC.
    """

    def __init__(self) -> None:
        self._key = secrets.token_bytes(32)
        self._proved: dict[str, bytes] = {}
        self._hasher = ThreadPoolExecutor(1, "logons")

    async def matches(self, password: str, hashes: Sequence[str]) -> bool:
        loop = asyncio.get_running_loop()
        proof = hmac.digest(self._key, password.strip().encode("utf-8", "surrogatepass"), "sha256")
        if any(hmac.compare_digest(proof, self._proved.get(each, b"")) for each in hashes):
            return True
        for hashed in hashes:
            if hashed not in self._proved and await loop.run_in_executor(
                self._hasher, passwords.matches, password, hashed
            ):
                self._proved[hashed] = proof
            if hmac.compare_digest(proof, self._proved.get(hashed, b"")):
                return True
        return False

    def close(self) -> None:
        self._hasher.shutdown(cancel_futures=True)


class LogonMissing(LogonRefused):
    """The request has no logon of any kind, so its answer asks for Basic authentication."""


class Replayed(LogonRefused):
    """The password is right, but the token has been used before."""


class Nonces:
    """Lets a token's nonce be used once, so that a copy of a request is of no use to anyone.

    This class remembers them in this process.
    """

    def __init__(self) -> None:
        self._seen: OrderedDict[str, float] = OrderedDict()
        self._lock = threading.Lock()

    async def spend(self, given: Credentials) -> None:
        """Use up a token's nonce, or raise `Replayed`.

        Call it once the password is proved, so that strangers cannot fill the memory.
        """
        if not given.nonce:
            return
        digest = hashlib.sha256(ascii((given.username, given.nonce)).encode()).hexdigest()
        if not await self.is_new(digest):
            raise Replayed("The Nonce has been used before; make a new token for each request.")

    async def is_new(self, digest: str) -> bool:
        """Remember a nonce, and say whether this is its first use."""
        now = time.monotonic()
        with self._lock:
            while self._seen and next(iter(self._seen.values())) < now - NONCE_SECONDS:
                self._seen.popitem(last=False)
            if digest in self._seen:
                return False
            self._seen[digest] = now
            return True
