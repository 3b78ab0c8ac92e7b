"""Who has opted out: listing, checking, adding, removing, importing and exporting."""

import re
from typing import Any

from starlette.responses import Response

from pswsoap.console import files, list_form
from pswsoap.console.formats import phone, url
from pswsoap.console.request import PageRequest, whole_number
from pswsoap.console.routes import route
from pswsoap.console.search import PAGE_SIZE
from pswsoap.errors import SettingsError, UnreadableInput
from pswsoap.formatting import counted
from pswsoap.operations import opt_outs, partners
from pswsoap.operations.context import InvalidInput

_MOST_PAGES = 10**6


@route("GET", "/opt-outs")
def show(request: PageRequest) -> Response:
    partner, typed = _partner(request), request.query.get("number", "").strip()
    if not typed:
        return _render(request, partner)
    try:
        people = _read_numbers(request, typed)
    except InvalidInput as error:
        return _render(request, partner, InvalidInput({"number": str(error)}), entries=[])
    return _render(request, partner, entries=opt_outs.check(request.context, partner, people))


@route("POST", "/opt-outs/add")
def add(request: PageRequest) -> Response:
    partner = _partner(request)
    request.context.require_operator(partner)
    try:
        people = _read_numbers(request, request.form.get("numbers", ""))
    except InvalidInput as error:
        return _render(request, partner, error)
    new = opt_outs.add(request.context, partner, people)
    known = len(people) - new
    more = f" {known:,} {'was' if known == 1 else 'were'} already there." if known else ""
    return request.notify(
        url("opt-outs", partner=partner), f"{counted(new, 'opt-out')} added.{more}"
    )


@route("GET", "/opt-outs/remove", all_partners=True, confirms=True)
def confirm_remove(request: PageRequest) -> Response:
    (number, *_) = _read_numbers(request, request.query.get("number", ""))
    return request.confirm(
        f"Remove the opt-outs of {phone(number)}?",
        "Every partner and every list can then text this person again. If they sent STOP, do this "
        "only when they have asked for it.",
        ("Remove for all", url("opt-outs", "remove"), {"number": f"+{number}"}),
        back=url("opt-outs", number=f"+{number}"),
    )


@route("POST", "/opt-outs/remove")
def remove(request: PageRequest) -> Response:
    partner, typed = _partner(request), request.form.get("number", "")
    request.context.require_operator(partner)
    done = opt_outs.remove(request.context, partner, _read_numbers(request, typed))
    words = "The opt-out was removed." if done else "There is no opt-out left to remove."
    return request.notify(url("opt-outs", partner=partner, number=typed), words)


@route("POST", "/opt-outs/import")
def import_(request: PageRequest) -> Response:
    context, partner = request.context, _partner(request)
    context.require_operator(partner)
    try:
        options = list_form.read_options(request.form)
        region = list_form.with_region(context, request.form).settings.gateway.region
        found = opt_outs.read_file(request.uploads.get("file", b""), options, region)
        new = opt_outs.import_file(context, partner, found)
    except (UnreadableInput, SettingsError) as error:
        words = f"Nothing was imported: {list_form.reworded(str(error))}. Choose the file again"
        return _render(request, partner, InvalidInput({"file": words}))
    return _render(request, partner, imported=found, new=new, reworded=list_form.reworded)


@route("GET", "/opt-outs/export")
def export(request: PageRequest) -> Response:
    return files.download("opt-outs.csv", opt_outs.export(request.context, _partner(request)))


def _render(
    request: PageRequest, partner: str | None, error: InvalidInput | None = None, **values: Any
) -> Response:
    context = request.context
    page = min(whole_number(request.query.get("page", "")) or 0, _MOST_PAGES)
    if "entries" not in values:
        values["entries"] = opt_outs.search(context, partner, PAGE_SIZE, page * PAGE_SIZE)
    count = opt_outs.count(context, partner)
    return request.render_form(
        "opt_outs.html",
        error,
        **{"imported": None, **values},
        partner=partner or "",
        partners=partners.names(context),
        every_partner=opt_outs.EVERY_PARTNER,
        caveat=opt_outs.caveat(context, partner),
        region=list_form.usual_region(context),
        count=count,
        page=page,
        has_older=(page + 1) * PAGE_SIZE < count.listed,
    )


def _partner(request: PageRequest) -> str | None:
    return (request.form or request.query).get("partner") or None


def _read_numbers(request: PageRequest, text: str) -> list[str]:
    typed = [each for each in re.split(r"[,;\r\n]", text) if each.strip()] or [""]
    return opt_outs.read_numbers(request.context.settings, typed)
