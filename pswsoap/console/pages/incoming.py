"""Searching incoming messages, and one event's page."""

from functools import partial

from starlette.exceptions import HTTPException
from starlette.responses import Response

from pswsoap.console import files
from pswsoap.console.files import Contents
from pswsoap.console.routes import route
from pswsoap.console.searching import SearchForm, typed_in
from pswsoap.console.visit import Visit
from pswsoap.model import IncomingMms
from pswsoap.operations import actions, events, partners
from pswsoap.operations.events import INCOMING_KINDS, StoredEvent

_FIELDS = ("number", "reference", "partner", "kind", "since", "until")


@route("GET", "/incoming")
def search(visit: Visit) -> Response:
    read = partial(events.read_filter, visit.context, kinds=INCOMING_KINDS)
    form = SearchForm.read(typed_in(visit.query, _FIELDS), read)
    return visit.render(
        "incoming.html",
        form.status,
        filters=form,
        page=form.page(visit, events.search_incoming, "received_at"),
        partners=partners.names(visit.context),
        kinds=INCOMING_KINDS,
    )


@route("GET", "/events/{id}")
def show(visit: Visit) -> Response:
    stored = _stored(visit)
    selection, _ = actions.select(visit.context, actions.REPLAY, {str(stored.id): None})
    return visit.render(
        "event.html",
        stored=stored,
        contents=Contents.of(stored.event),
        entries=events.history(visit.context, stored),
        versions=selection.versions,
    )


@route("GET", "/events/{id}/parts/{part}")
def part(visit: Visit) -> Response:
    return Contents.of(_stored(visit).event).serve(visit.number_in_path("part"))


@route("GET", "/events/{id}/archive")
def archive(visit: Visit) -> Response:
    stored = _stored(visit)
    if not isinstance(stored.event, IncomingMms):
        raise HTTPException(404, "Only an MMS has an archive.")
    return files.download(f"mms-{stored.id}.zip", stored.event.data)


@route("GET", "/events/{id}/original", all_partners=True)  # one request has several events
def original(visit: Visit) -> Response:
    stored = _stored(visit)
    if (body := events.original(visit.context, stored)) is None:
        raise HTTPException(404, "The original request is kept only beside a repair.")
    return files.download(f"request-{stored.id}.bin", body)


def _stored(visit: Visit) -> StoredEvent:
    return events.get(visit.context, visit.number_in_path("id"))
