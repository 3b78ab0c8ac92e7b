"""Checking passwords against hashes, without holding up the event loop."""

import asyncio
import hmac
import secrets
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

from pswsoap.settings import passwords


class HashChecker:
    """Hashing is slow by design, so a password that has passed once is remembered by its HMAC."""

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
