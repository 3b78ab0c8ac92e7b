"""Callbacks from a provider that sends no logon, so that a secret in the path is their guard."""

import hashlib
import hmac
from collections.abc import Callable, Sequence

from pswsoap.endpoints.access import Throttle
from pswsoap.endpoints.handlers import EventHandler
from pswsoap.endpoints.http import Refusal, Request, Response, plain, status_for
from pswsoap.errors import UnreadableInput
from pswsoap.model import Event


class SecretPathEndpoint:
    """Answers at `folder/SECRET`, and gives the events in each body to a handler."""

    def __init__(
        self,
        folder: str,
        secret: str,
        interface: str,
        read: Callable[[bytes, str], Sequence[Event | UnreadableInput]],
        handler: EventHandler,
        throttle: Throttle,
    ) -> None:
        self._folder = folder
        self._secret = secret.encode()
        self._interface = interface
        self._read = read
        self._handler = handler
        self._throttle = throttle

    async def __call__(self, request: Request) -> Response:
        await self._admit(request)
        if request.method != "POST":
            return plain(405, "Use POST.", {"Allow": "POST"})
        try:
            body = await request.read()
            found = await request.work(self._read, body, request.content_type)
        except UnreadableInput as error:
            found = [error]
        events = [each for each in found if isinstance(each, Event)]
        flaw = next((each for each in found if isinstance(each, UnreadableInput)), None)
        if flaw and request.body.strip():
            await self._handler.keep_unreadable(request.body, request.content_type, str(flaw))
        if events and not all(await self._handler.take(events, self._interface)):
            return plain(503, "Not stored; send it again.")
        # A refusal has the whole body sent again. The events that were read are then repeats.
        return plain(status_for(flaw), f"Not read: {flaw}") if flaw else Response()

    async def _admit(self, request: Request) -> None:
        given = request.path.rstrip("/").split("/", self._folder.count("/") + 1)[-1]
        await self._throttle.wait(request.client, self._folder)
        is_right = hmac.compare_digest(
            _digest(given.encode(errors="replace")), _digest(self._secret)
        )
        self._throttle.note(request.client, self._folder, succeeded=is_right)
        if not is_right:
            raise Refusal(plain(403, f"The secret after {self._folder}/ is wrong."))


def _digest(secret: bytes) -> bytes:
    """Hash a secret, so that the time of a comparison does not tell its length."""
    return hashlib.sha256(secret).digest()
