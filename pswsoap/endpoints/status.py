"""Where a partner asks about its messages, or cancels them: by SOAP, or as JSON."""

import json
from collections.abc import Mapping
from functools import partial
from typing import Any
from urllib.parse import parse_qsl, unquote, urlencode

from pswsoap import contracts
from pswsoap.endpoints.access import CHALLENGE
from pswsoap.endpoints.handlers import StatusHandler, StatusRequest, StatusResult, StatusSearch
from pswsoap.endpoints.http import Endpoint, Request, Response
from pswsoap.endpoints.soap.endpoint import SoapEndpoint
from pswsoap.errors import LogonRefused, Unavailable, UnreadableInput
from pswsoap.limits import Limits

_SEARCH_USAGE = "Give ?client_reference=ID once, percent-encoded as UTF-8, and nothing but `after`."


class StatusEndpoints:
    """Reads requests for messages' statuses, and gives them to a handler."""

    def __init__(self, handler: StatusHandler, limits: Limits, public_url: str | None = None):
        self._handler = handler
        self._soap = SoapEndpoint((contracts.STATUS,), handler, limits.messages, public_url)

    @property
    def paths(self) -> dict[str, Endpoint]:
        """The endpoints, by lower-case path."""
        return {
            contracts.STATUS.url_path.lower(): self._soap,
            "/messages": partial(_as_json, self._search),
            "/messages/*": partial(_as_json, self._message),
        }

    async def _message(self, request: Request) -> Response:
        reference = unquote(request.path.rstrip("/").split("/", 2)[2])
        asked = StatusRequest([reference], cancels=request.method == "DELETE")
        (result,) = await self._handler(asked, request)
        return _json(result.code, _fields(result))

    async def _search(self, request: Request) -> Response:
        query = _read_query(request.query)
        cancels = request.method == "DELETE"
        asked = StatusSearch(query["client_reference"], cancels, query.get("after", ""))
        page = await self._handler.search(asked, request)
        more = page.next and {"Link": f'<?{urlencode(query | {"after": page.next})}>; rel="next"'}
        return _json(200, [_fields(each) for each in page.results], more or None)


async def _as_json(endpoint: Endpoint, request: Request) -> Response:
    """Call an endpoint for a GET or a DELETE, and answer its errors as JSON."""
    if request.method not in ("GET", "DELETE"):
        return _json(405, {"error": "Use GET or DELETE."}, {"Allow": "GET, DELETE"})
    try:
        return await endpoint(request)
    except LogonRefused as error:
        return _json(401, {"error": str(error)}, CHALLENGE)
    except UnreadableInput as error:
        request.refusal = error
        return _json(400, {"error": str(error)})
    except Unavailable as error:
        return _json(503, {"error": str(error)})


def _read_query(query: bytes) -> dict[str, str]:
    """Read a search strictly: an unescaped `&` in an id must not cancel those with its start."""
    try:
        pairs = parse_qsl(query.decode(), keep_blank_values=True, errors="strict")
    except UnicodeError:
        pairs = []
    if sorted(name for name, _ in pairs if name != "after") != ["client_reference"]:
        raise UnreadableInput(_SEARCH_USAGE)
    return dict(pairs)


def _fields(result: StatusResult) -> dict[str, Any]:
    return {**result.message, **({} if result.code == 200 else {"error": result.words})}


def _json(status: int, values: object, headers: Mapping[str, str] | None = None) -> Response:
    body = json.dumps(values).encode()
    headers = {"Retry-After": "5"} if status == 503 else headers or {}
    return Response(status, body, "application/json", {"Cache-Control": "no-store", **headers})
