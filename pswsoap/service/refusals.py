"""Recording the logons, requests and messages that are turned away, and why.

A refusal costs its request one count in memory. The counts are written a few times a second, and
only so many of them, so no flood of refusals can load the store.
"""

import re
import threading
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import NamedTuple

from pswsoap.adapters.drafts import Draft
from pswsoap.endpoints.credentials import Credentials
from pswsoap.endpoints.hosting import UNKNOWN_PATH
from pswsoap.endpoints.http import Endpoint, Refusal, Request, Response, plain
from pswsoap.errors import InvalidMessage, LogonRefused, UnreadableInput
from pswsoap.model import Outcome, numbers
from pswsoap.model.results import SubmitResult
from pswsoap.service.metrics import Metrics
from pswsoap.settings import Settings
from pswsoap.store import refusals
from pswsoap.store.database import Database
from pswsoap.store.database.sql import storable
from pswsoap.store.refusals import Entry, Kind

_MOST_AT_A_TIME = 200
_MORE = "further refusals at this time, too many to list one by one"
_LOGON_STATUSES = (401, 403, 429)
_QUOTED = re.compile(r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")(?! is not among)""")
_NUMBER = re.compile(r"\+?\d{8,}(?!\d| bytes)")
_DIALLED = re.compile(r"[+(]*[0-9][0-9 ().-]{2,24}")
_NAME = re.compile(rb"(?:(?:CLIENT|username)(?:\s[^<>]{0,80})?>\s*|USER=)([\w.@-]+)", re.I)
_HEAD_BYTES = 4096
_SEGMENT = re.compile(r"/*[\w.-]{0,40}", re.ASCII)


class _Noted(NamedTuple):
    """A refusal as it is counted in memory, before its input is masked."""

    partner: str | None
    kind: Kind
    interface: str
    address: str = ""
    receiver: str = ""
    reason: str = _MORE


class Refusals:
    """Counts refusals in memory, until `write` stores them. Any thread may call it."""

    def __init__(self, database: Database, settings: Settings, metrics: Metrics) -> None:
        self._database = database
        self._settings = settings
        self._counters = {kind: metrics.refusals.labels(kind.value) for kind in Kind}
        self._lock = threading.Lock()
        self._writing = threading.Lock()
        self._noted: dict[tuple[str | None, Kind], Counter[_Noted]] = {}
        self._since = 0.0
        self._unwritten: list[Entry] = []

    def watch(
        self, endpoint: Endpoint, paths: Collection[str] = (), callback_paths: Collection[str] = ()
    ) -> Endpoint:
        """Wrap the endpoint that serves these paths, to note each request that it refuses whole."""

        async def watched(request: Request) -> Response:
            try:
                response = await endpoint(request)
            except Refusal as refusal:
                self._note_response(request, refusal.response, callback_paths)
                raise
            if isinstance(request.refusal, Refusal):  # TCP has put it in other words
                self._note_response(request, request.refusal.response, callback_paths)
            elif response is UNKNOWN_PATH:
                shown = _masked_path(self._without_secrets(request), paths)
                words = f"Nothing is at the path {shown}"
                self._note_response(request, plain(404, words), callback_paths)
            elif request.refusal or response.status in (404, 405):
                self._note_response(request, response, callback_paths)
            return response

        return watched

    def note_messages(
        self,
        request: Request,
        interface: str,
        drafts: Sequence[Draft],
        results: Sequence[SubmitResult],
    ) -> None:
        """Note the messages of a submission that were refused one by one."""
        for draft, result in zip(drafts, results, strict=True):
            if result.outcome is Outcome.REJECTED:
                about = (request.client, draft.receiver[:30], result.detail)
                self._note(_Noted(request.caller, Kind.MESSAGE, interface, *about))

    def note_logon(self, interface: str, address: str, reason: str) -> None:
        """Note a refused logon that is not a partner's, such as an operator's."""
        self._note(_Noted(None, Kind.LOGON, interface, address, reason=reason))

    def note_request(self, interface: str, address: str, reason: str) -> None:
        """Note a request that the listener refused before any endpoint saw it."""
        self._note(_Noted(None, Kind.REQUEST, interface, address, reason=reason))

    def write(self) -> None:
        """Store what has been noted. If that fails, the next call tries it again."""
        with self._writing:
            self._unwritten = self._unwritten or self._take()
            if self._unwritten:
                self._database.write(refusals.keep, self._unwritten)
                self._unwritten = []

    def _note_response(
        self, request: Request, response: Response, callback_paths: Collection[str]
    ) -> None:
        if _is_ordinary(request, response):
            return
        path = request.path.lower().rstrip("/")
        is_callback = path in callback_paths or f"{path.rpartition('/')[0]}/*" in callback_paths
        is_logon = isinstance(request.refusal, LogonRefused) or response.status in _LOGON_STATUSES
        if is_callback and isinstance(request.refusal, UnreadableInput):
            return  # it is kept whole, among the unreadable callbacks
        reason = _reason(request.refusal, response)
        partner = None if is_callback else self._partner_behind(request)
        interface = "callback" if is_callback else _interface_of(request)
        kind = Kind.LOGON if is_logon else Kind.REQUEST
        self._note(_Noted(partner, kind, interface, request.client, reason=reason))

    def _without_secrets(self, request: Request) -> str:
        """Return the path without any account's secret, which a mistyped URL may hold anywhere."""
        path = request.path
        for secret in filter(None, (each.path_secret for each in self._settings.accounts.values())):
            path = re.sub(re.escape(secret), "…", path, flags=re.IGNORECASE)
        return path

    def _partner_behind(self, request: Request) -> str | None:
        """Return the partner that a request names. Any other name may be a misplaced password."""
        name = _claimed_name(request) if request.caller is None else request.caller
        return name if name in self._settings.partners else None

    def _note(self, noted: _Noted) -> None:
        self._counters[noted.kind].inc()
        with self._lock:
            if not self._noted:
                self._since = self._database.now()
            alike = self._noted.setdefault((noted.partner, noted.kind), Counter())
            has_room = noted in alike or len(alike) < _MOST_AT_A_TIME
            alike[noted if has_room else _Noted(*noted[:3])] += 1

    def _take(self) -> list[Entry]:
        with self._lock:
            noted, since, self._noted = self._noted, self._since, {}
        return [
            self._entry(each, since, times)
            for alike in noted.values()
            for each, times in alike.items()
        ]

    def _entry(self, noted: _Noted, at: float, times: int) -> Entry:
        address, receiver = storable(noted.address, 60) or None, self._receiver(noted.receiver)
        return Entry(at, *noted[:3], address, receiver, _without_input(noted.reason), times)

    def _receiver(self, typed: str) -> str | None:
        """Normalise a receiver. What is no number is dropped: it may be a misplaced text."""
        if not _DIALLED.fullmatch(typed):
            return None
        with suppress(InvalidMessage):
            return numbers.receiver(typed, self._settings.gateway.region)
        return re.sub(r"\D", "", typed)


