"""Who did what, and when?"""

from typing import Any

from starlette.responses import Response

from pswsoap.console import filters, paging
from pswsoap.console.visit import Visit
from pswsoap.store import views


def show(visit: Visit) -> Response:
    given = filters.for_actions(visit.query)
    page = paging.Page[Any]([])
    if not given.flaws:
        page = paging.fetch(visit.query, visit.finder(views.find_actions, search=given.search))
    return visit.render("audit.html", 400 if given.flaws else 200, filters=given, page=page)
