"""Where a partner asks about its messages, or cancels them: by SOAP, or as JSON."""

import json
from collections.abc import Mapping
from typing import Any
from urllib.parse import unquote

from pswsoap import contracts
from pswsoap.endpoints.access import CHALLENGE
from pswsoap.endpoints.handlers import StatusHandler, StatusRequest, StatusResult
from pswsoap.endpoints.http import Endpoint, Request, Response
from pswsoap.endpoints.soap.endpoint import SoapEndpoint
from pswsoap.errors import LogonRefused
from pswsoap.limits import Limits


class StatusEndpoints:
    """Reads requests for messages' statuses, and gives them to a handler."""

    def __init__(self, handler: StatusHandler, limits: Limits, public_url: str | None = None):
        self._handler = handler
        self._soap = SoapEndpoint((contracts.STATUS,), handler, limits.messages, public_url)

    @property
    def paths(self) -> dict[str, Endpoint]:
        """The endpoints, by lower-case path."""
        return {contracts.STATUS.url_path.lower(): self._soap, "/messages/*": self._message}

    async def _message(self, request: Request) -> Response:
        if request.method not in ("GET", "DELETE"):
            return _json(405, {"error": "Use GET or DELETE."}, {"Allow": "GET, DELETE"})
        reference = unquote(request.path.rstrip("/").split("/", 2)[2])
        asked = StatusRequest([reference], cancels=request.method == "DELETE")
        try:
            (result,) = await self._handler(asked, request)
        except LogonRefused as error:
            return _json(401, {"error": str(error)}, CHALLENGE)
        return _answer(result)


def _answer(result: StatusResult) -> Response:
    error = {} if result.code == 200 else {"error": result.words}
    retry = {"Retry-After": "5"} if result.code == 503 else {}
    return _json(result.code, {**result.message, **error}, retry)


def _json(status: int, values: Mapping[str, Any], headers: Mapping[str, str]) -> Response:
    body = json.dumps(values).encode()
    return Response(status, body, "application/json", {"Cache-Control": "no-store", **headers})
