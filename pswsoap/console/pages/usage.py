"""What has been sent in a period, and by whom."""

from datetime import date, datetime, timedelta
from functools import partial
from typing import Any
from urllib.parse import urlencode

from starlette.responses import Response

from pswsoap.console import files
from pswsoap.console.chart import UsageChart
from pswsoap.console.formats import url
from pswsoap.console.request import PageRequest
from pswsoap.console.routes import route
from pswsoap.console.search import SearchForm, typed_in
from pswsoap.model.times import OSLO
from pswsoap.operations import partners, usage
from pswsoap.operations.context import InvalidInput
from pswsoap.operations.usage import UsageReport

_MOST_ROWS = 500


@route("GET", "/usage")
def show(request: PageRequest) -> Response:
    context, by = request.context, _groupings(request)
    form = SearchForm.read(_typed(request), partial(usage.read_filter, context))
    with_days = list(dict.fromkeys(["day", *by]))
    report = UsageReport(with_days, {})
    try:
        report = report if form.errors else usage.report(context, form.filter, with_days)
    except InvalidInput as error:
        form = SearchForm(form.typed, form.filter, error.errors)
    chosen = ",".join(by)
    offered = [each for each in usage.GROUPINGS if each != "account" or context.settings.accounts]
    return request.render(
        "usage.html",
        form.status,
        by=chosen,
        groupings=dict.fromkeys([*offered, "partner,day", chosen]),
        filters=form,
        periods=_periods(request),
        partners=partners.names(context),
        report=report.regrouped(by),
        download=url("usage.csv") + "?" + urlencode({"by": chosen, "since": "", **form.typed}),
        most_rows=_MOST_ROWS,
        chart=_chart(report) if report.groups else None,
    )


@route("GET", "/usage.csv")
def download(request: PageRequest) -> Response:
    context, by = request.context, _groupings(request)
    report = usage.report(context, usage.read_filter(context, _typed(request)), by)
    data = report.as_csv(context.settings.gateway.region)
    return files.download(f"usage-by-{'-'.join(by)}.csv", data)


def _groupings(request: PageRequest) -> list[str]:
    return usage.read_groupings(list(filter(None, request.query.getlist("by"))))


def _typed(request: PageRequest) -> dict[str, str]:
    """Return the filter's fields. The page opens on this month; empty times ask for all."""
    has_period = "since" in request.query or "until" in request.query
    period = {} if has_period else _periods(request)["This month"]
    return period | typed_in(request.query, ("partner", "since", "until"))


def _chart(report: UsageReport) -> UsageChart:
    """Chart at least a week, so that a single day's bar does not fill the whole width."""
    by_day = report.regrouped(["day"]).groups
    days = {date.fromisoformat(day): figures for (day,), figures in by_day.items()}
    return UsageChart(days, min(days), max(*days, min(days) + timedelta(days=6)))


def _periods(request: PageRequest) -> dict[str, dict[str, Any]]:
    today = datetime.fromtimestamp(request.now, OSLO).date()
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
