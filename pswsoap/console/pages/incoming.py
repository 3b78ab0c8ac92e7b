"""What the gateway has called back with."""

from functools import partial

from starlette.exceptions import HTTPException
from starlette.responses import Response

from pswsoap.console import files, filters, paging
from pswsoap.console.files import Contents
from pswsoap.console.pages.overview import partner_names
from pswsoap.console.visit import Visit
from pswsoap.model import IncomingMms, numbers
from pswsoap.model.numbers import tidy_number
from pswsoap.store import views
from pswsoap.store.rows import StoredEvent
from pswsoap.store.views import timeline


def search(visit: Visit) -> Response:
    given = filters.for_incoming(visit.query, partial(_sender, visit))
    page = paging.Page[StoredEvent]([])
    if not given.flaws:
        finder = visit.finder(views.find_incoming, given.search)
        page = paging.fetch(visit.query, finder, lambda stored: stored.received_at)
    return visit.render(
        "incoming.html",
        400 if given.flaws else 200,
        filters=given,
        page=page,
        partners=partner_names(visit),
        kinds=filters.KINDS,
    )


def show(visit: Visit) -> Response:
    stored = _stored(visit)
    return visit.render(
        "event.html",
        stored=stored,
        contents=Contents.of(stored.event),
        entries=visit.read(timeline.of_event, stored),
    )


def part(visit: Visit) -> Response:
    return Contents.of(_stored(visit).event).serve(visit.number_in_path("part"))


def archive(visit: Visit) -> Response:
    stored = _stored(visit)
    if not isinstance(stored.event, IncomingMms):
        raise HTTPException(404, "Only an MMS has an archive.")
    return files.download(f"mms-{stored.id}.zip", stored.event.data)


def original(visit: Visit) -> Response:
    stored = _stored(visit)
    if (body := visit.read(views.original, stored)) is None:
        raise HTTPException(404, "The original request is kept only beside a repair.")
    return files.download(f"request-{stored.id}.bin", body)


def _sender(visit: Visit, typed: str) -> str:
    """Senders are stored as they came, so what is no phone number may still be one of them."""
    literal = tidy_number(typed)
    if literal and visit.read(views.find_incoming, views.Search(number=literal), 1):
        return literal
    return numbers.receiver(typed, visit.backend.settings.gateway.region)


def _stored(visit: Visit) -> StoredEvent:
    stored = visit.read(views.event, visit.number_in_path("id"))
    if stored is None:
        raise HTTPException(404, "There is no such event. It may have been erased.")
    return stored
