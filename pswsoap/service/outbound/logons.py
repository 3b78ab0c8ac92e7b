"""Partners' logons."""

import asyncio
import hmac
import logging
import secrets
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor

from pswsoap.endpoints.access import Throttle, same_secret
from pswsoap.endpoints.credentials import credentials_of
from pswsoap.endpoints.http import Request
from pswsoap.errors import LogonRefused
from pswsoap.settings import PartnerSettings, passwords

log = logging.getLogger(__name__)


class Logons:
    def __init__(self, partners: Mapping[str, PartnerSettings], throttle: Throttle) -> None:
        self._partners = partners
        self._throttle = throttle
        self._key = secrets.token_bytes(32)
        # Hashing is slow by design, so a password that has passed once is remembered by its HMAC.
        self._proved: dict[str, bytes] = {}
        self._hasher = ThreadPoolExecutor(1, "logons")

    async def identify(
        self, request: Request, username: str = "", password: str = ""
    ) -> tuple[str, PartnerSettings]:
        """The partner that is calling, and its name. Raises `LogonRefused`.

        Pass the logon in the body, if the interface has one.
        """
        given = credentials_of(request, username, password)
        name, password, client = given.username, given.password, request.client
        partner = self._partners.get(name)
        known = name if partner else ""  # what was typed as a name may be a password
        await self._throttle.wait(client, known)
        succeeded = await self._is_right(known, partner, password)
        self._throttle.note(client, known, succeeded=succeeded)
        if not (succeeded and partner):
            log.warning("Refused a logon", extra={"partner": known or None, "client": client})
            raise LogonRefused("Wrong username or password.")
        return name, partner

    def close(self) -> None:
        self._hasher.shutdown(cancel_futures=True)

    async def _is_right(self, name: str, partner: PartnerSettings | None, password: str) -> bool:
        if partner is None or partner.password_hash is None:
            wanted = partner.secret_text if partner else ""
            return same_secret(password, wanted) and bool(wanted)
        proof = hmac.digest(self._key, password.strip().encode("utf-8", "surrogatepass"), "sha256")
        if name not in self._proved:
            hashed = partner.password_hash.get_secret_value()
            loop = asyncio.get_running_loop()
            if await loop.run_in_executor(self._hasher, passwords.matches, password, hashed):
                self._proved[name] = proof
        return hmac.compare_digest(proof, self._proved.get(name, b""))
