"""Who is at the console: a user with a password, or one whom a trusted proxy has logged on."""

import logging

from pswsoap.endpoints.access import CHALLENGE, Throttle
from pswsoap.endpoints.credentials import HashChecker, same_secret
from pswsoap.endpoints.http import Refusal, Request, plain
from pswsoap.errors import quoted
from pswsoap.settings.console import ConsoleSettings, UserSettings

log = logging.getLogger(__name__)


class Authenticator:
    def __init__(self, throttle: Throttle) -> None:
        self._throttle = throttle
        self._hashes = HashChecker()

    async def identify(self, caller: Request, settings: ConsoleSettings, *, by_proxy: bool) -> str:
        """Return the name of the user who is calling. Raises `Refusal`."""
        named = by_proxy and caller.headers.get((settings.user_header or "").lower())
        return _listed(named, settings) if named else await self._log_on(caller, settings.everyone)

    def close(self) -> None:
        self._hashes.close()

    async def _log_on(self, caller: Request, everyone: dict[str, UserSettings]) -> str:
        # A browser first calls with no logon to get the challenge, so that is not a failure.
        if given := caller.basic:
            user = everyone.get(given.username)
            name = given.username if user else ""  # what was typed as a name may be a password
            await self._throttle.wait(caller.client, name)
            succeeded = await self._is_right(given.password, user or UserSettings())
            self._throttle.note(caller.client, name, succeeded=succeeded)
            if succeeded:
                return name
            log.warning(
                "Refused a sign-in to the console", extra={"user": name, "client": caller.client}
            )
        raise Refusal(plain(401, "The username or password is missing or wrong.", CHALLENGE))

    async def _is_right(self, password: str, user: UserSettings) -> bool:
        if user.password_hash is None:
            return same_secret(password, user.secret_text) and bool(user.password)
        return await self._hashes.matches(password, [user.password_hash.get_secret_value()])


def _listed(header: str, settings: ConsoleSettings) -> str:
    """Find the user whom a proxy names, in any letter case. `admin` always needs its password."""
    given = header.encode("latin-1").decode(errors="replace").strip()
    for name in settings.users:
        if name.lower() == given.lower():
            return name
    words = f"You are signed in as {quoted(given)}, who is not a user of this console."
    raise Refusal(plain(403, f"{words} Ask the person who runs pswsoap to add you."))
