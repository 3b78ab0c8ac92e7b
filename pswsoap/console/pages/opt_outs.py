"""Who has opted out: listing, checking, adding, removing, importing and exporting."""

import re
from typing import Any

from starlette.responses import Response

from pswsoap.console import files, list_form
from pswsoap.console.formats import phone, url
from pswsoap.console.routes import route
from pswsoap.console.searching import PAGE_SIZE
from pswsoap.console.visit import Visit, whole_number
from pswsoap.errors import SettingsError, UnreadableInput
from pswsoap.operations import opt_outs, partners
from pswsoap.operations.context import InvalidInput
from pswsoap.stamps import counted

_MOST_PAGES = 10**6


@route("GET", "/opt-outs")
def show(visit: Visit) -> Response:
    partner, typed = _partner(visit), visit.query.get("number", "").strip()
    if not typed:
        return _render(visit, partner)
    try:
        people = _read_numbers(visit, typed)
    except InvalidInput as error:
        return _render(visit, partner, InvalidInput({"number": str(error)}), entries=[])
    return _render(visit, partner, entries=opt_outs.check(visit.context, partner, people))


@route("POST", "/opt-outs/add")
def add(visit: Visit) -> Response:
    partner = _partner(visit)
    visit.context.require_operator(partner)
    try:
        people = _read_numbers(visit, visit.form.get("numbers", ""))
    except InvalidInput as error:
        return _render(visit, partner, error)
    new = opt_outs.add(visit.context, partner, people)
    known = len(people) - new
    more = f" {known:,} {'was' if known == 1 else 'were'} already there." if known else ""
    return visit.notify(url("opt-outs", partner=partner), f"{counted(new, 'opt-out')} added.{more}")


@route("GET", "/opt-outs/remove", all_partners=True, confirms=True)
def confirm_remove(visit: Visit) -> Response:
    (number, *_) = _read_numbers(visit, visit.query.get("number", ""))
    return visit.confirm(
        f"Remove the opt-outs of {phone(number)}?",
        "Every partner and every list can then text this person again. If they sent STOP, do this "
        "only when they have asked for it.",
        ("Remove for all", url("opt-outs", "remove"), {"number": f"+{number}"}),
        back=url("opt-outs", number=f"+{number}"),
    )


@route("POST", "/opt-outs/remove")
def remove(visit: Visit) -> Response:
    partner, typed = _partner(visit), visit.form.get("number", "")
    visit.context.require_operator(partner)
    done = opt_outs.remove(visit.context, partner, _read_numbers(visit, typed))
    words = "The opt-out was removed." if done else "There is no opt-out left to remove."
    return visit.notify(url("opt-outs", partner=partner, number=typed), words)


@route("POST", "/opt-outs/import")
def import_(visit: Visit) -> Response:
    context, partner = visit.context, _partner(visit)
    context.require_operator(partner)
    try:
        options = list_form.read_options(visit.form)
        region = list_form.with_region(context, visit.form).settings.gateway.region
        found = opt_outs.read_file(visit.uploads.get("file", b""), options, region)
        new = opt_outs.import_file(context, partner, found)
    except (UnreadableInput, SettingsError) as error:
        words = f"Nothing was imported: {list_form.reworded(str(error))}. Choose the file again"
        return _render(visit, partner, InvalidInput({"file": words}))
    return _render(visit, partner, imported=found, new=new)


@route("GET", "/opt-outs/export")
def export(visit: Visit) -> Response:
    return files.download("opt-outs.csv", opt_outs.export(visit.context, _partner(visit)))


def _render(
    visit: Visit, partner: str | None, error: InvalidInput | None = None, **values: Any
) -> Response:
    context = visit.context
    page = min(whole_number(visit.query.get("page", "")) or 0, _MOST_PAGES)
    if "entries" not in values:
        values["entries"] = opt_outs.search(context, partner, PAGE_SIZE, page * PAGE_SIZE)
    count = opt_outs.count(context, partner)
    return visit.render_form(
        "opt_outs.html",
        error,
        **{"imported": None, **values},
        partner=partner or "",
        partners=partners.names(context),
        every_partner=opt_outs.EVERY_PARTNER,
        caveat=opt_outs.caveat(context, partner),
        region=context.settings.gateway.region or "",
        count=count,
        page=page,
        has_older=(page + 1) * PAGE_SIZE < count.listed,
    )


def _partner(visit: Visit) -> str | None:
    return (visit.form or visit.query).get("partner") or None


def _read_numbers(visit: Visit, text: str) -> list[str]:
    typed = [each for each in re.split(r"[,;\r\n]", text) if each.strip()] or [""]
    return opt_outs.read_numbers(visit.context.settings, typed)
