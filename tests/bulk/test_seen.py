"""Workbooks that store one thing and show another."""

import re
from pathlib import Path

import pytest
import xlwt

from pswsoap.bulk.reading import Hidden
from pswsoap.errors import LimitExceeded, UnreadableInput
from tests.bulk.books import ods, ods_cell, ods_row, rewritten, xls, xlsx, zipped
from tests.bulk.lists import check, errors, messages, people, workbook
from tests.support.commands import run

A, B, C, D, E = people(5)
LIST = [["Mobil", "Tekst"], *([each, "Hei"] for each in people(5))]
NEVER_CALCULATED = "never calculated; open the file in a spreadsheet and save it first"


def texts(data):
    return [row.text for row in check(data, region="NO").rows]


def test_a_filtered_sheet_stops_the_command_until_an_option_settles_it():
    def filter_(_, sheet):
        sheet.autofilter("A1:A201")
        for row in range(2, 200):
            sheet.set_row(row, options={"hidden": True})

    Path("list.xlsx").write_bytes(xlsx([["Mobil"], *zip(people(200))], filter_))
    command = ("bulk", "list.xlsx", "--text", "Hei", "--dry-run")
    stopped = run(*command)
    assert stopped.returncode == 2
    assert re.search(
        "198 of its 200 rows.* row 3.*--include-hidden.*--only-visible", stopped.stderr
    )
    assert re.search(
        "(?s)198 hidden rows left out.*\n2 messages", run(*command, "--only-visible").stdout
    )
    assert re.search(
        "(?s)198 hidden rows included.*\n200 messages", run(*command, "--include-hidden").stdout
    )
    assert run(*command, "--include-hidden", "--only-visible").returncode == 2


def hiding_xlsx():
    def hide(_, sheet):
        sheet.set_row(2, options={"hidden": True})
        sheet.set_row(3, 0.75)
        sheet.set_row(4, options={"level": 1, "hidden": True})
        sheet.set_row(5, options={"level": 1})

    return xlsx(LIST, hide)


def hiding_xls():
    def hide(sheet):
        sheet.row(2).hidden = sheet.row(4).hidden = True
        sheet.row(3).height = 0
        sheet.row(4).level = sheet.row(5).level = 1

    return xls(LIST, hide)


def hiding_ods():
    rows = ods_row(A) + ods_row(B, "", 'table:visibility="filter"')
    rows += ods_row(C, "", 'table:style-name="low"')
    rows += f'<table:table-row-group table:display="false">{ods_row(D)}</table:table-row-group>'
    rows += f"<table:table-row-group>{ods_row(E)}</table:table-row-group>"
    low = '<style:table-row-properties style:row-height="0cm"/>'
    return ods(rows, f'<style:style style:name="low">{low}</style:style>')


@pytest.mark.parametrize("make", [hiding_xlsx, hiding_xls, hiding_ods])
def test_every_way_to_hide_a_row_is_seen(make):
    with pytest.raises(UnreadableInput, match="3 of its 5 rows, starting with row 3"):
        check(make(), "Hei")
    rows = check(make(), "Hei", hidden=Hidden.LEAVE_OUT).rows
    assert [(row.number, row.receiver) for row in rows] == [(2, A), (6, E)]


def test_a_hidden_header_or_empty_row_is_not_asked_about():
    data = xlsx(LIST, lambda _, sheet: [sheet.set_row(row, 0) for row in (0, 9)])
    assert len(messages(data)) == 5


def test_leaving_out_every_row_is_refused():
    data = xlsx(LIST[:2], lambda _, sheet: sheet.set_row(1, 0))
    with pytest.raises(UnreadableInput, match="every row of the list is hidden"):
        check(data, hidden=Hidden.LEAVE_OUT)


@pytest.mark.parametrize(
    "make",
    [
        lambda: xlsx([*LIST[:2], [B, "=1+1"]]),
        lambda: workbook(*LIST[:2], [B, "=1+1"]),
        lambda: xls([*LIST[:2], [B, xlwt.Formula("1+1")]]),
        lambda: ods(
            ods_row(A, ods_cell("Hei")) + ods_row(B, ods_cell(0, 'table:formula="of:=1+1"')),
            writer="ODFPY",
        ),
    ],
    ids=["XlsxWriter", "openpyxl", "xlwt", "odfpy"],
)
def test_a_formula_that_was_never_calculated_makes_its_row_bad(make):
    assert errors(make()) == {3: f"column 'Tekst' has a formula that was {NEVER_CALCULATED}"}


def test_an_uncalculated_formula_counts_wherever_it_is_used_and_only_there():
    def calculate(_, sheet):
        sheet.write_array_formula("B2:B3", "{=C2:C3}")
        sheet.write("A4", "=A3+1")
        sheet.write("C5", "=1+1")

    found = errors(xlsx(LIST, calculate))
    assert [row for row in found if NEVER_CALCULATED in found[row]] == list(found) == [2, 3, 4]


def test_a_result_that_a_program_stored_goes_with_a_remark():
    def calculate(_, sheet):
        sheet.write_formula("B2", "=C2+D2", None, 350)
        sheet.write_formula("B3", "=C3+D3", None, 0)

    mailing = check(xlsx(LIST[:3], calculate))
    assert [row.text for row in mailing.rows] == ["350", "0"]
    assert "no spreadsheet has checked them" in mailing.remarks[0]


def striking_xlsx():
    def strike(book, sheet):
        struck = book.add_format({"font_strikeout": True})
        sheet.write_row("A3", LIST[2], struck)
        sheet.write("B4", "Hei", struck)
        sheet.write_rich_string("B5", struck, "10:00", " 12:00")

    return xlsx(LIST, strike)


