"""Finding out which partner is calling."""

import logging

from pswsoap.endpoints.access import WRONG_LOGON, Throttle, require_credentials
from pswsoap.endpoints.credentials import Credentials, HashChecker, Nonces
from pswsoap.endpoints.http import Request
from pswsoap.errors import LogonRefused
from pswsoap.settings import PartnerSettings, Settings

log = logging.getLogger(__name__)

_NOBODY = PartnerSettings()
_NO_DIGEST = (
    "A PasswordDigest cannot be checked against this logon's password_hash; send PasswordText."
)


class Logons:
    """Checks partners' passwords, tokens and client certificates."""

    def __init__(self, settings: Settings, throttle: Throttle, nonces: Nonces) -> None:
        self._partners = settings.partners
        self._owners = settings.certificate_owners()
        self._nonces = nonces
        self._throttle = throttle
        self._hashes = HashChecker()

    async def identify(
        self, request: Request, username: str = "", password: str = ""
    ) -> tuple[str, PartnerSettings]:
        """Return the calling partner's name and settings, or raise `LogonRefused`.

        Pass the logon in the body, if the interface has one. It may also raise `Unavailable`.
        """
        try:
            given = require_credentials(request, username, password)
            if given.username:
                request.caller = given.username if given.username in self._partners else ""
            name = self._by_certificate(request, given) or await self._by_password(
                given, request.client
            )
            await self._nonces.spend(given)
        except LogonRefused as error:
            request.refusal = error
            raise
        request.caller = name
        return name, self._partners[name]

    def close(self) -> None:
        self._hashes.close()

    def _by_certificate(self, request: Request, given: Credentials) -> str | None:
        """Return the owner of the client certificate, unless the logon names another partner.

        An ESB may show one certificate on all its calls.
        """
        owner = self._owners.get(request.certificate or "")
        return None if given.username != owner and given.username in self._partners else owner

    async def _by_password(self, given: Credentials, client: str) -> str:
        partner = self._partners.get(given.username)
        known = given.username if partner else ""  # what was typed as a name may be a password
        await self._throttle.wait(client, known)
        succeeded = await self._is_right(partner or _NOBODY, given)
        if given.username:  # with no name, nobody's password has been guessed at
            self._throttle.note(client, known, succeeded=succeeded)
        if not succeeded:
            log.warning("Refused a logon", extra={"partner": known or None, "client": client})
            is_uncheckable = given.digest is not None and partner and partner.hashed_passwords
            raise LogonRefused(_NO_DIGEST if is_uncheckable else WRONG_LOGON)
        return known

    async def _is_right(self, partner: PartnerSettings, given: Credentials) -> bool:
        # With no password to compare, it takes as long to say no.
        if any(given.prove(each) and each for each in partner.plain_passwords or [""]):
            return True
        hashes = partner.hashed_passwords
        return given.digest is None and await self._hashes.matches(given.password, hashes)
