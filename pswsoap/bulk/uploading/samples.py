"""Trying a text on the top of a list, without its file."""

from dataclasses import replace

from pswsoap.bulk import checking
from pswsoap.bulk.checking import Mailing, Suspicion, Wording, cleaning
from pswsoap.bulk.checking.receivers import NO_COLUMN
from pswsoap.bulk.checking.template import Template
from pswsoap.bulk.reading import layout
from pswsoap.bulk.reading.cells import Style
from pswsoap.bulk.reading.layout import Layout
from pswsoap.bulk.reading.source import Cell, Line, Reading, Table, Unshowable
from pswsoap.bulk.uploading.orders import Sample
from pswsoap.errors import InvalidMessage, UnreadableInput
from pswsoap.model.text import TextSize, measure, plain_punctuation
from pswsoap.settings import Settings

ROWS = 5
MOST_COLUMNS = 200
_MOST_CHARACTERS = 6000
_MOST_IN_HEADING = 200


def take(table: Table, to_column: str | None, region: str | None) -> Sample:
    """If the numbers' column is in doubt, there are still headings to choose it from."""
    try:
        found = layout.find(table, to_column)
    except UnreadableInput:
        found = replace(layout.find(table, "1"), to=-1)
    style, headings = Style.of(region), found.headings[:MOST_COLUMNS]
    rows = [[_shown(row.cell(n), style) for n in range(len(headings))] for row in found.rows[:ROWS]]
    while sum(len(cell) for row in rows for cell in row) > _MOST_CHARACTERS:
        rows.pop()
    return Sample([each[:_MOST_IN_HEADING] for each in headings], rows, found.to)


def names(sample: Sample) -> list[str]:
    """For each column, what a text or a choice can call it by."""
    found = _layout(sample)
    unique = {n for n, name in enumerate(found.names) if name and found.names.count(name) == 1}
    return [
        heading if column in unique and not set(heading) & set("{}") else layout.letter(column)
        for column, heading in enumerate(sample.headings)
    ]


def preview(sample: Sample, wording: Wording, settings: Settings) -> tuple[str, TextSize]:
    """What the first row that fills in the text would get, whatever its number."""
    gateway = settings.gateway
    text = _first_text(sample, wording.text, Style.of(gateway.region))
    text = plain_punctuation(text) if wording.plain_punctuation else text
    if Suspicion.INVISIBLES not in wording.as_written:
        text, _ = cleaning.clean(text)
    return text, measure(text, extension=gateway.gsm_extension, part_size=gateway.part_size)


def message(sample: Sample, phone: str, wording: Wording, settings: Settings) -> Mailing:
    """A list of one row: to `phone`, what the first row that fills in the text would get."""
    text = _first_text(sample, wording.text, Style.of(settings.gateway.region))
    table = Table([Line(1, ["Phone", "Text"]), Line(2, [phone, text])], "a sample")
    reading = Reading(to_column="Phone", country_column=NO_COLUMN)
    return checking.check(table, reading, replace(wording, text=None), settings)


def _first_text(sample: Sample, text: str | None, style: Style) -> str:
    found = _layout(sample)
    template, flaw = Template.parse(text, found, style), "the first row is too long to show"
    for row in found.rows:
        try:
            return template.fill(row)
        except InvalidMessage as error:
            flaw = f"in the first rows, {error.rule}"
    raise UnreadableInput(flaw)


def _layout(sample: Sample) -> Layout:
    header = Line(0, list(sample.headings)) if any(sample.headings) else None
    rows = [Line(number, list(row)) for number, row in enumerate(sample.rows, 1)]
    return Layout(header, sample.headings, rows, sample.to)


def _shown(cell: Cell, style: Style) -> str:
    try:
        return style.show(cell)
    except Unshowable:
        return ""
