"""Access tokens by OAuth 2 client credentials. oauthlib writes the request and reads the answer."""

import asyncio
import math
import re
import time
from urllib.parse import quote, urlencode

from oauthlib.oauth2 import BackendApplicationClient, MissingTokenError, OAuth2Error

from pswsoap.push.protocols import basic_auth
from pswsoap.settings import OAuth
from pswsoap.wire import Reply
from pswsoap.wire.async_wire import AsyncWire, NoConnection, NoReply
from pswsoap.wire.redaction import redacted

_MARGIN_SECONDS = 60  # a token must still be good when the push arrives
_TOKEN = re.compile("[!-~]+")


class TokenCache:
    """Keeps a token for one event loop. Pushes that need a new one at once share one fetch."""

    def __init__(self, settings: OAuth, wire: AsyncWire) -> None:
        self._settings = settings
        self._wire = wire
        self._token = ""
        self._good_until = 0.0
        self._fetching: asyncio.Task[str] | None = None

    async def get(self, refused: str | None = None) -> str:
        """Return a token, fetched anew if the present one is `refused`. Raises `NoConnection`."""
        if self._token == refused:
            self._good_until = 0
        if time.monotonic() < self._good_until:
            return self._token
        if self._fetching is None or self._fetching.done():
            self._fetching = asyncio.create_task(self._fetch())
        return await asyncio.shield(self._fetching)

    async def _fetch(self) -> str:
        began = time.monotonic()
        body, headers = _request(self._settings)
        try:
            reply = await self._wire.http(self._settings.token_url, body, headers)
            self._token, seconds = _read(reply, self._settings)
        except (NoConnection, NoReply, ValueError) as error:
            logon = headers.get("Authorization", "").removeprefix("Basic ")
            words = redacted(str(error), self._settings.secret_text, logon)
            raise NoConnection(f"no OAuth token from token_url: {words}") from None
        self._good_until = began + seconds - min(_MARGIN_SECONDS, seconds / 2)
        return self._token


def _request(settings: OAuth) -> tuple[bytes, dict[str, str]]:
    headers = {"Content-Type": "application/x-www-form-urlencoded", "Accept": "application/json"}
    in_body = settings.credentials == "body"
    if not in_body:  # RFC 6749 §2.3.1 has both parts escaped
        logon = (quote(each, safe="") for each in (settings.client_id, settings.secret_text))
        headers["Authorization"] = basic_auth(*logon)
    body = BackendApplicationClient(settings.client_id).prepare_request_body(
        urlencode(settings.parameters),
        scope=settings.scope,
        include_client_id=in_body,
        client_secret=settings.secret_text if in_body else None,
    )
    return body.encode(), headers


def _read(reply: Reply, settings: OAuth) -> tuple[str, float]:
    """Return the token and its life in seconds. Raises `ValueError`, which never quotes one."""
    status = f"HTTP {reply.status}"
    try:
        # Told of no scope, oauthlib does not object when the server words it in its own way.
        client = BackendApplicationClient(settings.client_id)
        answer = client.parse_request_body_response(reply.body.decode("utf-8-sig", "replace"))
    except (MissingTokenError, ValueError, TypeError, AttributeError):
        raise ValueError(f"{status}, with no readable access_token") from None
    except OAuth2Error as error:
        raise ValueError(f"{status}, {error.error} {error.description or ''}") from None
    token = answer["access_token"]
    if reply.status >= 300 or not isinstance(token, str) or not _TOKEN.fullmatch(token):
        raise ValueError(f"{status}, with no readable access_token")
    if str(answer.get("token_type") or "bearer").lower() != "bearer":
        raise ValueError("the token_type is not Bearer")
    return token, float(answer.get("expires_in") or math.inf)
