"""Who is calling, and whether they may."""

import asyncio
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache

from pswsoap.addresses import Networks, parse_address
from pswsoap.breaker import backoff
from pswsoap.endpoints.credentials import Credentials, LogonMissing, Nonces
from pswsoap.endpoints.http import Refusal, Request, in_event_loop, plain
from pswsoap.errors import LogonRefused, SettingsError, quoted

CHALLENGE = {"WWW-Authenticate": 'Basic realm="pswsoap", charset="UTF-8"'}
WRONG_LOGON = "Wrong username or password."

_FREE_FAILURES = 5
_LONGEST_PAUSE = 5.0
_LONGEST_WAIT = 10.0
_FORGOTTEN_AFTER = 900.0
_MOST_REMEMBERED = 10_000


def client_behind(proxies: Networks, peer: str, headers: Mapping[str, str]) -> str:
    """Return the caller's address: the last hop in X-Forwarded-For that is not our proxy.

    That hop may have lied about the ones before it.
    """
    hops = headers.get("x-forwarded-for", "").split(",")
    while peer in proxies and hops and hops[-1].strip():
        peer = hops.pop().strip()
    return peer


def require_credentials(request: Request, username: str, password: str) -> Credentials:
    """Return a request's logon, given the one in its body. Raises `LogonMissing` if it has none.

    That is no failed logon: WCF, among others, sends its password only after a challenge.
    """
    elsewhere = request.token or request.certificate or request.headers.get("authorization")
    if not (username or password or elsewhere):
        raise LogonMissing("No username or password was given.")
    return request.credentials(username, password)


@dataclass
class FailureRecord:
    """The recent failed logons from one address at one name."""

    failures: int = 0
    next_turn: float = 0.0


class Throttle:
    """Slows guessing. After a few failures, tries from one address at one name wait in turn.

    Right guesses wait too, or the speed of the answer would give them away.
    """

    def __init__(self) -> None:
        self._records: dict[tuple[str, str], FailureRecord] = {}

    async def wait(self, client: str, name: str) -> bool:
        """Wait for this try's turn, and return whether it had to."""
        key = (_caller_key(client), name)
        now = time.monotonic()
        record = self._recent(key, now)
        if record.failures < _FREE_FAILURES:
            return False
        pause = backoff(record.failures - _FREE_FAILURES, 0.25, _LONGEST_PAUSE)
        turn = max(now, record.next_turn) + pause
        if turn - now > _LONGEST_WAIT:
            raise Refusal(plain(429, "Too many failed authentications.", {"Retry-After": "10"}))
        record.next_turn = turn
        self.remember(key, record)
        if in_event_loop():
            await asyncio.sleep(turn - now)
        else:
            time.sleep(turn - now)
        return True

    def note(self, client: str, name: str, *, succeeded: bool) -> None:
        key = (_caller_key(client), name)
        if succeeded:
            self.forget(key)
            return
        now = time.monotonic()
        record = self._recent(key, now)
        record.failures += 1
        record.next_turn = max(record.next_turn, now)
        self.remember(key, record)

    def _recent(self, key: tuple[str, str], now: float) -> FailureRecord:
        record = self.recall(key)
        return record if record and now - record.next_turn <= _FORGOTTEN_AFTER else FailureRecord()

    def recall(self, key: tuple[str, str]) -> FailureRecord | None:
        return self._records.get(key)

    def forget(self, key: tuple[str, str]) -> None:
        self._records.pop(key, None)

    def remember(self, key: tuple[str, str], record: FailureRecord) -> None:
        self.forget(key)  # so that it becomes the newest
        self._records[key] = record
        if len(self._records) > _MOST_REMEMBERED:
            self._records.pop(next(iter(self._records)), None)


@lru_cache(maxsize=1024)
def _caller_key(client: str) -> str:
    """Return one key for a caller, whatever its port and whichever address of its /64 it uses."""
    address = parse_address(client[:60])
    return address.packed[:8].hex() if address else client[:60]


class Guard:
    """Admits callers by a logon, an address list, or both. With both, a caller must pass both."""

    def __init__(
        self,
        username: str | None = None,
        password: str | None = None,
        allow: Iterable[str] = (),
        throttle: Throttle | None = None,
        nonces: Nonces | None = None,
    ) -> None:
        if bool(username) != bool(password):
            raise SettingsError("give both a username and a password, or neither")
        self._logon = (username, password) if username and password else None
        self._allow = Networks(allow)
        self._throttle = throttle or Throttle()
        self._nonces = nonces or Nonces()

    @property
    def rests_on_password(self) -> bool:
        return self._logon is not None and not self._allow

    @property
    def has_logon(self) -> bool:
        return self._logon is not None

    def check_address(self, request: Request) -> None:
        if self._allow and request.client not in self._allow:
            raise Refusal(plain(403, f"The address {quoted(request.client)} is not allowed."))

    async def check(self, request: Request) -> None:
        """Raise `Refusal` unless the address is allowed and the Basic authentication is right."""
        self.check_address(request)
        if self._logon is None:
            return
        # Many stacks first call with no logon to get the challenge, so that is not a failure.
        if (given := request.basic) and await self._is_right(request, given):
            return
        raise Refusal(plain(401, "The username or password is missing or wrong.", CHALLENGE))

    async def check_token(self, request: Request, token: Credentials) -> None:
        """Like `check`, for a SOAP request with a UsernameToken. Raises `LogonRefused`."""
        self.check_address(request)
        if not await self._is_right(request, token):
            raise LogonRefused(WRONG_LOGON)
        await self._nonces.spend(token)

    async def _is_right(self, request: Request, given: Credentials) -> bool:
        await self._throttle.wait(request.client, "")
        succeeded = self._logon is not None and given.match(*self._logon)
        self._throttle.note(request.client, "", succeeded=succeeded)
        return succeeded


class SingleLogon:
    """The one logon of a simulated gateway."""

    def __init__(self, username: str, password: str) -> None:
        self._logon = (username, password)
        self._nonces = Nonces()

    async def check(self, request: Request, username: str = "", password: str = "") -> None:
        """Raise `LogonRefused` unless the logon is right. Pass the body's, if it has one."""
        given = require_credentials(request, username, password)
        if not given.match(*self._logon):
            raise LogonRefused(WRONG_LOGON)
        await self._nonces.spend(given)
