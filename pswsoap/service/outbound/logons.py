"""Finding out which partner is calling."""

import hashlib
import logging

from pswsoap.endpoints.access import WRONG_LOGON, Throttle, require_credentials
from pswsoap.endpoints.credentials import Credentials, HashChecker, Nonces
from pswsoap.endpoints.http import Request
from pswsoap.errors import LogonRefused
from pswsoap.settings import PartnerSettings, Settings

log = logging.getLogger(__name__)

_NOBODY = PartnerSettings()
_NO_DIGEST = (
    "A PasswordDigest cannot be checked against this partner's password_hash; send PasswordText."
)
# Names in the throttle, which no partner can have.
_NEW_TOKEN, _REFUSED_TOKEN = "a token", "a refused token"
_MOST_REFUSED_TOKENS = 1_000


class Logons:
    """Checks partners' passwords, tokens and client certificates."""

    def __init__(self, settings: Settings, throttle: Throttle, nonces: Nonces) -> None:
        self._partners = settings.partners
        self._owners = settings.certificate_owners()
        self._token_owners = {
            _digest(token): name for name, each in self._partners.items() for token in each.tokens
        }
        self._refused_tokens: set[bytes] = set()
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
            bearer = None if password or request.token else request.bearer
            name = self._by_certificate(request, given, bearer) or await (
                self._by_password(given, request.client)
                if bearer is None
                else self._by_token(bearer, request.client)
            )
            await self._nonces.spend(given)
        except LogonRefused as error:
            request.refusal = error
            raise
        request.caller = name
        return name, self._partners[name]

    def close(self) -> None:
        self._hashes.close()

    def _by_certificate(
        self, request: Request, given: Credentials, bearer: str | None
    ) -> str | None:
        """Return the owner of the client certificate, unless the logon names another partner.

        An ESB may show one certificate on all its calls.
        """
        owner = self._owners.get(request.certificate or "")
        if owner is None:
            return None
        named = self._token_owners.get(_digest(bearer or ""), given.username)
        return None if named != owner and named in self._partners else owner

    async def _by_token(self, token: str, client: str) -> str:
        """Return the owner of a Bearer token.

        A token comes with no name, so all from one address share a turn in the throttle. One that
        has been refused before is no guess: it waits apart, and holds up no other partner there.
        """
        digest = _digest(token)
        turn = _REFUSED_TOKEN if digest in self._refused_tokens else _NEW_TOKEN
        has_waited = await self._throttle.wait(client, turn)
        if name := self._token_owners.get(digest):
            if has_waited:  # or a partner could clear its guesses with its own token, at no cost
                self._throttle.note(client, turn, succeeded=True)
            return name
        for each in {turn, _REFUSED_TOKEN}:
            self._throttle.note(client, each, succeeded=False)
        if len(self._refused_tokens) >= _MOST_REFUSED_TOKENS:
            self._refused_tokens.clear()
        self._refused_tokens.add(digest)
        log.warning("Authentication failed", extra={"partner": None, "client": client})
        raise LogonRefused("Wrong token.")

    async def _by_password(self, given: Credentials, client: str) -> str:
        partner = self._partners.get(given.username)
        known = given.username if partner else ""  # what was typed as a name may be a password
        await self._throttle.wait(client, known)
        succeeded = await self._is_right(partner or _NOBODY, given)
        if given.username:  # with no name, nobody's password has been guessed at
            self._throttle.note(client, known, succeeded=succeeded)
        if not succeeded:
            log.warning("Authentication failed", extra={"partner": known or None, "client": client})
            is_uncheckable = given.digest is not None and partner and partner.hashed_passwords
            raise LogonRefused(_NO_DIGEST if is_uncheckable else WRONG_LOGON)
        return known

    async def _is_right(self, partner: PartnerSettings, given: Credentials) -> bool:
        # With no password to compare, it takes as long to say no.
        if any(given.prove(each) and each for each in partner.plain_passwords or [""]):
            return True
        hashes = partner.hashed_passwords
        return given.digest is None and await self._hashes.matches(given.password, hashes)


def _digest(token: str) -> bytes:
    """Return what a token is looked up by, so that the time taken says nothing about it."""
    return hashlib.sha256(token.encode()).digest()
