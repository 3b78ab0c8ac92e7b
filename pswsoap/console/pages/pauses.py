"""Stopping the flow, and letting it go on."""

from starlette.exceptions import HTTPException
from starlette.responses import Response

from pswsoap.console.formats import url
from pswsoap.console.visit import Visit, whole_number
from pswsoap.errors import quoted
from pswsoap.store import pauses
from pswsoap.store.outbox import claims
from pswsoap.store.pauses import Flow, Scope


def show(visit: Visit) -> Response:
    return visit.render("pauses.html", partners=_partners(visit))


def pause(visit: Visit) -> Response:
    scope, reason = _scope(visit), visit.form.get("reason", "").strip()
    if scope.list_id or (scope.partner and scope.partner not in _partners(visit)):
        raise HTTPException(400, f"Nothing was done: there is no partner {quoted(scope.partner)}.")
    visit.write(pauses.pause, scope, visit.actor, visit.now, reason)
    return visit.redirect(url("pauses"))


def resume(visit: Visit) -> Response:
    scope = _scope(visit)
    is_there = any(each.scope == scope for each in visit.read(pauses.in_force))
    lifted = is_there and visit.write(pauses.resume, scope, visit.actor, visit.now)
    return visit.acted("resume", int(lifted), 0, url("pauses"))


def _scope(visit: Visit) -> Scope:
    flow = visit.form.get("flow", "")
    if flow not in list(Flow):
        raise HTTPException(400, "Nothing was done: choose sending or forwarding.")
    partner, list_id = visit.form.get("partner"), whole_number(visit.form.get("list", ""))
    return Scope(Flow(flow), partner or None, list_id)


def _partners(visit: Visit) -> list[str]:
    """A list can be sent under a name that the settings do not have."""
    return sorted({*visit.backend.settings.partners, *visit.read(claims.waiting)})
