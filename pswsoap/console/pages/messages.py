"""Searching messages, and one message's page."""

from functools import partial

from starlette.exceptions import HTTPException
from starlette.responses import Response

from pswsoap.console.files import Contents
from pswsoap.console.request import PageRequest
from pswsoap.console.routes import route
from pswsoap.console.search import SearchForm, typed_in
from pswsoap.model.messages import OPTION_DEFAULTS
from pswsoap.operations import actions, events, messages, overview, partners
from pswsoap.operations.context import NotFound
from pswsoap.operations.filters import Filter
from pswsoap.operations.messages import StoredMessage

_FIELDS = ("number", "reference", "client_reference", "partner", "status", "since", "until")


@route("GET", "/messages")
def search(request: PageRequest) -> Response:
    context = request.context
    form = SearchForm.read(typed_in(request.query, _FIELDS), partial(messages.read_filter, context))
    page = form.page(request, messages.search, "created_at")
    reference, number = form.filter.reference, form.filter.number
    return request.render(
        "messages.html",
        form.status,
        filters=form,
        page=page,
        partners=partners.names(context),
        statuses=list(messages.STATUSES),
        has_accounts=bool(context.settings.accounts),
        unmatched_report=reference
        and not page.rows
        and events.unmatched_report(context, reference),
        refusals=overview.refusals(context, Filter(number=number), 1) if number else [],
    )


@route("GET", "/messages/{reference}")
def show(request: PageRequest) -> Response:
    stored = _stored(request)
    options = {name: getattr(stored.message, name) for name in OPTION_DEFAULTS}
    return request.render(
        "message.html",
        details=messages.details(request.context, stored),
        stored=stored,
        contents=Contents() if stored.is_secret else Contents.of(stored.message),
        options={name: value for name, value in options.items() if value != OPTION_DEFAULTS[name]},
        actions=actions.available(request.context, stored.reference),
    )


@route("GET", "/messages/{reference}/parts/{part}")
def part(request: PageRequest) -> Response:
    return Contents.of(_stored(request).message).serve(request.number_in_path("part"))


def _stored(request: PageRequest) -> StoredMessage:
    try:
        return messages.get(request.context, request.path["reference"])
    except NotFound as error:
        words = f"T{str(error)[1:]}. Check the reference, or search by number."
        raise HTTPException(404, words) from None
