"""Keeping the OAuth token that a destination's pushes carry."""

import asyncio
import time

from pswsoap.errors import NotSent
from pswsoap.settings import OAuth
from pswsoap.wire.async_wire import AsyncWire, NoConnection, NoReply
from pswsoap.wire.oauth import Token, TokenRequest


class TokenCache:
    """Keeps a token for one event loop. Pushes that need a new one at once share one fetch."""

    def __init__(self, settings: OAuth, wire: AsyncWire) -> None:
        self._request = TokenRequest(settings)
        self._wire = wire
        self._token: Token | None = None
        self._fetching: asyncio.Task[str] | None = None

    async def get(self, refused: str | None = None) -> str:
        """Return a token, fetched anew if the present one is `refused`. Raises `NoConnection`."""
        if self._token and self._token.text == refused:
            self._token = None
        if self._token and time.monotonic() < self._token.good_until:
            return self._token.text
        if self._fetching is None or self._fetching.done():
            self._fetching = asyncio.create_task(self._fetch())
        return await asyncio.shield(self._fetching)

    async def _fetch(self) -> str:
        request, began = self._request, time.monotonic()
        try:
            reply = await self._wire.http(request.url, request.body, request.headers)
            self._token = request.read(reply, began)
        except (NoConnection, NoReply, NotSent) as error:
            raise NoConnection(request.describe(error)) from None
        return self._token.text
