import io
import zipfile
from datetime import date, datetime, time, timedelta
from pathlib import Path

import openpyxl
import pytest

from pswsoap.bulk.reading import table
from pswsoap.errors import LimitExceeded, UnreadableInput
from tests.bulk.books import zipped
from tests.bulk.lists import SAMPLES, check, errors, messages, saved, workbook

SHORT_DATE = date(2027, 5, 17), "mm-dd-yy"  # openpyxl's name for the built-in format


@pytest.mark.parametrize("kind", ["xlsx", "xls", "ods"])
def test_a_workbook_is_the_same_list_as_its_csv(kind):
    rows = [[], [None, "Medlemmer"], [None, "Mobil", "Navn", "Dag"], []]
    rows += [[None, 4790000001, "Bjørn", SHORT_DATE], [None, "900 00 002", "Åse", 1.5]]
    data = workbook(*rows) if kind == "xlsx" else (SAMPLES / f"members.{kind}").read_bytes()
    text = "mobil;navn;dag\n4790000001;Bjørn;17.05.2027\n4790000002;Åse;1,5\n"
    book, plain = (check(each, "{navn} {dag}", region="NO") for each in (data, text))
    assert [(row.number, row.text) for row in book.rows] == [
        (5, "Bjørn 17.05.2027"),
        (6, "Åse 1,5"),
    ]
    assert book.fingerprint == plain.fingerprint
    assert "header in row 3" in book.description


def test_cells_are_sent_as_the_sheet_shows_them():
    shown = {
        (199.5, "0.00"): "199,50",
        (1234.5, '"kr"\\ #,##0.00'): "kr 1 234,50",
        (-1234.5, "#,##0.00\\ [$kr-414];[Red]\\-#,##0.00"): "-1 234,50",
        (150, "0000"): "0150",
        (0.255, "0.0\\ %"): "25,5 %",
        (2.5, "0"): "3",
        (2.50, "0.0#"): "2,5",
        0.1 + 0.2: "0,3",
        12: "12",
        123456789012: "123456789012",
        datetime(2027, 5, 17, 8, 30): "2027-05-17 8:30:00",  # noqa: DTZ001
        time(8, 5): "08:05:00",
        timedelta(hours=26, seconds=5): "26:00:05",
        "To\r\nlinjer": "To\nlinjer",
    }
    rows = [[(4790000001 + n, "#,##0.00"), cell] for n, cell in enumerate(shown)]
    found = messages(workbook(["mobil", "tekst"], *rows), region="NO")
    assert found == [(str(4790000001 + n), text) for n, text in enumerate(shown.values())]


def test_a_date_or_a_fraction_is_no_phone_number():
    data = workbook(["mobil"], [date(2027, 5, 17)], [479000000.1], [4790000001])
    assert list(errors(data, "Hei", region="NO")) == [2, 3]


def test_the_one_visible_sheet_with_numbers_is_the_list():
    book = openpyxl.load_workbook(
        io.BytesIO(workbook(Om=[["Les meg"]], Gammel=[[4790000009]], Ny=[[4790000001]], Tom=[]))
    )
    book["Gammel"].sheet_state = "hidden"
    assert messages(saved(book), "Hei") == [("4790000001", "Hei")]


def test_two_sheets_with_numbers_are_named_along_with_the_option():
    data = workbook(Mai=[[4790000001]], Juni=[[4790000002]])
    with pytest.raises(UnreadableInput, match=r"'Mai' and 'Juni' could each .* --sheet"):
        check(data, "Hei")
    with pytest.raises(UnreadableInput, match="no sheet 'Juli'; the sheets are 'Mai', 'Juni'"):
        check(data, "Hei", sheet="Juli")
    assert messages(data, "Hei", sheet="juni") == [("4790000002", "Hei")]


def test_a_module_in_the_current_folder_is_not_imported():
    Path("pickle.py").write_text("raise SystemExit(1)")
    assert messages(workbook([4790000001]), "Hei") == [("4790000001", "Hei")]


@pytest.mark.parametrize("corner", ["XFD1048576", "ZZ99999"])
def test_a_small_file_with_a_vast_sheet_is_refused(corner):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active[corner] = 4790000001
    with pytest.raises(LimitExceeded, match="10,000,000 cells; delete any stray"):
        check(saved(book), "Hei")


def test_a_zip_bomb_is_refused_unopened():
    file = io.BytesIO(workbook([4790000001]))
    with (
        zipfile.ZipFile(file, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/worksheets/sheet2.xml", "w") as part,
    ):
        for _ in range(table.MOST_UNPACKED // 2**20):
            part.write(bytes(2**20))
    with pytest.raises(LimitExceeded, match="256 MiB when unpacked"):
        check(file.getvalue(), "Hei")


@pytest.mark.parametrize(
    "make",
    [
        lambda: workbook([4790000001])[:-100],
        lambda: (SAMPLES / "members.xls").read_bytes()[:700],
        lambda: zipped({"word/document.xml": "<document/>"}),
    ],
)
def test_a_damaged_workbook_or_another_document_is_refused(make):
    with pytest.raises(UnreadableInput, match="damaged"):
        check(make(), "Hei")
