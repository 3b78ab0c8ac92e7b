"""A view, so that Django's middleware runs and Django looks after its database connections."""

import inspect
from collections.abc import Awaitable, Callable
from contextlib import ExitStack
from typing import Any

from asgiref.sync import async_to_sync
from django.db import connections, transaction
from django.http import HttpRequest, HttpResponse
from django.urls import re_path
from django.views.decorators.csrf import csrf_exempt

from pswsoap.endpoints.mounting import Mount


def urls(mount: Mount) -> list[Any]:
    def callback(request: HttpRequest) -> HttpResponse:
        status, headers, body = mount.answer(_environ(request))
        return HttpResponse(body, status=status, headers=dict(headers))

    view = csrf_exempt(callback)
    view.login_required = False  # as `login_not_required` does, which Django 4.2 lacks
    return [re_path("", view)]


async def call(handler: Callable[..., object], *arguments: object) -> None:
    """Run a handler as Django runs a view.

    Its error never reaches Django, which under ATOMIC_REQUESTS would commit the half-done work
    of an event that will come again. So each event has an atomic block of its own.
    """
    with ExitStack() as blocks:
        for alias, settings in connections.settings.items():
            if settings["ATOMIC_REQUESTS"]:
                blocks.enter_context(transaction.atomic(alias))
        result = handler(*arguments)
        if inspect.isawaitable(result):
            async_to_sync(_awaited)(result)  # whose queries come back to this thread


async def _awaited(result: Awaitable[object]) -> None:
    await result


def _environ(request: HttpRequest) -> dict[str, Any]:
    """Build a WSGI environment. `META` is one only in part, and under ASGI it has no body."""
    environ = {**request.META, "SCRIPT_NAME": "", "PATH_INFO": _as_wsgi(request.path)}
    environ["wsgi.url_scheme"] = request.scheme
    is_asgi = "wsgi.input" not in environ
    if is_asgi:
        environ["QUERY_STRING"] = _as_wsgi(environ["QUERY_STRING"])
    if is_asgi or environ.get("CONTENT_LENGTH"):  # Django takes a chunked WSGI body for empty
        environ |= {"wsgi.input": request, "wsgi.input_terminated": True}
    return environ


def _as_wsgi(text: str) -> str:
    return text.encode().decode("latin-1")
