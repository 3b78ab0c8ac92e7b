"""Moving or closing the work that a former partner has left behind."""

from starlette.responses import Response

from pswsoap.console.formats import url
from pswsoap.console.request import PageRequest
from pswsoap.console.routes import route
from pswsoap.errors import SettingsError
from pswsoap.operations import partners
from pswsoap.operations.context import InvalidInput, NotFound
from pswsoap.rules import summarise


@route("GET", "/partners", all_partners=True, confirms=True)
def show(request: PageRequest, error: InvalidInput | None = None) -> Response:
    context = request.context
    known = sorted(context.settings.partners)
    return request.render_form(
        "partners.html", error, orphans=partners.find_orphans(context), known=known
    )


@route("POST", "/partners/move", all_partners=True)
def move(request: PageRequest) -> Response:
    try:
        result = partners.move(
            request.context, request.form.get("old", ""), request.form.get("new", "")
        )
    except SettingsError as error:
        return show(request, InvalidInput({"new": str(error)}))
    words = f"The partner's work was moved{', but not all of it' * bool(result.refused)}."
    return request.notify(
        url(), " ".join([words, *summarise(result.refused)]), ok=not result.refused
    )


@route("GET", "/partners/close", all_partners=True, confirms=True)
def confirm_close(request: PageRequest) -> Response:
    old = request.query.get("old")
    found = next(
        (each for each in partners.find_orphans(request.context) if each.partner == old), None
    )
    if found is None:
        raise NotFound("this partner has no work to close")
    return request.confirm(
        f"Close {found.partner} for good?",
        f"{found.summary}. Its unfinished messages and lists will be cancelled, and its events "
        "will not be forwarded. This cannot be undone.",
        ("Close for good", url("partners", "close"), {"old": found.partner}),
        back=url("partners"),
    )


@route("POST", "/partners/close", all_partners=True)
def close(request: PageRequest) -> Response:
    partners.close(request.context, request.form.get("old", ""))
    return request.notify(url(), "The partner's work was closed.")
