"""Moving or closing the work that a former partner has left behind."""

from starlette.responses import Response

from pswsoap.console.formats import url
from pswsoap.console.routes import route
from pswsoap.console.visit import Visit
from pswsoap.errors import SettingsError
from pswsoap.operations import partners
from pswsoap.operations.context import InvalidInput, NotFound
from pswsoap.rules import summarise


@route("GET", "/partners", all_partners=True, confirms=True)
def show(visit: Visit, error: InvalidInput | None = None) -> Response:
    context = visit.context
    known = sorted(context.settings.partners)
    return visit.render_form("partners.html", error, orphans=partners.orphans(context), known=known)


@route("POST", "/partners/move", all_partners=True)
def move(visit: Visit) -> Response:
    try:
        result = partners.move(visit.context, visit.form.get("old", ""), visit.form.get("new", ""))
    except SettingsError as error:
        return show(visit, InvalidInput({"new": str(error)}))
    words = f"The partner's work was moved{', but not all of it' * bool(result.refused)}."
    return visit.notify(url(), " ".join([words, *summarise(result.refused)]), ok=not result.refused)


@route("GET", "/partners/close", all_partners=True, confirms=True)
def confirm_close(visit: Visit) -> Response:
    old = visit.query.get("old")
    found = next((each for each in partners.orphans(visit.context) if each.partner == old), None)
    if found is None:
        raise NotFound("this partner has no work to close")
    return visit.confirm(
        f"Close {found.partner} for good?",
        f"{found.summary}. Its unfinished messages and lists will be cancelled, and its events "
        "will not be forwarded. This cannot be undone.",
        ("Close for good", url("partners", "close"), {"old": found.partner}),
        back=url("partners"),
    )


@route("POST", "/partners/close", all_partners=True)
def close(visit: Visit) -> Response:
    partners.close(visit.context, visit.form.get("old", ""))
    return visit.notify(url(), "The partner's work was closed.")
