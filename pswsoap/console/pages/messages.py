"""Searching messages, and one message's page."""

from functools import partial

from starlette.exceptions import HTTPException
from starlette.responses import Response

from pswsoap.console.files import Contents
from pswsoap.console.routes import route
from pswsoap.console.searching import SearchForm, typed_in
from pswsoap.console.visit import Visit
from pswsoap.model.messages import OPTION_DEFAULTS
from pswsoap.operations import actions, events, messages, overview, partners
from pswsoap.operations.context import NotFound
from pswsoap.operations.filters import Filter
from pswsoap.operations.messages import MessageDetails

_FIELDS = ("number", "reference", "partner", "status", "since", "until")


@route("GET", "/messages")
def search(visit: Visit) -> Response:
    context = visit.context
    form = SearchForm.read(typed_in(visit.query, _FIELDS), partial(messages.read_filter, context))
    page = form.page(visit, messages.search, "created_at")
    reference, number = form.filter.reference, form.filter.number
    return visit.render(
        "messages.html",
        form.status,
        filters=form,
        page=page,
        partners=partners.names(context),
        statuses=list(messages.STATUSES),
        unmatched_report=reference
        and not page.rows
        and events.unmatched_report(context, reference),
        refusals=overview.refusals(context, Filter(number=number), 1) if number else [],
    )


@route("GET", "/messages/{reference}")
def show(visit: Visit) -> Response:
    details = _details(visit)
    stored = details.stored
    options = {name: getattr(stored.message, name) for name in OPTION_DEFAULTS}
    return visit.render(
        "message.html",
        details=details,
        stored=stored,
        contents=Contents() if stored.is_secret else Contents.of(stored.message),
        options={name: value for name, value in options.items() if value != OPTION_DEFAULTS[name]},
        actions=actions.available(visit.context, stored.reference),
    )


@route("GET", "/messages/{reference}/parts/{part}")
def part(visit: Visit) -> Response:
    return Contents.of(_details(visit).stored.message).serve(visit.number_in_path("part"))


def _details(visit: Visit) -> MessageDetails:
    try:
        return messages.details(visit.context, visit.path["reference"])
    except NotFound as error:
        words = f"T{str(error)[1:]}. Check the reference, or search by number."
        raise HTTPException(404, words) from None
