"""One request, as a page sees it, and the ways to answer it."""

import re
from collections.abc import Callable, Collection
from contextlib import suppress
from http import HTTPStatus
from typing import Any, TypeVar
from urllib.parse import quote, unquote

from jinja2 import Environment, PackageLoader, StrictUndefined
from starlette.datastructures import QueryParams
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response

from pswsoap.console import files, formats, gate
from pswsoap.console.backend import Backend
from pswsoap.console.forms import Form
from pswsoap.console.users import User
from pswsoap.operations.context import Actor, Context
from pswsoap.rules import Refusal, summarise
from pswsoap.store import pauses
from pswsoap.store.database import StoreUnavailable
from pswsoap.store.views import overview

T = TypeVar("T")

MOST_IN_BADGE = 999

_LONGEST_NOTICE = 1000  # characters, which must fit in a cookie
_NOTICE_COOKIE = "pswsoap_notice"
_NOTICE = re.compile(
    r"(resume|resend|cancel|replay|move|close|opt_out|opt_in)\.([0-9]{1,9})\.([0-9]{1,9})"
    r"\.([\w%.~-]*)"
)

_templates = Environment(
    loader=PackageLoader(__package__),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
    finalize=formats.printable,
)
_templates.filters.update(formats.FILTERS)
_templates.globals.update(url=formats.url, static=files.static_url, most_in_badge=MOST_IN_BADGE)


class Visit:
    def __init__(self, backend: Backend, request: Request) -> None:
        self.user: User = request.state.user
        self._caller = request.state.caller
        actor = Actor(self.actor, self.user.acts, self.user.partners)
        self.context = Context(backend.settings, backend.database, actor, backend.wake)
        self.backend = backend = backend.seen_by(self.user)
        self.read, self.write = backend.database.read, backend.database.write
        self.now = backend.database.now()
        self.path = request.path_params
        self.query = request.query_params
        self.form = QueryParams()
        self.uploads: dict[str, bytes] = {}
        self._closed = request.state.closed
        self._cookies = request.cookies
        self._token = gate.token_for(request.cookies)

    @property
    def actor(self) -> str:
        return f"{self.user.name} (console, {self._caller.client[:60]})"

    def may(self, method: str, path: str) -> bool:
        """Whether to offer a link or a form. `path` is as in the sitemap."""
        return (method, path) not in self._closed

    def take_form(self, form: Form) -> None:
        public_url = self.backend.settings.server.public_url
        gate.check_action(self._caller, public_url, self._token, form.fields.get("token", ""))
        self.form, self.uploads = form

    def number_in_path(self, name: str) -> int:
        number = whole_number(self.path[name])
        if number is None:
            raise HTTPException(404)
        return number

    def finder(self, query: Callable[..., T], *first: Any, **options: Any) -> Callable[..., T]:
        """A query of the store, with its connection and its first arguments supplied."""
        return lambda *rest, **more: self.read(query, *first, *rest, **options, **more)

    def render(self, template: str, status: int = 200, /, **values: Any) -> Response:
        stuck = self.read(overview.stuck, MOST_IN_BADGE + 1)
        waiting = stuck["unknown"] + stuck["dead"]  # the other kinds call for no decision
        paused = self.read(pauses.in_force)
        return self._page(template, status, waiting=waiting, paused=paused, **values)

    def problem(self, status: int, words: str, cause: str = "") -> Response:
        """A page that can do without the database."""
        if words == HTTPStatus(status).phrase:
            words = "The console has no such page. Check the address."
        cause = "" if self.user.is_limited else cause  # a database's error may quote any row
        values = {"code": status, "words": words, "cause": cause, "paused": []}
        if status < HTTPStatus.INTERNAL_SERVER_ERROR:
            with suppress(StoreUnavailable):
                values["paused"] = self.read(pauses.in_force)
        return self._page("problem.html", status, waiting=0, **values)

    def redirect(self, address: str) -> Response:
        return RedirectResponse(address, 303, gate.HEADERS)

    def acted(
        self, action: str, done: int, missed: int, address: str, refused: Collection[Refusal] = ()
    ) -> Response:
        """Go to a page that says, once, what an action came to.

        `missed` counts all that was left alone, and `refused` is why, where a rule is the cause.
        """
        why = quote(" ".join(summarise(refused))[:_LONGEST_NOTICE], safe="")
        notice = f"{action}.{done}.{missed - len(refused)}.{why}"
        response = self.redirect(address)
        gate.set_cookie(response, self._caller, _NOTICE_COOKIE, notice)
        return response

    def _page(self, template: str, status: int, /, **values: Any) -> Response:
        notice = _NOTICE.fullmatch(self._cookies.get(_NOTICE_COOKIE, ""))
        html = _templates.get_template(template).render(
            now=self.now,
            token=self._token,
            user=self.user,
            may=self.may,
            query=self.query,
            simulated=self.backend.handsets is not None,
            notice=notice and (notice[1], int(notice[2]), int(notice[3]), unquote(notice[4])),
            **values,
        )
        response = HTMLResponse(html, status, gate.HEADERS)
        if self._cookies.get(gate.TOKEN_COOKIE) != self._token:
            gate.set_cookie(response, self._caller, gate.TOKEN_COOKIE, self._token)
        if _NOTICE_COOKIE in self._cookies:
            response.delete_cookie(_NOTICE_COOKIE, path=gate.root())
        return response


def whole_number(text: str) -> int | None:
    """One that both databases can hold, or else None."""
    return int(text) if re.fullmatch(r"[0-9]{1,18}", text) else None
