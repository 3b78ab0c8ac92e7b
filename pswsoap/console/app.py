"""The console as an ASGI application: its door, its threads and its error pages."""

import asyncio
import contextvars
import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from http import HTTPStatus

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route
from starlette.types import Receive, Scope, Send

from pswsoap.addresses import Networks
from pswsoap.console import files, forms, gate, sitemap
from pswsoap.console.backend import Backend, Handsets
from pswsoap.console.sitemap import Page
from pswsoap.console.users import Door, User
from pswsoap.console.visit import Visit
from pswsoap.endpoints.http import Refusal
from pswsoap.endpoints.mounting import Mount
from pswsoap.operations.context import Forbidden, InvalidInput, NotFound
from pswsoap.service.front import Front
from pswsoap.store.database import CommitUncertain, StoreUnavailable

log = logging.getLogger(__name__)

_THREADS = 3  # fewer than the store has connections, so that browsing never holds up sending


class Console:
    """Answers under `/console`, and leaves every other path to `endpoints`."""

    def __init__(self, front: Front, endpoints: Mount, handsets: Handsets | None = None):
        """With `handsets`, it shows the phones of a simulated gateway."""
        core = front.core
        health = (core.route_health, core.push_errors, core.poll_error)
        backend = Backend(front.settings, core.database, *health, core.wake, handsets)
        self._backend = backend
        self._endpoints = endpoints
        self._note_logon = front.refusals.note_logon
        self._door = Door(core.team.throttles.console)
        self._threads = ThreadPoolExecutor(_THREADS, "console")
        self._pages = sitemap.PAGES + (sitemap.SIMULATED_PAGES if backend.handsets else [])
        routes = [*map(self._route, self._pages), Route("/static/{name}", files.static)]
        self._app = Starlette(routes=routes, exception_handlers={HTTPException: self._refuse})

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        path = gate.path_within(scope.get("path", ""), self._backend.settings.server.public_url)
        if path is not None:
            await self._serve({**scope, "path": path}, receive, send)
        else:
            await self._endpoints(scope, receive, send)

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)
        self._door.close()

    async def _serve(self, scope: Scope, receive: Receive, send: Send) -> None:
        caller = self._endpoints.request_for(scope)
        settings = self._backend.settings
        by_proxy = (scope.get("client") or ("",))[0] in Networks(settings.server.trusted_proxies)
        try:
            user = await self._door.admit(caller, settings.console, by_proxy=by_proxy)
        except Refusal as refusal:
            no = refusal.response
            if "authorization" in caller.headers or no.status != HTTPStatus.UNAUTHORIZED:
                self._note_logon("console", caller.client, no.body.decode())
            response = Response(no.body, no.status, {**gate.HEADERS, **no.headers}, no.content_type)
            await response(scope, receive, send)
        else:
            state = {"caller": caller, "user": user, "closed": self._closed_to(user)}
            with gate.prefixed(settings.server.public_url):
                await self._app({**scope, "state": state}, receive, send)

    def _closed_to(self, user: User) -> set[tuple[str, str]]:
        return {(page.method, page.path) for page in self._pages if page.refusal(user)}

    def _route(self, page: Page) -> Route:
        async def endpoint(request: Request) -> Response:
            visit = Visit(self._backend, request)
            if refusal := page.refusal(visit.user):
                raise HTTPException(403, refusal)
            if page.method == "POST":
                visit.take_form(await forms.read(request))
            return await self._in_thread(_answer, page, visit)

        return Route(page.path or "/", endpoint, methods=[page.method])

    async def _refuse(self, request: Request, error: Exception) -> Response:
        assert isinstance(error, HTTPException)
        problem = Visit(self._backend, request).problem
        response = await self._in_thread(problem, error.status_code, error.detail)
        response.headers.update(error.headers or {})
        return response

    async def _in_thread(self, answer: Callable[..., Response], *arguments: object) -> Response:
        loop, run = asyncio.get_running_loop(), contextvars.copy_context().run
        return await loop.run_in_executor(self._threads, run, answer, *arguments)


def _answer(page: Page, visit: Visit) -> Response:
    try:
        if page.scope and visit.user.is_limited:
            page.scope(visit)
        return page.answer(visit)
    except Forbidden as error:
        return visit.problem(403, f"Nothing was done: {error}.")
    except NotFound as error:
        return visit.problem(404, f"{str(error)[:1].upper()}{str(error)[1:]}.")
    except InvalidInput as error:
        return visit.problem(400, f"Nothing was done: {error}.")
    except StoreUnavailable as error:
        log.error("The console could not be served: %s", error)
        words = "Nothing was changed. Try again soon; if it lasts, tell whoever runs pswsoap."
        return visit.problem(503, words, cause=str(error))
    except CommitUncertain as error:
        log.error("An action in the console is in doubt: %s", error)
        words = "It may or may not have been done. Look on the Audit page before you try again."
        return visit.problem(503, words, cause=str(error))
