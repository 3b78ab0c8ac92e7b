"""Trying a text on the first rows of a list, without its file."""

from dataclasses import replace
from typing import NamedTuple

from pswsoap.bulk import checking
from pswsoap.bulk.checking import Mailing, MessageOptions, Suspicion, invisibles
from pswsoap.bulk.checking.receivers import NO_COLUMN
from pswsoap.bulk.checking.template import Template
from pswsoap.bulk.reading import (
    Cell,
    CellFormatter,
    Hidden,
    Layout,
    Line,
    ReadOptions,
    Table,
    Unshowable,
    column_letter,
    find_layout,
)
from pswsoap.errors import InvalidMessage, UnreadableInput
from pswsoap.model.text import TextSize, measure, plain_punctuation
from pswsoap.settings import Settings

ROWS = 5
MOST_COLUMNS = 200
_MOST_CHARACTERS = 6000
_LONGEST_HEADING = 200


class Sample(NamedTuple):
    """The first rows of a list, as their cells are shown."""

    headings: list[str]
    rows: list[list[str]]
    to: int
    """The column with the phone numbers, or -1 if that is not settled."""

    @property
    def layout(self) -> Layout:
        header = Line(0, list(self.headings)) if any(self.headings) else None
        rows = [Line(number, list(row)) for number, row in enumerate(self.rows, 1)]
        return Layout(header, self.headings, rows, self.to)

    @property
    def columns(self) -> list[str]:
        """What a template or an option can call each column: its heading, or else its letter."""
        names = self.layout.names
        unique = {n for n, name in enumerate(names) if name and names.count(name) == 1}
        return [
            heading if column in unique and not set(heading) & set("{}") else column_letter(column)
            for column, heading in enumerate(self.headings)
        ]


def take(table: Table, options: ReadOptions, region: str | None) -> Sample:
    """Take a sample, also of a table that raises a question, since that may be about a column."""
    try:
        found = find_layout(table, options, region)
    except UnreadableInput:
        whole = ReadOptions(to_column="1", hidden=Hidden.INCLUDE)
        found = replace(find_layout(table, whole, region), to=-1)
    style, headings = CellFormatter.of(region), found.headings[:MOST_COLUMNS]
    rows = [[_shown(row.cell(n), style) for n in range(len(headings))] for row in found.rows[:ROWS]]
    while sum(len(cell) for row in rows for cell in row) > _MOST_CHARACTERS:
        rows.pop()
    return Sample([each[:_LONGEST_HEADING] for each in headings], rows, found.to)


def preview(sample: Sample, options: MessageOptions, settings: Settings) -> tuple[str, TextSize]:
    """Return the text of the first row that fills in the template, and its size."""
    account = settings.first_account(options.partner)
    text = _first_text(sample, options.text, settings.gateway.region)
    text = plain_punctuation(text) if options.plain_punctuation else text
    if Suspicion.INVISIBLES not in options.as_written:
        text, _ = invisibles.clean(text)
    return text, measure(text, extension=account.gsm_extension, part_size=account.part_size)


def test_list(sample: Sample, phone: str, options: MessageOptions, settings: Settings) -> Mailing:
    """Return a list of one row, which sends that same text to `phone`."""
    text = _first_text(sample, options.text, settings.gateway.region)
    table = Table([Line(1, ["Phone", "Text"]), Line(2, [phone, text])], "a sample")
    columns = ReadOptions(to_column="Phone", country_column=NO_COLUMN)
    return checking.check(table, columns, replace(options, text=None), settings)


def _first_text(sample: Sample, text: str | None, region: str | None) -> str:
    template = Template.parse(text, sample.layout, CellFormatter.of(region))
    flaw = "the first row is too long to show"
    for row in template.layout.rows:
        try:
            return template.fill(row)
        except InvalidMessage as error:
            flaw = f"in the first rows, {error.rule}"
    raise UnreadableInput(flaw)


def _shown(cell: Cell, style: CellFormatter) -> str:
    try:
        return style.show(cell)
    except Unshowable:
        return ""
