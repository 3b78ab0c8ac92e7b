"""Making lists, and reading them as the command does."""

import io
from pathlib import Path

import openpyxl

from pswsoap.bulk import checking
from pswsoap.bulk.reading import ReadOptions, read_table
from pswsoap.settings import Settings

SAMPLES = Path(__file__).parent / "samples"


def check(data, text=None, *, region=None, settings=None, wording=None, **reading):
    data = data.encode() if isinstance(data, str) else data
    settings = settings or Settings(gateway={"region": region})
    wording = checking.MessageOptions(text, **wording or {})
    table = read_table(data, ReadOptions(**reading), settings.gateway.region)
    return checking.check(table, ReadOptions(**reading), wording, settings)


def messages(*arguments, **options):
    mailing = check(*arguments, **options)
    assert [(row.number, row.error) for row in mailing.bad] == []
    return [(row.message.to, row.message.text) for row in mailing.sendable]


def errors(*arguments, **options):
    return {row.number: row.error for row in check(*arguments, **options).bad}


def workbook(*rows, **sheets):
    """An .xlsx file. A cell given as a pair has a number format."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, lines in (sheets or {"Ark1": rows}).items():
        sheet = book.create_sheet(name)
        for number, line in enumerate(lines, 1):
            for column, value in enumerate(line, 1):
                cell = sheet.cell(number, column)
                if isinstance(value, tuple):
                    value, cell.number_format = value
                cell.value = value
    return saved(book)


def saved(book):
    book.save(file := io.BytesIO())
    return file.getvalue()


def people(count, start=0):
    return [str(4790000001 + n) for n in range(start, start + count)]


def write_list(numbers, path="list.csv"):
    Path(path).write_text("mobil;navn\n" + "".join(f"{n};P{n[-4:]}\n" for n in numbers), "utf-8")
