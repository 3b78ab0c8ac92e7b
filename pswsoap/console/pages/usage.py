"""What has been sent, and by whom?"""

from collections.abc import Sequence
from datetime import date, datetime, timedelta
from typing import Any
from urllib.parse import urlencode

from starlette.exceptions import HTTPException
from starlette.responses import Response

from pswsoap.bulk.sending import results
from pswsoap.console import files
from pswsoap.console.chart import UsageChart
from pswsoap.console.filters import Filters, for_usage
from pswsoap.console.formats import url
from pswsoap.console.pages.overview import partner_names
from pswsoap.console.visit import Visit
from pswsoap.errors import SettingsError
from pswsoap.model.times import OSLO
from pswsoap.store.views import usage
from pswsoap.store.views.metering import Figures, Meter

_MOST_ROWS = 500


def show(visit: Visit) -> Response:
    by, filters = _grouping(visit), _filters(visit)
    groups = {} if filters.flaws else _report(visit, filters, ["day", by])
    return visit.render(
        "usage.html",
        400 if filters.flaws else 200,
        by=by,
        groupings=usage.GROUPINGS,
        filters=filters,
        periods=_periods(_day(visit.now)),
        partners=partner_names(visit),
        rows=list(usage.regroup(groups, slice(1, 2)).items()),
        download=url("usage.csv") + "?" + urlencode({"by": by, "since": "", **filters.typed}),
        most_rows=_MOST_ROWS,
        total=Figures.sum(groups.values()),
        chart=_chart(groups) if groups else None,
    )


def download(visit: Visit) -> Response:
    by, filters = _grouping(visit), _filters(visit)
    for name, flaw in filters.flaws.items():
        raise HTTPException(400, f"{name}: {flaw}.")
    records = usage.records(_report(visit, filters, [by]), [by])
    separator = results.separator(visit.backend.settings.gateway.region)
    data = results.as_csv((by, *usage.FIGURES), records, separator)
    return files.download(f"usage-by-{by}.csv", data)


def _grouping(visit: Visit) -> str:
    by = visit.query.get("by") or "partner"
    if by not in usage.GROUPINGS:
        raise HTTPException(400, f"Usage is shown by one of {', '.join(usage.GROUPINGS)}.")
    return by


def _filters(visit: Visit) -> Filters:
    """It opens on this month. A form that was sent with no times asks for all of them."""
    has_period = "since" in visit.query or "until" in visit.query
    period = {} if has_period else _periods(_day(visit.now))["This month"]
    return for_usage({**period, **visit.query})


def _report(visit: Visit, filters: Filters, by: Sequence[str]) -> usage.Groups:
    search, backend = filters.search, visit.backend
    # A message that was moved to one of the user's partners may be on another's bill.
    partners = visit.user.partners
    if search.partner:
        partners = (search.partner,) if visit.user.sees(search.partner) else ()
    scope = usage.Scope(search.since, search.until, partners)
    try:
        return backend.database.snapshot(usage.report, scope, by, Meter.of(backend.settings))
    except SettingsError as error:
        raise HTTPException(400, f"The {error}.") from None


def _chart(groups: usage.Groups) -> UsageChart:
    """At least a week wide, so that a single day is a bar and not a wall."""
    by_day = usage.regroup(groups, slice(1))
    days = {date.fromisoformat(day): figures for (day,), figures in by_day.items()}
    return UsageChart(days, min(days), max(*days, min(days) + timedelta(days=6)))


def _periods(today: date) -> dict[str, dict[str, Any]]:
    month = today.replace(day=1)
    before = month - timedelta(days=1)
    spans = {
        "This month": (month, today),
        "Last month": (before.replace(day=1), before),
        "This year": (month.replace(month=1), today),
    }
    return {
        name: {"since": str(first), "until": str(last)} for name, (first, last) in spans.items()
    }


def _day(time: float) -> date:
    return datetime.fromtimestamp(time, OSLO).date()
