"""A token's nonce may be used once, so that a copy of a request is of no use to anyone."""

import hashlib
import threading
import time
from collections import OrderedDict

from pswsoap.endpoints.credentials import Credentials
from pswsoap.errors import LogonRefused

TOKEN_SECONDS = 300
"""How far from our clock a token's time may be, in either direction."""
NONCE_SECONDS = 3 * TOKEN_SECONDS
"""Longer than a token can be fresh, with room for nodes whose clocks differ."""


class Replayed(LogonRefused):
    """The password is right, but the token has been used before."""


class Nonces:
    """Remembers them in this process."""

    def __init__(self) -> None:
        self._seen: OrderedDict[str, float] = OrderedDict()
        self._lock = threading.Lock()

    async def spend(self, given: Credentials) -> None:
        """Call it once the password is proved, so that strangers can fill nothing."""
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
