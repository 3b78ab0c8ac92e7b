"""Who has opted out: listing, checking, adding, removing, importing and exporting."""

import re
from typing import Any

from starlette.exceptions import HTTPException
from starlette.responses import Response

from pswsoap.bulk import opt_outs
from pswsoap.bulk.opt_outs import Register
from pswsoap.bulk.reading import files as lists
from pswsoap.bulk.reading.source import Hidden, Reading
from pswsoap.console import files, paging
from pswsoap.console.formats import url
from pswsoap.console.visit import Visit, whole_number
from pswsoap.errors import InvalidMessage, SettingsError, UnreadableInput
from pswsoap.model import numbers
from pswsoap.store.outbox.consent import EVERY_PARTNER

_MOST_PAGES = 10**6


def show(visit: Visit) -> Response:
    partner, typed = visit.query.get("partner"), visit.query.get("number", "").strip()
    if typed:
        entries = _register(visit, partner).check(_read_numbers(visit, typed))
        return _render(visit, partner, entries=entries, typed=typed)
    return _render(visit, partner)


def add(visit: Visit) -> Response:
    partner, people = visit.form.get("partner"), _read_numbers(visit, visit.form.get("numbers", ""))
    new = _register(visit, partner).add(people)
    return visit.acted("opt_out", new, len(people) - new, url("opt-outs", partner=partner))


def remove(visit: Visit) -> Response:
    """From the partner that the page is about, or else from all."""
    partner, typed = visit.form.get("partner"), visit.form.get("number", "")
    done = _register(visit, partner).remove(_read_numbers(visit, typed))
    return visit.acted("opt_in", done, 0, url("opt-outs", partner=partner, number=typed))


def import_(visit: Visit) -> Response:
    partner, column = visit.form.get("partner"), visit.form.get("column", "").strip() or None
    register, region = _register(visit, partner), visit.backend.settings.gateway.region
    reading = Reading(
        to_column=column,
        hidden=Hidden.__members__.get(visit.form.get("hidden", "")),
        country_column=visit.form.get("country_column", "").strip() or None,
    )
    try:
        table = lists.parse(visit.uploads.get("file", b""), reading)
        found = opt_outs.read(table, reading, region)
        new = register.take(found)
    except (UnreadableInput, SettingsError) as error:
        raise HTTPException(400, f"Nothing was imported: {error}.") from None
    return _render(visit, partner, imported=found, new=new)


def export(visit: Visit) -> Response:
    return files.download("opt-outs.csv", _register(visit, visit.query.get("partner")).export())


def _render(visit: Visit, partner: str | None, **values: Any) -> Response:
    register = _register(visit, partner)
    page = min(whole_number(visit.query.get("page", "")) or 0, _MOST_PAGES)
    if "entries" not in values:
        values["entries"] = register.entries(paging.SIZE, page * paging.SIZE)
    count = register.count()
    return visit.render(
        "opt_outs.html",
        **{"typed": "", "imported": None, **values},
        partner=partner or "",
        partners=sorted({*visit.backend.settings.partners, *filter(None, [partner])}),
        every_partner=EVERY_PARTNER,
        caveat=register.caveat,
        count=count,
        page=page,
        has_older=(page + 1) * paging.SIZE < count.listed,
    )


def _register(visit: Visit, partner: str | None) -> Register:
    try:
        return Register(
            visit.backend.database, visit.backend.settings, partner or None, visit.actor
        )
    except SettingsError as error:
        raise HTTPException(400, f"Nothing was done: {error}.") from None


def _read_numbers(visit: Visit, text: str) -> list[str]:
    typed = [each for each in re.split(r"[,;\r\n]", text) if each.strip()] or [""]
    region = visit.backend.settings.gateway.region
    try:
        return list(dict.fromkeys(numbers.receiver(each.strip(), region) for each in typed))
    except InvalidMessage as error:
        raise HTTPException(400, f"Nothing was done: {error.rule}.") from None
