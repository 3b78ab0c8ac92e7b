"""Pausing and resuming."""

from contextlib import suppress

from starlette.exceptions import HTTPException
from starlette.responses import Response

from pswsoap.console.formats import url
from pswsoap.console.routes import route
from pswsoap.console.visit import Visit, whole_number
from pswsoap.operations import partners, pauses
from pswsoap.operations.context import InvalidInput
from pswsoap.operations.pauses import Flow, Scope


@route("GET", "/pauses")
def show(visit: Visit, error: InvalidInput | None = None) -> Response:
    names = partners.names(visit.context, with_lists=True)
    return visit.render_form("pauses.html", error, partners=names)


@route("POST", "/pause")
def pause(visit: Visit) -> Response:
    scope, reason = _scope(visit)._replace(list_id=None), visit.form.get("reason", "").strip()
    try:
        result = pauses.pause(visit.context, scope, reason)
    except InvalidInput as error:
        return show(visit, error)
    if result.changed:
        return visit.redirect(url("pauses"))
    return visit.notify(
        url("pauses"), f"It is paused already.{' Your reason is kept.' * bool(reason)}"
    )


@route("POST", "/resume")
def resume(visit: Visit) -> Response:
    since = None
    with suppress(ValueError):
        since = float(visit.form.get("since", ""))
    scope = _scope(visit)
    result = pauses.resume(visit.context, scope, since)
    if result.changed:
        return visit.notify(url("pauses"), "The pause is lifted.")
    is_anew = result.held_by is not None and result.held_by.scope == scope
    more = ", and this is a new one. Read it before you resume" if is_anew else ""
    return visit.notify(url("pauses"), f"That pause had already been lifted{more}.", ok=not is_anew)


def _scope(visit: Visit) -> Scope:
    flow = visit.form.get("flow", "")
    if flow not in list(Flow):
        raise HTTPException(400, "Nothing was done: choose sending or forwarding.")
    partner, list_id = visit.form.get("partner"), whole_number(visit.form.get("list", ""))
    return Scope(Flow(flow), partner or None, list_id)
