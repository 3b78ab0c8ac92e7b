"""The console as an ASGI application: its paths, its threads and its error pages."""

import asyncio
import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route
from starlette.types import Receive, Scope, Send

from pswsoap.console import files, forms, gate
from pswsoap.console.backend import Backend, Handsets
from pswsoap.console.pages import (
    attention,
    handset,
    incoming,
    messages,
    opt_outs,
    overview,
    partners,
)
from pswsoap.console.visit import Visit
from pswsoap.endpoints.access import Guard
from pswsoap.endpoints.http import Refusal
from pswsoap.endpoints.mounting import Mount
from pswsoap.service.service import Service
from pswsoap.store.database import CommitUncertain, StoreUnavailable

log = logging.getLogger(__name__)

Page = Callable[[Visit], Response]

_THREADS = 3  # fewer than the store has connections, so that browsing never holds up sending
_PAGES: list[tuple[str, str, Page]] = [
    ("GET", "", overview.show),
    ("GET", "/messages", messages.search),
    ("GET", "/messages/{reference}", messages.show),
    ("GET", "/messages/{reference}/parts/{part}", messages.part),
    ("GET", "/incoming", incoming.search),
    ("GET", "/events/{id}", incoming.show),
    ("GET", "/events/{id}/parts/{part}", incoming.part),
    ("GET", "/events/{id}/archive", incoming.archive),
    ("GET", "/events/{id}/original", incoming.original),
    ("GET", "/attention", attention.summary),
    ("GET", "/attention/{section}", attention.section),
    ("GET", "/unreadable/{id}", attention.unreadable_body),
    ("GET", "/resend", attention.confirm_resend),
    ("POST", "/resend", attention.resend),
    ("GET", "/cancel", attention.confirm_cancel),
    ("POST", "/cancel", attention.cancel),
    ("POST", "/replay", attention.replay),
    ("GET", "/opt-outs", opt_outs.show),
    ("GET", "/opt-outs/export", opt_outs.export),
    ("POST", "/opt-outs/add", opt_outs.add),
    ("POST", "/opt-outs/remove", opt_outs.remove),
    ("POST", "/opt-outs/import", opt_outs.import_),
    ("GET", "/partners", partners.show),
    ("POST", "/partners/move", partners.move),
    ("POST", "/partners/close", partners.close),
]
_SIMULATED_PAGES: list[tuple[str, str, Page]] = [
    ("GET", "/handset", handset.show),
    ("GET", "/handset/{number}/{index}/parts/{part}", handset.part),
    ("POST", "/handset/send", handset.send),
    ("POST", "/handset/reply", handset.reply),
]


class Console:
    """Answers under `/console`, and leaves every other path to `endpoints`."""

    def __init__(self, service: Service, endpoints: Mount, handsets: Handsets | None = None):
        """With `handsets`, it shows the phones of a simulated gateway."""
        health = (service.route_health, service.push_errors, service.poll_error)
        backend = Backend(service.settings, service.database, *health, service.wake, handsets)
        self._backend = backend
        self._endpoints = endpoints
        self._guard = Guard(
            gate.USER, backend.settings.console.secret_text, throttle=service.throttles.console
        )
        self._threads = ThreadPoolExecutor(_THREADS, "console")
        pages = _PAGES + (_SIMULATED_PAGES if backend.handsets else [])
        routes = [self._route(*each) for each in pages]
        routes.append(Route(gate.ROOT + "/static/{name}", files.static))
        self._app = Starlette(routes=routes, exception_handlers={HTTPException: self._refuse})

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        path = scope.get("path", "").lower().rstrip("/")
        if path == gate.ROOT or path.startswith(gate.ROOT + "/"):
            await self._serve({**scope, "path": path}, receive, send)
        else:
            await self._endpoints(scope, receive, send)

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)

    async def _serve(self, scope: Scope, receive: Receive, send: Send) -> None:
        caller = self._endpoints.request_for(scope)
        try:
            await self._guard.check(caller)
        except Refusal as refusal:
            no = refusal.response
            response = Response(no.body, no.status, {**gate.HEADERS, **no.headers}, no.content_type)
            await response(scope, receive, send)
        else:
            await self._app({**scope, "state": {"caller": caller}}, receive, send)

    def _route(self, method: str, path: str, page: Page) -> Route:
        async def endpoint(request: Request) -> Response:
            visit = Visit(self._backend, request)
            if method == "POST":
                visit.take_form(await forms.read(request))
            loop = asyncio.get_running_loop()
            return await loop.run_in_executor(self._threads, _answer, page, visit)

        return Route(gate.ROOT + path, endpoint, methods=[method])

    async def _refuse(self, request: Request, error: Exception) -> Response:
        assert isinstance(error, HTTPException)
        response = Visit(self._backend, request).problem(error.status_code, error.detail)
        response.headers.update(error.headers or {})
        return response


def _answer(page: Page, visit: Visit) -> Response:
    try:
        return page(visit)
    except StoreUnavailable as error:
        log.error("The console could not be served: %s", error)
        words = "Nothing was changed. Partners and the gateway are told to try again meanwhile."
        return visit.problem(503, words, cause=str(error))
    except CommitUncertain as error:
        log.error("An action in the console is in doubt: %s", error)
        words = "The action may or may not have been taken. Look in the record before repeating it."
        return visit.problem(503, words, cause=str(error))
