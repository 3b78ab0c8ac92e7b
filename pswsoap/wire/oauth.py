"""Asking for a token by OAuth 2 client credentials. oauthlib writes and reads; there is no I/O."""

import base64
import math
import re
from dataclasses import dataclass, field
from urllib.parse import quote, urlencode

from oauthlib.oauth2 import BackendApplicationClient, MissingTokenError, OAuth2Error

from pswsoap.errors import LogonRefused, NotSent
from pswsoap.settings import OAuth
from pswsoap.wire.redaction import redacted
from pswsoap.wire.sync_wire import Reply

_MARGIN_SECONDS = 60  # a token must still be good when the request arrives
_TOKEN = re.compile("[!-~]+")
_WRONG_CREDENTIALS = ("invalid_client", "unauthorized_client")


@dataclass(frozen=True)
class Token:
    """An access token, and when to renew it, by the clock that timed its request."""

    text: str = field(repr=False)
    good_until: float


class TokenRequest:
    """The request for a token, and the reader of its reply."""

    def __init__(self, settings: OAuth) -> None:
        self._settings = settings
        self.url = settings.token_url
        self.headers = {
            "Content-Type": "application/x-www-form-urlencoded",
            "Accept": "application/json",
        }
        # RFC 6749 §2.3.1 has both parts escaped.
        parts = (quote(each, safe="") for each in (settings.client_id, settings.secret_text))
        self._basic = base64.b64encode(":".join(parts).encode()).decode()
        in_body = settings.credentials == "body"
        if not in_body:
            self.headers["Authorization"] = f"Basic {self._basic}"
        form: str = BackendApplicationClient(settings.client_id).prepare_request_body(
            urlencode(settings.parameters),
            scope=settings.scope,
            include_client_id=in_body,
            client_secret=settings.secret_text if in_body else None,
        )
        self.body = form.encode()

    def read(self, reply: Reply, began: float) -> Token:
        """Read the reply to a request that began at this time. Raises `NotSent`."""
        status = f"HTTP {reply.status}"
        unreadable = NotSent(f"{status}, with no readable access_token")
        try:
            # Told of no scope, oauthlib does not object when the server words it in its own way.
            client = BackendApplicationClient(self._settings.client_id)
            answer = client.parse_request_body_response(reply.body.decode("utf-8-sig", "replace"))
            seconds = float(answer.get("expires_in") or math.inf)
        except (MissingTokenError, ValueError, TypeError, AttributeError, ArithmeticError):
            raise unreadable from None
        except OAuth2Error as error:
            failure = LogonRefused if error.error in _WRONG_CREDENTIALS else NotSent
            raise failure(f"{status}, {error.error} {error.description or ''}") from None
        token = answer["access_token"]
        if reply.status >= 300 or not isinstance(token, str) or not _TOKEN.fullmatch(token):
            raise unreadable
        if str(answer.get("token_type") or "bearer").lower() != "bearer":
            raise NotSent("the token_type is not Bearer")
        return Token(token, began + seconds - min(_MARGIN_SECONDS, seconds / 2))

    def describe(self, failure: Exception) -> str:
        """Say why there is no token, without the credentials, which a server may echo."""
        words = redacted(str(failure), self._settings.secret_text, self._basic)
        return f"no OAuth token from token_url: {words}"