def striking_xls():
    def strike(sheet):
        struck = xlwt.easyxf("font: struck_out on")
        for row, column in ((2, 0), (2, 1), (3, 1)):
            sheet.write(row, column, LIST[row][column], struck)
        sheet.write_rich_text(4, 1, [("10:00", struck.font), (" 12:00", xlwt.Font())])

    return xls(LIST, strike)


def striking_ods():
    plain, struck = ods_cell("Hei"), ods_cell("Hei", 'table:style-name="s"')
    rows = ods_row(A, plain) + ods_row(B, plain, 'table:default-cell-style-name="s"')
    rows += ods_row(C, struck)
    rows += ods_row(D, ods_cell('<text:span text:style-name="s">10:00</text:span> 12:00'))
    line = '<style:text-properties style:text-line-through-style="solid"/>'
    return ods(rows + ods_row(E, plain), f'<style:style style:name="s">{line}</style:style>')


@pytest.mark.parametrize("make", [striking_xlsx, striking_xls, striking_ods])
def test_a_struck_out_row_is_like_a_hidden_one_and_other_such_text_is_not_sent(make):
    with pytest.raises(UnreadableInput, match="strikes out 1 of its 5 rows, starting with row 3"):
        check(make())
    rows = check(make(), hidden=Hidden.INCLUDE).rows
    assert [row.text for row in rows] == ["Hei", "Hei", None, None, "Hei"]
    assert all("is struck out" in row.error for row in rows[2:4])


def test_a_merged_cell_is_read_in_each_of_its_rows_and_covers_the_rest():
    def merge(book, sheet):
        sheet.merge_range("A1:C1", "Mobil til medlemmer", book.add_format())
        sheet.merge_range("C3:C4", "Stengt", book.add_format())
        sheet.merge_range("B5:C5", "Åse", book.add_format())
        sheet.write("C4", "under")
        sheet.write("C5", "under")

    data = xlsx([[], ["Mobil", "Navn", "Tekst"], [A], [B], [C]], merge)
    first, second, third = check(data).rows
    assert (first.text, second.text) == ("Stengt", "Stengt")
    assert "is merged with the cell to its left" in third.error


def test_formats_errors_and_merged_cells_in_xls():
    def write(sheet):
        sheet.write(1, 1, -250, xlwt.easyxf(num_format_str="0;(0)"))
        sheet.write(2, 1, 46524, xlwt.easyxf(num_format_str="d. mmmm"))
        sheet.row(3).set_cell_error(1, "#N/A!")
        sheet.write_merge(4, 5, 1, 1, "Stengt")

    assert texts(xls(LIST, write)) == ["(250)", "17. mai", None, "Stengt", "Stengt"]


def test_an_ods_cell_is_the_text_that_a_spreadsheet_saved_for_it():
    time = 'office:value-type="time" office:time-value="PT1113398H30M00S"'
    rows = ods_row(A, ods_cell("14:30", time))
    rows += ods_row(B, ods_cell('a<text:s text:c="2"/><text:span>b</text:span></text:p><text:p>c'))
    assert texts(ods(rows)) == ["14:30", "a  b\nc"]
    assert "open the file in a spreadsheet" in errors(ods(rows, writer="ODFPY"))[2]


def test_a_number_format_from_a_rule_or_a_hidden_zero_makes_the_row_bad():
    def change(book, sheet):
        look = book.add_format({"num_format": '0" kr"'})
        sheet.conditional_format("B2", {"type": "no_blanks", "format": look})
        sheet.conditional_format(
            "B4", {"type": "no_blanks", "format": book.add_format({"bold": 1})}
        )
        sheet.hide_zero()

    found = errors(xlsx([LIST[0], [A, 5], [B, 0], [C, 7]], change))
    assert list(found) == [2, 3]
    assert "conditional formatting" in found[2]
    assert "set to hide" in found[3]


def test_xlsx_without_addresses_in_the_strict_namespace_and_with_runs_of_text():
    def write(book, sheet):
        sheet.write_rich_string("B2", "Hei ", book.add_format({"bold": True}), "Åse")
        sheet.write("B3", "_x0041_\r\nB")

    def change(xml):
        usual = b"schemas.openxmlformats.org/spreadsheetml/2006/main"
        return re.sub(rb' r="\w+"', b"", xml).replace(
            usual, b"purl.oclc.org/ooxml/spreadsheetml/main"
        )

    assert messages(rewritten(xlsx(LIST[:3], write), change)) == [(A, "Hei Åse"), (B, "_x0041_\nB")]


def test_an_ods_row_that_is_repeated_without_end_is_refused():
    wide = ods_cell("x", 'table:number-columns-repeated="9999"')
    with pytest.raises(LimitExceeded, match="10,000,000 cells"):
        check(ods(ods_row(A, wide, 'table:number-rows-repeated="999999999"')))


def test_a_long_text_that_every_row_shares_counts_each_time():
    rows = [[each, "LONG"] for each in people(300)]
    data = rewritten(xlsx(rows), lambda xml: xml.replace(b"LONG", b"x" * 1_000_000))
    with pytest.raises(LimitExceeded, match="268,435,456 characters"):
        check(data)


def test_a_workbook_with_a_password_says_so():
    with pytest.raises(UnreadableInput, match="has a password"):
        check(zipped({"META-INF/manifest.xml": "<manifest><encryption-data/></manifest>"}))


def test_a_sheet_of_formulas_that_were_never_calculated_is_not_passed_over_for_another():
    data = workbook(Send=[["Mobil"], ["=Alle!A2"]], Alle=[["Mobil"], [4790000001], [4790000002]])
    with pytest.raises(UnreadableInput, match="'Send' and 'Alle' could each be the list"):
        check(data, "Hei")
