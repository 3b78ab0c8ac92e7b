"""Searching incoming messages, and one event's page."""

from functools import partial

from starlette.exceptions import HTTPException
from starlette.responses import Response

from pswsoap.console import files
from pswsoap.console.files import Contents
from pswsoap.console.request import PageRequest
from pswsoap.console.routes import route
from pswsoap.console.search import SearchForm, typed_in
from pswsoap.model import IncomingMms
from pswsoap.operations import actions, events, partners
from pswsoap.operations.events import INCOMING_KINDS, StoredEvent

_FIELDS = ("number", "reference", "client_reference", "partner", "kind", "since", "until")


@route("GET", "/incoming")
def search(request: PageRequest) -> Response:
    read = partial(events.read_filter, request.context, kinds=INCOMING_KINDS)
    form = SearchForm.read(typed_in(request.query, _FIELDS), read)
    return request.render(
        "incoming.html",
        form.status,
        filters=form,
        page=form.page(request, events.search_incoming, "received_at"),
        partners=partners.names(request.context),
        kinds=INCOMING_KINDS,
    )


@route("GET", "/events/{id}")
def show(request: PageRequest) -> Response:
    stored = _stored(request)
    selection, _ = actions.select(request.context, actions.REPLAY, {str(stored.id): None})
    return request.render(
        "event.html",
        stored=stored,
        contents=Contents.of(stored.event),
        entries=events.history(request.context, stored),
        versions=selection.versions,
    )


@route("GET", "/events/{id}/parts/{part}")
def part(request: PageRequest) -> Response:
    return Contents.of(_stored(request).event).serve(request.number_in_path("part"))


@route("GET", "/events/{id}/archive")
def archive(request: PageRequest) -> Response:
    stored = _stored(request)
    if not isinstance(stored.event, IncomingMms):
        raise HTTPException(404, "Only an MMS has an archive.")
    return files.download(f"mms-{stored.id}.zip", stored.event.data)


@route("GET", "/events/{id}/original", all_partners=True)  # one request has several events
def original(request: PageRequest) -> Response:
    stored = _stored(request)
    if (body := events.original(request.context, stored)) is None:
        raise HTTPException(404, "The original request is kept only beside a repair.")
    return files.download(f"request-{stored.id}.bin", body)


def _stored(request: PageRequest) -> StoredEvent:
    return events.get(request.context, request.number_in_path("id"))
