"""One request, as a page sees it, and the ways to answer it."""

import hmac
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from http import HTTPStatus
from typing import Any, Protocol
from urllib.parse import quote, unquote

from jinja2 import Environment, PackageLoader, StrictUndefined
from starlette.datastructures import QueryParams
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response

from pswsoap.console import files, formats, security
from pswsoap.console.forms import Form
from pswsoap.model import Message
from pswsoap.operations import overview, pauses
from pswsoap.operations.context import Context, InvalidInput, StoreUnavailable
from pswsoap.operations.events import explain_state
from pswsoap.service.processes.peers import ProcessState

MOST_IN_BADGE = 999

_LONGEST_NOTICE = 3000  # characters once quoted, which must fit in a cookie
_NOTICE_COOKIE = "pswsoap_notice"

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
_templates.globals.update(explain_state=explain_state)


class HandsetMessage(Protocol):
    @property
    def message(self) -> Message: ...

    @property
    def at(self) -> datetime: ...


class Handsets(Protocol):
    """What the console needs of a simulated gateway."""

    @property
    def numbers(self) -> Sequence[str]:
        """The handsets that have a message, the latest first."""

    def handset(self, number: str) -> Sequence[HandsetMessage]: ...

    def reply(self, sender: str, text: str) -> None:
        """Text whoever last wrote to this handset."""


class PageRequest:
    def __init__(
        self, request: Request, context: Context, process: ProcessState, handsets: Handsets | None
    ) -> None:
        self.context = context
        self.process = process
        self.handsets = handsets
        self.now = context.now()
        self.path = request.path_params
        self.query = request.query_params
        self.form = QueryParams()
        self.uploads: dict[str, bytes] = {}
        self._state = request.state
        self._cookies = request.cookies
        self._token = security.token_for(request.cookies)

    def may(self, method: str, path: str) -> bool:
        """Tell whether to offer a link or a form. `path` is as its route has it."""
        return (method, path) not in self._state.closed

    def take_form(self, form: Form) -> None:
        """Accept a posted form, if it has come from one of our own pages."""
        public_url, given = self.context.settings.server.public_url, form.fields.get("token", "")
        security.check_action(self._state.caller, public_url, self._token, given)
        self.form, self.uploads = form

    def number_in_path(self, name: str) -> int:
        number = whole_number(self.path[name])
        if number is None:
            raise HTTPException(404)
        return number

    def render(self, template: str, status: int = 200, /, **values: Any) -> Response:
        counts = overview.needing_attention(self.context, MOST_IN_BADGE + 1)
        waiting = counts["unknown"] + counts["dead"]  # the other kinds call for no decision
        paused = pauses.in_force(self.context)
        return self._page(template, status, waiting=waiting, paused=paused, **values)

    def render_form(self, template: str, error: InvalidInput | None, /, **values: Any) -> Response:
        """Render a page with a form. After a mistake, it has what was typed, and the errors."""
        errors = error.errors if error else {}
        return self.render(template, 400 if error else 200, form=self.form, errors=errors, **values)

    def confirm(
        self, question: str, warning: str, button: tuple[str, str, Mapping[str, str]], back: str
    ) -> Response:
        """Ask before something that cannot be undone. `button` is its label, address and fields."""
        return self.render("ask.html", question=question, warning=warning, button=button, back=back)

    def problem(self, status: int, words: str, cause: str = "") -> Response:
        """Render an error page, which can do without the database."""
        if words == HTTPStatus(status).phrase:
            words = "The console has no such page. Check the address."
        cause = "" if self.context.actor.is_limited else cause  # it may quote any row
        values = {"code": status, "words": words, "cause": cause, "paused": []}
        if status < HTTPStatus.INTERNAL_SERVER_ERROR:
            with suppress(StoreUnavailable):
                values["paused"] = pauses.in_force(self.context)
        return self._page("problem.html", status, waiting=0, **values)

    def redirect(self, address: str) -> Response:
        return RedirectResponse(address, 303, security.HEADERS)

    def notify(self, address: str, words: str, *, ok: bool = True) -> Response:
        """Redirect to a page that says, once, what an action came to."""
        notice = f"{'good' if ok else 'warn'}.{quote(words, safe='')[:_LONGEST_NOTICE]}"
        response = self.redirect(address)
        signed = f"{self._signature(notice)}.{notice}"
        security.set_cookie(response, self._state.caller, _NOTICE_COOKIE, signed)
        return response

    def _notice(self) -> tuple[str, str] | None:
        """Return the tone and the words that `notify` has left for this page."""
        signature, _, notice = self._cookies.get(_NOTICE_COOKIE, "").partition(".")
        tone, _, words = notice.partition(".")
        return (tone, unquote(words)) if signature == self._signature(notice) else None

    def _signature(self, notice: str) -> str:
        return hmac.new(self._token.encode(), notice.encode(errors="replace"), "sha256").hexdigest()

    def _page(self, template: str, status: int, /, **values: Any) -> Response:
        html = _templates.get_template(template).render(
            now=self.now,
            token=self._token,
            user=self.context.actor,
            username=self._state.username,
            may=self.may,
            query=self.query,
            simulated=self.handsets is not None,
            notice=self._notice(),
            **values,
        )
        response = HTMLResponse(html, status, security.HEADERS)
        if self._cookies.get(security.TOKEN_COOKIE) != self._token:
            security.set_cookie(response, self._state.caller, security.TOKEN_COOKIE, self._token)
        if _NOTICE_COOKIE in self._cookies:
            response.delete_cookie(_NOTICE_COOKIE, path=security.root())
        return response


def whole_number(text: str) -> int | None:
    """Read a number that both databases can hold, or else return None."""
    return int(text) if re.fullmatch(r"[0-9]{1,18}", text) else None
