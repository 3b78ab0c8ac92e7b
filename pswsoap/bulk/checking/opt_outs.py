"""Reads a file of people to opt out, by the same rules as a list of people to text."""

from dataclasses import dataclass, replace

from pswsoap.bulk.checking import delimiters
from pswsoap.bulk.checking.receivers import Receivers
from pswsoap.bulk.reading import Line, ReadOptions, Table, cells, find_layout, header
from pswsoap.errors import InvalidMessage, UnreadableInput
from pswsoap.store.outbox.opt_outs import EVERY_PARTNER


@dataclass(frozen=True)
class OptOutFile:
    description: str
    numbers: dict[str, list[str]]
    """By partner. Only an export of ours names any."""
    errors: dict[int, str]
    """By row."""
    remarks: list[str]


def read_opt_outs(table: Table, options: ReadOptions, region: str | None) -> OptOutFile:
    if export_header := next(filter(_is_export_header, table.lines[: header.TOP]), None):
        table = replace(table, description=f"{table.description}, an export of opt-outs")
        options, region = replace(options, to_column="number"), None
        if export_header is table.lines[-1]:
            return OptOutFile(table.description, {}, {}, [])
    layout = find_layout(table, options, region)
    for column in filter(layout.has_yes_and_no, layout.consent_columns):
        raise UnreadableInput(
            f"column {layout.label(column)} may say who has opted out: it has "
            f"{layout.values(column)}; choose the rows with --where"
        )
    delimiters.require_separate_rows(table, layout)
    receivers = Receivers(layout, region, options.country_column)
    partners = layout.column("partner") if export_header else None
    people: dict[str, dict[str, None]] = {}
    for row in layout.rows:
        partner = EVERY_PARTNER if partners is None else cells.typed(row.cell(partners))
        try:
            number = receivers.read(row)
            people.setdefault(partner, {})[number] = None
        except InvalidMessage as error:
            layout.flaws[row.number] = error.rule
    numbers = {partner: list(theirs) for partner, theirs in people.items()}
    return OptOutFile(layout.description, numbers, layout.flaws, layout.remarks)


def _is_export_header(line: Line) -> bool:
    """The export may have been edited, so any third column of ours will do."""
    names = set(map(header.fold, line.cells))
    return {"number", "partner"} <= names and not names.isdisjoint(("at", "how", "by"))
