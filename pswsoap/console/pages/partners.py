"""Moving or closing the work that a partner has left behind."""

from collections.abc import Callable

from starlette.exceptions import HTTPException
from starlette.responses import Response

from pswsoap.console.formats import url
from pswsoap.console.visit import Visit
from pswsoap.errors import SettingsError
from pswsoap.store.database.sql import storable
from pswsoap.store.upkeep.handover import Handover, Tally
from pswsoap.store.views import strays


def left_behind(visit: Visit) -> list[strays.Stray]:
    settings = visit.backend.settings
    return visit.read(strays.find, settings.partners, settings.policy.forwarded)


def show(visit: Visit) -> Response:
    heirs = sorted(visit.backend.settings.partners)
    return visit.render("partners.html", strays=left_behind(visit), heirs=heirs)


def move(visit: Visit) -> Response:
    new = visit.form.get("new", "")
    response = _act(visit, "move", lambda handover: handover.move(new))
    visit.backend.wake(new)
    return response


def close(visit: Visit) -> Response:
    return _act(visit, "close", Handover.close)


def _act(visit: Visit, action: str, work: Callable[[Handover], Tally]) -> Response:
    settings, old = visit.backend.settings, storable(visit.form.get("old", ""))
    try:
        refused = work(Handover(visit.backend.database, old, settings, visit.actor)).refused
    except SettingsError as error:
        raise HTTPException(400, f"Nothing was done: {error}.") from None
    return visit.acted(action, 1, len(refused), url(), refused)
