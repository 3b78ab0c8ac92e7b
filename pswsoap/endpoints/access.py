"""Who is calling, and whether they may."""

import asyncio
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache

from pswsoap.addresses import Networks, parse_address
from pswsoap.endpoints.credentials import Credentials, basic_credentials, credentials_of
from pswsoap.endpoints.credentials import same_secret as same_secret
from pswsoap.endpoints.http import Refusal, Request, in_event_loop, plain
from pswsoap.errors import LogonRefused, SettingsError, quoted

CHALLENGE = {"WWW-Authenticate": 'Basic realm="pswsoap", charset="UTF-8"'}

_FREE_FAILURES = 5
_LONGEST_PAUSE = 5.0
_LONGEST_WAIT = 10.0
_FORGOTTEN_AFTER = 900.0
_MOST_REMEMBERED = 10_000


def client_behind(proxies: Networks, peer: str, headers: Mapping[str, str]) -> str:
    """Walk X-Forwarded-For from our end. The first hop that is not our proxy may have lied on."""
    hops = headers.get("x-forwarded-for", "").split(",")
    while peer in proxies and hops and hops[-1].strip():
        peer = hops.pop().strip()
    return peer


@dataclass
class Record:
    failures: int = 0
    next_turn: float = 0.0


class Throttle:
    """Slows guessing. After a few failures, tries from one address at one name go in single file.

    Right guesses wait too, or the speed of the answer would give them away.
    """

    def __init__(self) -> None:
        self._records: dict[tuple[str, str], Record] = {}

    async def wait(self, client: str, name: str) -> None:
        key = (_origin(client), name)
        record = self.recall(key)
        if record is None or record.failures < _FREE_FAILURES:
            return
        now = time.monotonic()
        pause = min(0.25 * 2 ** min(record.failures - _FREE_FAILURES, 8), _LONGEST_PAUSE)
        turn = max(now, record.next_turn) + pause
        if turn - now > _LONGEST_WAIT:
            raise Refusal(plain(429, "Too many failed logons.", {"Retry-After": "10"}))
        record.next_turn = turn
        self.remember(key, record)
        if in_event_loop():
            await asyncio.sleep(turn - now)
        else:
            time.sleep(turn - now)

    def note(self, client: str, name: str, *, succeeded: bool) -> None:
        key = (_origin(client), name)
        if succeeded:
            self.forget(key)
            return
        record, now = self.recall(key), time.monotonic()
        if record is None or now - record.next_turn > _FORGOTTEN_AFTER:
            record = Record()
        record.failures += 1
        record.next_turn = max(record.next_turn, now)
        self.remember(key, record)

    def recall(self, key: tuple[str, str]) -> Record | None:
        return self._records.get(key)

    def forget(self, key: tuple[str, str]) -> None:
        self._records.pop(key, None)

    def remember(self, key: tuple[str, str], record: Record) -> None:
        self.forget(key)  # so that it becomes the newest
        self._records[key] = record
        if len(self._records) > _MOST_REMEMBERED:
            self._records.pop(next(iter(self._records)), None)


@lru_cache(maxsize=1024)
def _origin(client: str) -> str:
    """One caller, whatever port a proxy adds and whichever address of its /64 it uses."""
    address = parse_address(client[:60])
    return address.packed[:8].hex() if address else client[:60]


class Guard:
    """Basic authentication, an address list, or both. With both, a caller must pass both."""

    def __init__(
        self,
        username: str | None = None,
        password: str | None = None,
        allow: Iterable[str] = (),
        throttle: Throttle | None = None,
    ) -> None:
        if bool(username) != bool(password):
            raise SettingsError("give both a username and a password, or neither")
        self._logon = f"{username}:{password}" if username else None
        self._allow = Networks(allow)
        self._throttle = throttle or Throttle()

    @property
    def rests_on_password(self) -> bool:
        return self._logon is not None and not self._allow

    def check_address(self, request: Request) -> None:
        if self._allow and request.client not in self._allow:
            raise Refusal(plain(403, f"The address {quoted(request.client)} is not allowed."))

    async def check(self, request: Request) -> None:
        self.check_address(request)
        if self._logon is None:
            return
        # Many stacks first call with no logon to get the challenge, so that is not a failure.
        if "authorization" in request.headers:
            given = basic_credentials(request) or Credentials()
            await self._throttle.wait(request.client, "")
            succeeded = same_secret(f"{given.username}:{given.password}", self._logon)
            self._throttle.note(request.client, "", succeeded=succeeded)
            if succeeded:
                return
        raise Refusal(plain(401, "The username or password is missing or wrong.", CHALLENGE))


class Account:
    """The one logon of a simulated gateway."""

    def __init__(self, username: str, password: str) -> None:
        self._username = username
        self._password = password

    async def check(self, request: Request, username: str = "", password: str = "") -> None:
        """Pass the logon in the body, if the interface has one. Raises `LogonRefused`."""
        given = credentials_of(request, username, password)
        if not (same_secret(given.username, self._username) & given.prove(self._password)):
            raise LogonRefused("Wrong username or password.")
