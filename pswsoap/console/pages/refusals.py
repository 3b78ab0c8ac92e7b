"""Why was this request refused?"""

from typing import Any

from starlette.responses import Response

from pswsoap.console import filters, paging
from pswsoap.console.pages.overview import partner_names
from pswsoap.console.visit import Visit
from pswsoap.store import views
from pswsoap.store.refusals import KEPT, Kind


def search(visit: Visit) -> Response:
    given = filters.for_refusals(visit.query, visit.backend.settings.gateway.region)
    finder = visit.finder(views.find_refusals, given.search)
    return visit.render(
        "refusals.html",
        400 if given.flaws else 200,
        filters=given,
        page=paging.Page[Any]([]) if given.flaws else paging.fetch(visit.query, finder),
        partners=partner_names(visit),
        kinds=list(Kind),
        kept=KEPT,
    )
