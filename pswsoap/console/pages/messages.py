"""What happened to this message?"""

from starlette.exceptions import HTTPException
from starlette.responses import Response

from pswsoap.console import filters, paging
from pswsoap.console.files import Contents
from pswsoap.console.pages.overview import partner_names
from pswsoap.console.visit import Visit
from pswsoap.errors import quoted
from pswsoap.model.messages import OPTION_DEFAULTS
from pswsoap.store import views
from pswsoap.store.rows import StoredMessage
from pswsoap.store.statuses import Change, Status
from pswsoap.store.views import timeline


def search(visit: Visit) -> Response:
    given = filters.for_messages(visit.query, visit.backend.settings.gateway.region)
    page = paging.Page[StoredMessage]([]) if given.flaws else find(visit, given.search)
    reference = None if page.rows else given.search.reference
    return visit.render(
        "messages.html",
        400 if given.flaws else 200,
        filters=given,
        page=page,
        partners=partner_names(visit),
        statuses=list(Status),
        stray_report=reference and visit.read(views.unmatched_report, reference),
    )


def find(visit: Visit, search: views.Search, size: int = paging.SIZE) -> paging.Page[StoredMessage]:
    finder = visit.finder(views.find_messages, search)
    if visit.user.partners and not (search.partner or search.number or search.reference):
        finder = visit.finder(views.find_messages_of, visit.user.partners, search)
    return paging.fetch(visit.query, finder, lambda stored: stored.created_at, size)


def show(visit: Visit) -> Response:
    stored = _stored(visit)
    options = {name: getattr(stored.message, name) for name in OPTION_DEFAULTS}
    return visit.render(
        "message.html",
        stored=stored,
        contents=Contents() if stored.is_secret else Contents.of(stored.message),
        options={name: value for name, value in options.items() if value != OPTION_DEFAULTS[name]},
        entries=visit.read(timeline.of_message, stored),
        possible=visit.read(views.possible_reports, stored.id),
        is_known=visit.backend.settings.knows(stored.partner),
        may_resend=stored.may_be_resent,
        may_cancel=stored.status in Change.CANCEL.sources,
    )


def part(visit: Visit) -> Response:
    return Contents.of(_stored(visit).message).serve(visit.number_in_path("part"))


def _stored(visit: Visit) -> StoredMessage:
    reference = visit.path["reference"]
    stored = visit.read(views.message, reference)
    if stored is None:
        raise HTTPException(
            404,
            f"There is no message {quoted(reference)}. Check the reference, or search by number.",
        )
    return stored
