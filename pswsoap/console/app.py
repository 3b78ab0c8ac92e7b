"""The console as an ASGI application: authentication, routing and error pages."""

import logging
from collections.abc import Mapping
from http import HTTPStatus

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route
from starlette.types import Receive, Scope, Send

from pswsoap.addresses import Networks
from pswsoap.console import files, forms, security
from pswsoap.console import pages as pages
from pswsoap.console.authentication import Authenticator
from pswsoap.console.request import Handsets, PageRequest
from pswsoap.console.routes import ROUTES, ConsoleRoute
from pswsoap.endpoints.http import Refusal
from pswsoap.endpoints.mounting import Mount
from pswsoap.errors import SettingsError
from pswsoap.operations.context import (
    Actor,
    CommitUncertain,
    Context,
    Forbidden,
    NotFound,
    StoreUnavailable,
)
from pswsoap.service.executor import StoreExecutor
from pswsoap.service.handlers import RequestHandlers

log = logging.getLogger(__name__)

_THREADS = 3  # fewer than the store has connections, so that browsing never holds up sending


class Console:
    """Answers under `/console`, and leaves every other path to `endpoints`."""

    def __init__(
        self, handlers: RequestHandlers, endpoints: Mount, handsets: Handsets | None = None
    ):
        """With `handsets`, it shows the phones of a simulated gateway."""
        self._process, self._settings, self._handsets = (
            handlers.process,
            handlers.settings,
            handsets,
        )
        self._endpoints = endpoints
        self._note_logon = handlers.refusals.note_logon
        self._authenticator = Authenticator(self._process.peers.throttles.console)
        self._store = StoreExecutor(self._process.database, "console", readers=_THREADS)
        self._routes = [each for each in ROUTES if handsets or not each.simulated]
        fixed_first = sorted(self._routes, key=lambda each: "{" in each.path)
        routes = [*map(self._mount, fixed_first), Route("/static/{name}", files.static)]
        self._app = Starlette(routes=routes, exception_handlers={HTTPException: self._refuse})

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        path = security.path_within(scope.get("path", ""), self._settings.server.public_url)
        if path is not None:
            await self._serve({**scope, "path": path}, receive, send)
        else:
            await self._endpoints(scope, receive, send)

    def close(self) -> None:
        self._store.close()
        self._authenticator.close()

    async def _serve(self, scope: Scope, receive: Receive, send: Send) -> None:
        caller, settings = self._endpoints.request_for(scope), self._settings
        by_proxy = (scope.get("client") or ("",))[0] in Networks(settings.server.trusted_proxies)
        try:
            name = await self._authenticator.identify(caller, settings.console, by_proxy=by_proxy)
        except Refusal as refusal:
            no = refusal.response
            if "authorization" in caller.headers or no.status != HTTPStatus.UNAUTHORIZED:
                self._note_logon("console", caller.client, no.body.decode())
            response = Response(
                no.body, no.status, {**security.HEADERS, **no.headers}, no.content_type
            )
            await response(scope, receive, send)
        else:
            state = {"caller": caller, **self._rights(name, caller.client)}
            with security.prefixed(settings.server.public_url):
                await self._app({**scope, "state": state}, receive, send)

    def _rights(self, name: str, address: str) -> Mapping[str, object]:
        user = self._settings.console.everyone[name]
        actor = Actor(f"{name} (console, {address[:60]})", user.role == "operator", user.partners)
        closed = {(each.method, each.path) for each in self._routes if each.refusal(actor)}
        return {"username": name, "actor": actor, "closed": closed}

    def _page_request(self, request: Request) -> PageRequest:
        process = self._process
        context = Context(self._settings, process.database, request.state.actor, process.wake)
        return PageRequest(request, context, process, self._handsets)

    def _mount(self, route: ConsoleRoute) -> Route:
        async def endpoint(request: Request) -> Response:
            page = self._page_request(request)
            if refusal := route.refusal(page.context.actor):
                raise HTTPException(403, refusal)
            if route.method == "POST":
                page.take_form(await forms.read(request))
            return await self._store.run(_answer, route, page)

        return Route(route.path or "/", endpoint, methods=[route.method])

    async def _refuse(self, request: Request, error: Exception) -> Response:
        assert isinstance(error, HTTPException)
        problem = self._page_request(request).problem
        response = await self._store.run(problem, error.status_code, error.detail)
        response.headers.update(error.headers or {})
        return response


def _answer(route: ConsoleRoute, page: PageRequest) -> Response:
    try:
        return route.handler(page)
    except Forbidden as error:
        return page.problem(403, f"Nothing was done: {error}.")
    except NotFound as error:
        return page.problem(404, f"{str(error)[:1].upper()}{str(error)[1:]}.")
    except SettingsError as error:
        return page.problem(400, f"Nothing was done: {error}.")
    except StoreUnavailable as error:
        log.error("The console could not be served: %s", error)
        words = "Nothing was changed. Try again soon; if it lasts, tell whoever runs pswsoap."
        return page.problem(503, words, cause=str(error))
    except CommitUncertain as error:
        log.error("An action in the console is in doubt: %s", error)
        words = "It may or may not have been done. Look on the Audit page before you try again."
        return page.problem(503, words, cause=str(error))
