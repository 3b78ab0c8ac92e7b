"""Pausing and resuming."""

from contextlib import suppress

from starlette.exceptions import HTTPException
from starlette.responses import Response

from pswsoap.console.formats import url
from pswsoap.console.request import PageRequest, whole_number
from pswsoap.console.routes import route
from pswsoap.operations import partners, pauses
from pswsoap.operations.context import InvalidInput
from pswsoap.operations.pauses import Flow, Scope


@route("GET", "/pauses")
def show(request: PageRequest, error: InvalidInput | None = None) -> Response:
    names = partners.names(request.context, with_lists=True)
    return request.render_form("pauses.html", error, partners=names)


@route("POST", "/pause")
def pause(request: PageRequest) -> Response:
    scope, reason = _scope(request)._replace(list_id=None), request.form.get("reason", "").strip()
    try:
        result = pauses.pause(request.context, scope, reason)
    except InvalidInput as error:
        return show(request, error)
    if result.changed:
        return request.redirect(url("pauses"))
    return request.notify(
        url("pauses"), f"It is paused already.{' Your reason is kept.' * bool(reason)}"
    )


@route("POST", "/resume")
def resume(request: PageRequest) -> Response:
    since = None
    with suppress(ValueError):
        since = float(request.form.get("since", ""))
    scope = _scope(request)
    result = pauses.resume(request.context, scope, since)
    if result.changed:
        return request.notify(url("pauses"), "The pause is lifted.")
    is_anew = result.held_by is not None and result.held_by.scope == scope
    more = ", and this is a new one. Read it before you resume" if is_anew else ""
    return request.notify(
        url("pauses"), f"That pause had already been lifted{more}.", ok=not is_anew
    )


def _scope(request: PageRequest) -> Scope:
    flow = request.form.get("flow", "")
    if flow not in list(Flow):
        raise HTTPException(400, "Nothing was done: choose sending or forwarding.")
    partner, list_id = request.form.get("partner"), whole_number(request.form.get("list", ""))
    return Scope(Flow(flow), partner or None, list_id)
