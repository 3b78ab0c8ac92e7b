"""`pswsoap usage`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from pswsoap.cli.common import AsJson, Config, emit, open_context, warn_if_workbook

if TYPE_CHECKING:
    from pswsoap.operations.usage import UsageReport


def usage(
    since: Annotated[
        str | None,
        Option(metavar="T", help="From this date or time; Oslo time, unless it has a zone."),
    ] = None,
    until: Annotated[
        str | None, Option(metavar="T", help="Up to this time, or to the end of this date.")
    ] = None,
    by: Annotated[
        list[str] | None,
        Option(
            metavar="WHAT",
            help="Group by partner (the default), day, country, sender or account; repeatable.",
        ),
    ] = None,
    partner: Annotated[str | None, Option(help="Only for this partner.")] = None,
    csv: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Also write the rows for a spreadsheet.",
            callback=warn_if_workbook,
        ),
    ] = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Count the messages, segments and charges that were sent."""
    from pswsoap.operations import usage

    with open_context(config) as context:
        groupings = usage.read_groupings(by or [])
        wanted = usage.read_filter(context, {"since": since, "until": until, "partner": partner})
        usage.catch_up(context)
        report = usage.report(context, wanted, groupings)
    if csv:
        try:
            csv.write_bytes(report.as_csv(context.settings.gateway.region))
        except OSError as error:
            raise typer.BadParameter(f"{csv}: {error.strerror}", param_hint="--csv") from None
    if as_json:
        emit(({"partner": partner} | each for each in report.records()), True, (), "")
        return
    emit(_for_people(report), False, report.columns, "Nothing was sent.")
    if report.groups:
        print("Tariffs are in øre. Days and times are in Oslo time.", file=sys.stderr)


def _for_people(report: "UsageReport") -> list[dict[str, Any]]:
    rows = [([value or "(none)" for value in name], each) for name, each in report.groups.items()]
    if len(rows) > 1:
        rows.append((["(total)"], report.total))
    return [
        dict(zip(report.by, values, strict=False))
        | figures._asdict()
        | {"delivery_rate": _percent(figures.delivered, figures.delivered + figures.failed)}
        for values, figures in rows
    ]


def _percent(part: int, whole: int) -> str:
    """Write a share, rounded down so that 100% means all."""
    return f"{1000 * part // whole / 10:g}%" if whole else "-"
