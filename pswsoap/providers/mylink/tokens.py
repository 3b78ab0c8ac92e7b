"""Keeping the OAuth token that an account's requests carry."""

import threading
import time
from concurrent.futures import Future

from pswsoap.errors import LogonRefused, NotSent, OutcomeUnknown
from pswsoap.settings import OAuth
from pswsoap.wire import Wire
from pswsoap.wire.oauth import Token, TokenRequest


class BlockingTokenCache:
    """Keeps a token for many threads. Those that need a new one at once share one fetch."""

    def __init__(self, settings: OAuth, wire: Wire) -> None:
        self._request = TokenRequest(settings)
        self._wire = wire
        self._lock = threading.Lock()
        self._latest: Future[Token] | None = None

    def get(self, refused: str | None = None) -> str:
        """Return a token, fetched anew if the present one is `refused`. Raises `NotSent`."""
        with self._lock:
            fetch = self._latest
            is_ours = fetch is None or _is_spent(fetch, refused)
            if fetch is None or is_ours:
                fetch = self._latest = Future()
        if is_ours:
            try:
                fetch.set_result(self._fetch())
            except BaseException as error:  # every thread that waits raises it
                fetch.set_exception(error)
        return fetch.result().text

    def _fetch(self) -> Token:
        request, began = self._request, time.monotonic()
        try:
            return request.read(self._wire.http(request.url, request.body, request.headers), began)
        except (NotSent, OutcomeUnknown) as error:  # a lost answer here is about no message
            failure = LogonRefused if isinstance(error, LogonRefused) else NotSent
            raise failure(request.describe(error)) from None


def _is_spent(fetch: Future[Token], refused: str | None) -> bool:
    if not fetch.done():
        return False
    if fetch.exception():
        return True
    token = fetch.result()
    return token.text == refused or time.monotonic() >= token.good_until
