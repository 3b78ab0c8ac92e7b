"""Cancelling, resending or replaying all that a filter finds: first the count, and then the act."""

from collections.abc import Mapping
from typing import Any

from starlette.exceptions import HTTPException
from starlette.responses import Response

from pswsoap.console import filters, packing
from pswsoap.console.filters import Filters
from pswsoap.console.formats import url
from pswsoap.console.pages.overview import partner_names
from pswsoap.console.visit import Visit, whole_number
from pswsoap.store import views
from pswsoap.store.upkeep.mending import Cancelling, Mending, Replaying, Resending
from pswsoap.store.upkeep.selection import Selection

_ACTIONS: dict[str, type[Mending]] = {
    each.verb: each for each in (Cancelling, Resending, Replaying)
}
_SAMPLE = 5


def count(visit: Visit) -> Response:
    action = _action(visit.query)
    given = _filters(visit, action, visit.query)
    return visit.render(
        "mending.html",
        400 if given.flaws else 200,
        deed=action,
        filters=given,
        partners=partner_names(visit),
        counted=None if given.flaws else _counted(_mending(visit, action, given), visit),
    )


def act(visit: Visit) -> Response:
    action = _action(visit.form)
    given = _filters(visit, action, visit.form)
    try:
        ids, counted_at = packing.unpack(visit.form["ids"]), float(visit.form["counted_at"])
    except (KeyError, ValueError):
        ids = []
    if given.flaws or not ids:
        raise HTTPException(400, "Nothing was done: the form is damaged. Count again.")
    running = [whole_number(each) or 0 for each in visit.form.getlist("running")]
    mending = _mending(visit, action, given)
    done = sum(map(len, mending.act(ids, counted_at, running)))
    back = url("many", action=action.verb, **given.typed)
    return visit.acted(action.verb, done, len(ids) - done, back, mending.refused.values())


def _action(values: Mapping[str, str]) -> type[Mending]:
    if action := _ACTIONS.get(values.get("action", Cancelling.verb)):
        return action
    raise HTTPException(404)


def _filters(visit: Visit, action: type[Mending], values: Mapping[str, str]) -> Filters:
    typed = {**values, "status": values.get("status", "").strip() or action.statuses[0]}
    own = visit.user.partners
    if own and not typed.get("partner", "").strip():  # an action of theirs names one partner
        typed["partner"] = own[0]
    return filters.for_mending(typed, visit.backend.settings.gateway.region, action.statuses)


def _mending(visit: Visit, action: type[Mending], given: Filters) -> Mending:
    search, backend = given.search, visit.backend
    terms = (search.partner, search.since, search.until, search.number, search.sender)
    selection = Selection(given.typed["status"].lower(), *terms, search.list_id)
    return action(backend.database, selection, visit.actor, backend.settings)


def _counted(mending: Mending, visit: Visit) -> dict[str, Any]:
    found, at = mending.count()
    packed, taken = packing.pack(found.ids)
    sample = visit.read(views.messages_by_id, found.ids[:_SAMPLE] * (mending.noun == "message"))
    values = {"packed": packed, "taken": taken, "sample": sample, "warning": mending.warning}
    return {"found": found, "at": at, **values}
