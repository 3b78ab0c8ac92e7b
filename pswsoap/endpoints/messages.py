"""A partner's own messages: submitting them as JSON, and asking or cancelling by JSON or SOAP."""

import json
from collections.abc import Mapping
from typing import Any
from urllib.parse import parse_qsl, unquote, urlencode

from pswsoap import contracts
from pswsoap.adapters import json_messages
from pswsoap.endpoints import openapi
from pswsoap.endpoints.access import CHALLENGE, require_credentials
from pswsoap.endpoints.handlers import (
    QueueFull,
    StatusHandler,
    StatusRequest,
    StatusResult,
    StatusSearch,
    SubmitHandler,
    SubmitResponse,
)
from pswsoap.endpoints.http import Endpoint, Refusal, Request, Response
from pswsoap.endpoints.sniffing import is_json
from pswsoap.endpoints.soap.endpoint import SoapEndpoint
from pswsoap.errors import LimitExceeded, LogonRefused, OutcomeUnknown, Unavailable, UnreadableInput
from pswsoap.limits import Limits
from pswsoap.model.results import ErrorCode

_SEARCH_USAGE = "Give ?client_reference=ID once, percent-encoded as UTF-8, and nothing but `after`."
_CODES = (  # each subclass before its base
    (LogonRefused, ErrorCode.UNAUTHORIZED),
    (LimitExceeded, ErrorCode.TOO_LARGE),
    (UnreadableInput, ErrorCode.UNREADABLE),
    (QueueFull, ErrorCode.QUEUE_FULL),
    (Unavailable, ErrorCode.UNAVAILABLE),
    (OutcomeUnknown, ErrorCode.IN_DOUBT),
)
_ERRORS = tuple(kind for kind, _ in _CODES)
_HEADERS = {401: CHALLENGE, 503: {"Retry-After": "5"}}
_REFUSAL_CODES = {429: ErrorCode.THROTTLED, 503: ErrorCode.UNAVAILABLE}


class MessageEndpoints:
    """Reads requests about a partner's messages, and gives them to the two handlers."""

    def __init__(
        self,
        submit: SubmitHandler,
        status: StatusHandler,
        limits: Limits,
        public_url: str | None = None,
    ) -> None:
        self._submit = submit
        self._status = status
        self._most = limits.messages
        self._public_url = public_url

    @property
    def paths(self) -> dict[str, Endpoint]:
        """The endpoints, by lower-case path."""
        soap = SoapEndpoint((contracts.STATUS,), self._status, self._most, self._public_url)
        return {
            contracts.STATUS.url_path.lower(): soap,
            "/messages": _by_method(GET=self._search, POST=self._post, DELETE=self._search),
            "/messages/*": _by_method(GET=self._message, DELETE=self._message),
            "/openapi.json": _by_method(GET=self._description),
        }

    async def _description(self, request: Request) -> Response:
        return _json(200, openapi.describe(self._public_url or request.origin, self._most))

    async def _post(self, request: Request) -> Response:
        request.interface = "json"
        require_credentials(request, "", "")
        if request.query:
            raise UnreadableInput("the URL takes no query; give every field in the body")
        submission, is_array = await request.work(
            json_messages.read_submission, await request.read(), request.content_type, self._most
        )
        answers = _answers(await self._submit(submission, request))
        if any("error" not in each for each in answers):
            return _json(202, answers if is_array else answers[0])
        refusal = first = answers[0]
        if is_array:
            words = f"No message was stored. The first: {first['error']}"
            refusal = {**first, "error": words, "messages": answers}
        return _json(openapi.STATUS_OF[first["code"]], refusal)

    async def _message(self, request: Request) -> Response:
        reference = unquote(request.path.rstrip("/").split("/", 2)[2])
        asked = StatusRequest([reference], cancels=request.method == "DELETE")
        (result,) = await self._status(asked, request)
        return _json(result.code, _fields(result))

    async def _search(self, request: Request) -> Response:
        query = _read_query(request.query)
        cancels = request.method == "DELETE"
        asked = StatusSearch(query["client_reference"], cancels, query.get("after", ""))
        page = await self._status.search(asked, request)
        more = page.next and {"Link": f'<?{urlencode(query | {"after": page.next})}>; rel="next"'}
        return _json(200, [_fields(each) for each in page.results], more or None)


def refusing_json(endpoint: Endpoint) -> Endpoint:
    """Wrap a path of the gateway's, so that JSON is told where it belongs."""

    async def guarded(request: Request) -> Response:
        if await is_json(request):
            words = "This path takes no JSON. Nothing was stored; POST it to /messages."
            request.refusal = UnreadableInput(words)
            return _json(415, {"error": words, "code": ErrorCode.UNREADABLE})
        return await endpoint(request)

    return guarded


def _by_method(**endpoints: Endpoint) -> Endpoint:
    """Route on the method, and answer every error as JSON."""
    allowed = ", ".join(endpoints)

    async def route(request: Request) -> Response:
        if request.method not in endpoints:
            return _json(405, {"error": f"Use {' or '.join(endpoints)}."}, {"Allow": allowed})
        try:
            return await endpoints[request.method](request)
        except Refusal as refusal:
            request.refusal, plain = refusal, refusal.response
            code = _REFUSAL_CODES.get(plain.status, ErrorCode.UNREADABLE)
            return _json(plain.status, {"error": plain.body.decode(), "code": code}, plain.headers)
        except _ERRORS as error:
            if isinstance(error, UnreadableInput):
                request.refusal = error
            code = next(code for kind, code in _CODES if isinstance(error, kind))
            return _json(openapi.STATUS_OF[code], {"error": str(error), "code": code})

    return route


def _answers(response: SubmitResponse) -> list[Mapping[str, Any]]:
    """Return each message's fields, or why it is refused."""
    return [
        response.messages.get(each.reference, {"reference": each.reference})
        if each.reference
        else {"error": each.detail, "code": each.code or ErrorCode.INVALID}
        for each in response.results
    ]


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
    headers = headers or _HEADERS.get(status, {})
    return Response(status, body, "application/json", {"Cache-Control": "no-store", **headers})