def _is_ordinary(request: Request, response: Response) -> bool:
    """Return whether this is normal traffic, though its status is an error.

    That is a first call with no logon, to get the challenge; a poll that finds nothing; a browser.
    """
    if "WWW-Authenticate" in response.headers:
        return request.caller is None and "authorization" not in request.headers
    is_harmless = request.method != "POST" or request.caller is not None
    return response.status in (404, 405) and is_harmless


def _reason(error: Exception | None, response: Response) -> str:
    if error and not isinstance(error, Refusal):
        return str(error)
    is_plain = response.content_type.startswith("text/plain")
    return response.body.decode(errors="replace") if is_plain else f"HTTP {response.status}"


def _without_input(reason: str) -> str:
    """Mask what a reason quotes from its request, except a sender that is not allowed."""
    return storable(_NUMBER.sub("…", _QUOTED.sub("'…'", reason)), 300)


def _masked_path(path: str, known: Collection[str]) -> str:
    """Show a path as far as its first wrong segment. What follows may be a secret or a text.

    That segment is left out too if it follows a whole path of the service's.
    """
    endpoints = {each.removesuffix("/*") for each in known} - {"/"}
    shown = ""
    while shown.lower() not in endpoints and (found := _SEGMENT.match(path, len(shown))):
        shown += found[0]
        if not (found[0] and any(each.startswith(f"{shown.lower()}/") for each in endpoints)):
            break
    return shown if shown == path else f"{shown}…"


def _claimed_name(request: Request) -> str:
    """Guess the username of a request that was refused before its logon was read."""
    if basic := Credentials.from_basic(request.headers.get("authorization", "")):
        return basic.username
    found = _NAME.search(request.query[:_HEAD_BYTES] + b" " + request.body[:_HEAD_BYTES])
    return found[1].decode() if found else ""


def _interface_of(request: Request) -> str:
    if not request.origin:
        return "tcp"
    return request.interface or "http"
