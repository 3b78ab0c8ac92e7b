"""Usage: what has been sent in a period, for billing."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pswsoap.bulk.sending import results
from pswsoap.errors import SettingsError, quoted
from pswsoap.model.times import OSLO
from pswsoap.operations import filters
from pswsoap.operations.context import Context, InvalidInput
from pswsoap.operations.filters import Filter
from pswsoap.store.maintenance import counting
from pswsoap.store.views import usage
from pswsoap.store.views.metering import Figures as Figures
from pswsoap.store.views.metering import Meter
from pswsoap.store.views.usage import GROUPINGS as GROUPINGS

_CHARGES = ("tariff", "delivered_tariff")


@dataclass(frozen=True)
class UsageReport:
    by: Sequence[str]
    groups: Mapping[tuple[str, ...], Figures]
    """For each combination of values of `by`, in order."""

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.by, *Figures._fields, "delivery_rate")

    @property
    def total(self) -> Figures:
        return Figures.sum(self.groups.values())

    def regrouped(self, by: Sequence[str]) -> "UsageReport":
        """Sum the groups by only some of their values."""
        parts: dict[tuple[str, ...], list[Figures]] = {}
        for values, figures in self.groups.items():
            parts.setdefault(tuple(values[self.by.index(each)] for each in by), []).append(figures)
        return UsageReport(by, {values: Figures.sum(parts[values]) for values in sorted(parts)})

    def records(self) -> Iterator[dict[str, Any]]:
        """Yield the fields that `usage --json` prints."""
        for values, figures in self.groups.items():
            names = {each: value or None for each, value in zip(self.by, values, strict=True)}
            rate = figures.delivery_rate
            yield names | figures._asdict() | {"delivery_rate": rate and round(rate, 4)}

    def as_csv(self, region: str | None) -> bytes:
        """Write the records for a spreadsheet, adding the charges in NOK and the days' zone."""
        more = [*(f"{name}_nok" for name in _CHARGES), *["time_zone"] * ("day" in self.by)]
        records = (
            each | {f"{name}_nok": each[name] / 100 for name in _CHARGES} | {"time_zone": OSLO.key}
            for each in self.records()
        )
        return results.as_csv((*self.columns, *more), records, results.separator(region))


def read_filter(context: Context, typed: Mapping[str, str | None]) -> Filter:
    return filters.read_filter(context, typed, exact_end=True)


def read_groupings(typed: Sequence[str]) -> list[str]:
    """Read what to group by. Each text may name several, with commas between."""
    names = [name.strip() for each in typed for name in each.split(",")] or ["partner"]
    for name in set(names).difference(GROUPINGS):
        raise InvalidInput({"by": f"must be one of {', '.join(GROUPINGS)}, not {quoted(name)}"})
    return list(dict.fromkeys(names))


def report(context: Context, wanted: Filter, by: Sequence[str]) -> UsageReport:
    # A message that was moved to one of the actor's partners may be on another's bill.
    payers = context.actor.partners
    if wanted.partner:
        payers = (wanted.partner,) if context.actor.sees(wanted.partner) else ()
    scope, meter = usage.UsageScope(wanted.since, wanted.until, payers), Meter.of(context.settings)
    try:
        return UsageReport(by, context.database.snapshot(usage.report, scope, by, meter))
    except SettingsError as error:
        raise InvalidInput({"since": str(error)}) from None


def catch_up(context: Context) -> None:
    """Add to the sums what no service has, so that this report and later ones are quick."""
    for _ in counting.steps(context.unscoped, Meter.of(context.settings)):
        pass
