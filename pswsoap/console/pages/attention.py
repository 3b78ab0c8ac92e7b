"""What needs attention, what was refused, and what operators have done."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from starlette.exceptions import HTTPException
from starlette.responses import Response

from pswsoap.console import files, packing, search
from pswsoap.console.pages.actions import dead_letters
from pswsoap.console.request import PageRequest
from pswsoap.console.routes import route
from pswsoap.console.search import Page, SearchForm, typed_in
from pswsoap.operations import actions, events, filters, messages, overview, partners
from pswsoap.operations.filters import Filter

_IN_SUMMARY = 5

# For each section, its search. The first is in the order of time, and the others of id.
_SECTIONS: dict[str, tuple[Callable[..., Sequence[Any]], Filter | None]] = {
    "unknown": (messages.search, Filter(status=messages.Status.UNKNOWN)),
    "dead": (partial(events.search, dead=True), Filter()),
    "unreadable": (events.unreadable_callbacks, None),
    "unmatched": (partial(events.search, unmatched=True), Filter()),
    "actions": (overview.audit_log, Filter()),
}


@route("GET", "/attention")
def summary(request: PageRequest) -> Response:
    return _render(request, list(_SECTIONS), _IN_SUMMARY)


@route("GET", "/attention/{section}")
def section(request: PageRequest) -> Response:
    if request.path["section"] not in _SECTIONS:
        raise HTTPException(404)
    return _render(request, [request.path["section"]], search.PAGE_SIZE)


@route("GET", "/unreadable/{id}", all_partners=True)
def unreadable_body(request: PageRequest) -> Response:
    key = request.number_in_path("id")
    return files.download(f"callback-{key}.bin", events.unreadable_body(request.context, key))


@route("GET", "/refusals")
def refusals(request: PageRequest) -> Response:
    context = request.context
    typed = typed_in(request.query, ("partner", "kind", "number", "since", "until"))
    form = SearchForm.read(typed, partial(overview.read_refusal_filter, context))
    return request.render(
        "refusals.html",
        form.status,
        filters=form,
        page=form.page(request, overview.refusals),
        partners=partners.names(context),
        kinds=list(overview.REFUSAL_KINDS),
        kept=overview.REFUSALS_KEPT,
    )


@route("GET", "/audit")
def audit(request: PageRequest) -> Response:
    typed = typed_in(request.query, ("actor", "since", "until"))
    form = SearchForm.read(typed, partial(filters.read_filter, request.context))
    page = form.page(request, overview.audit_log)
    return request.render("audit.html", form.status, filters=form, page=page)


def _render(request: PageRequest, names: Sequence[str], size: int) -> Response:
    context = request.context
    pages = {name: _page(request, name, size) for name in names}
    unknown, dead = (pages.get(name, Page([])).rows for name in ("unknown", "dead"))
    shown, _ = actions.select(context, actions.REPLAY, {str(each.id): None for each in dead})
    packed, taken = packing.pack(dead_letters(request).selection.versions if dead else {})
    return request.render(
        "attention.html",
        pages=pages,
        counts=overview.needing_attention(context),
        possible={each.id: messages.possible_reports(context, each) for each in unknown},
        versions=shown.versions,
        packed=packed,
        taken=taken,
    )


def _page(request: PageRequest, name: str, size: int) -> Page[Any]:
    operation, wanted = _SECTIONS[name]
    find = partial(operation, request.context, *[wanted] if wanted else [])
    return search.fetch(request.query, find, "created_at" if name == "unknown" else None, size)
