"""`pswsoap usage`."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from pswsoap.cli.common import AsJson, Config, emit, open_store
from pswsoap.cli.selecting import period

if TYPE_CHECKING:
    from pswsoap.store.views.usage import Groups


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
            help="Group by partner (the default), day, country or sender; repeatable.",
        ),
    ] = None,
    partner: Annotated[str | None, Option(help="Only for this partner.")] = None,
    csv: Annotated[
        Path | None, Option(metavar="FILE", help="Also write the rows for a spreadsheet.")
    ] = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Count the messages, parts and charges that were sent."""
    from pswsoap.store.upkeep import counting
    from pswsoap.store.views import usage as view
    from pswsoap.store.views.metering import Meter

    names = _groupings(by or ["partner"], view.GROUPINGS)
    scope = view.Scope(*period(since, until), [partner] if partner else None)
    with open_store(config) as (settings, database):
        meter = Meter.of(settings)
        for _ in counting.steps(database, meter):
            pass
        groups = database.snapshot(view.report, scope, names, meter)
    columns = (*names, *view.FIGURES)
    if csv:
        _export(csv, columns, view.records(groups, names), settings.gateway.region)
    if as_json:
        emit(({"partner": partner} | each for each in view.records(groups, names)), True, (), "")
    else:
        emit(_for_people(groups, names), False, columns, "Nothing was sent.")


def _groupings(given: list[str], known: Sequence[str]) -> list[str]:
    names = [name.strip() for each in given for name in each.split(",")]
    if not set(names) <= set(known):
        raise typer.BadParameter(f"must be one of {', '.join(known)}", param_hint="--by")
    return list(dict.fromkeys(names))


def _export(
    path: Path, columns: Sequence[str], records: Iterable[dict[str, Any]], region: str | None
) -> None:
    from pswsoap.bulk.sending import results

    try:
        path.write_bytes(results.as_csv(columns, records, results.separator(region)))
    except OSError as error:
        raise typer.BadParameter(f"{path}: {error.strerror}", param_hint="--csv") from None


def _for_people(groups: "Groups", names: Sequence[str]) -> list[dict[str, Any]]:
    from pswsoap.store.views.metering import Figures

    rows = [([value or "(none)" for value in name], figures) for name, figures in groups.items()]
    if len(rows) > 1:
        rows.append((["(total)"], Figures.sum(groups.values())))
    return [
        dict(zip(names, values, strict=False))
        | figures._asdict()
        | {"delivery_rate": _percent(figures.delivered, figures.delivered + figures.failed)}
        for values, figures in rows
    ]


def _percent(part: int, whole: int) -> str:
    """Rounded down, so that 100% means all."""
    return f"{1000 * part // whole / 10:g}%" if whole else "-"
