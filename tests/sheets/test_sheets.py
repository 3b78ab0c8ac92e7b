"""Whole lists, as LibreOffice saves them in each kind of file."""

import openpyxl
import pytest
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont
from openpyxl.formatting.rule import Rule
from openpyxl.styles import Font
from openpyxl.styles.differential import DifferentialStyle
from openpyxl.styles.numbers import NumberFormat

from pswsoap.bulk.reading import Hidden
from pswsoap.errors import UnreadableInput
from tests.bulk import ruled
from tests.bulk.lists import check, errors, messages, people

PEOPLE = people(8)


def hidden(sheet):
    sheet.row_dimensions[3].hidden = True
    sheet.row_dimensions.group(5, 6, hidden=True)
    sheet.row_dimensions[7].height = 1
    sheet.row_dimensions.group(8, 9)


def filtered(sheet):
    sheet.auto_filter.ref = "A1:C9"
    sheet.auto_filter.add_filter_column(1, ["P0", "P7"])
    for number in range(3, 9):
        sheet.row_dimensions[number].hidden = True


def merged(sheet):
    sheet.merge_cells("C2:C4")
    sheet.merge_cells("B6:C6")


def formulas(sheet):
    results = ["=1-1", '="Hei "&B3', "=1/0", "=NA()", "=SQRT(-1)", '=""', "=1/3", "=ROUND(1/3,2)"]
    for number, formula in enumerate(results, 2):
        sheet.cell(number, 3, formula)


def texts(sheet):
    sheet["C2"] = "To\nlinjer  og <&> 😀"
    sheet["C4"].comment = openpyxl.comments.Comment("Betaler aldri", "Kari")
    sheet["A5"], sheet["A5"].number_format = 40000001, '"+45 "00\\ 00\\ 00\\ 00'


def formatted_texts(sheet):
    for cell, text in (("C2", "Ola"), ("C3", "BjÃ¸rn"), ("C4", "{navn}")):
        sheet[cell], sheet[cell].number_format = text, '"Hr. "@'


def struck(sheet):
    for cell in (*sheet[3], sheet["C4"], sheet["C7"]):
        cell.font = Font(strike=True)
    sheet["C5"] = CellRichText(TextBlock(InlineFont(strike=True), "10:00"), " 12:00")
    sheet["C6"] = CellRichText("Kl. ", TextBlock(InlineFont(b=True), "12:00"))
    sheet.merge_cells("C7:C8")


def no_zeros(sheet):
    sheet["C2"], sheet.sheet_view.showZeros = 0, False


def by_rule(sheet):
    look = DifferentialStyle(numFmt=NumberFormat(200, '0" kr"'))
    sheet.conditional_formatting.add(
        "C2", Rule("cellIs", dxf=look, operator="equal", formula=["10"])
    )


@pytest.fixture(scope="module", params=["xlsx", "xls", "ods"])
def saved(request, libreoffice, tmp_path_factory):
    folder, changes = (
        tmp_path_factory.mktemp("lists"),
        (hidden, filtered, merged, formulas, texts, formatted_texts, struck, no_zeros, by_rule),
    )
    for change in changes:
        book = openpyxl.Workbook()
        book.active.append(["Mobil", "Navn", "Sum"])
        for n, number in enumerate(PEOPLE):
            book.active.append([int(number), f"P{n}", 10 + n])
        book.create_sheet("Gammel").append([4790000099])
        book["Gammel"].sheet_state = "hidden"
        change(book.active)
        book.save(folder / f"{change.__name__}.xlsx")
    paths = libreoffice.save(
        [folder / f"{each.__name__}.xlsx" for each in changes], request.param, "nb-NO"
    )
    return {change: path.read_bytes() for change, path in zip(changes, paths, strict=True)}


def shown(data):
    return [row.text for row in check(data, "{sum}", region="NO").rows]


@pytest.mark.parametrize(("change", "visible"), [(hidden, [0, 2, 6, 7]), (filtered, [0, 7])])
def test_hidden_rows(saved, change, visible):
    with pytest.raises(
        UnreadableInput, match=f"{8 - len(visible)} of its 8 rows, starting with row 3"
    ):
        check(saved[change], "Hei")
    found = messages(saved[change], "Hei", hidden=Hidden.LEAVE_OUT)
    assert [to for to, _ in found] == [PEOPLE[n] for n in visible]


def test_struck_out_rows_and_cells(saved):
    with pytest.raises(UnreadableInput, match="strikes out 1 of its 8 rows, starting with row 3"):
        check(saved[struck], "Hei")
    rows = check(saved[struck], "{sum}", hidden=Hidden.INCLUDE).rows
    assert [row.text for row in rows] == ["10", "11", None, None, "Kl. 12:00", None, None, "17"]


def test_merged_cells(saved):
    assert shown(saved[merged]) == ["10", "10", "10", "13", None, "15", "16", "17"]


def test_formulas_once_they_are_calculated(saved):
    assert shown(saved[formulas]) == ["0", "Hei P1", None, None, None, None, None, "0,33"]
    flaws = errors(saved[formulas], "{sum}", region="NO")
    assert all("the spreadsheet's error" in flaws[row] for row in (4, 5, 6))
    assert "is empty" in flaws[7]
    assert "more digits" in flaws[8]


def test_texts_comments_and_a_calling_code_in_a_format(saved):
    found = messages(saved[texts], "{sum}", region="NO")
    assert [text for _, text in found[:3]] == ["To\nlinjer  og <&> 😀", "11", "12"]
    assert found[3][0] == "4540000001"


def test_a_formatted_text_is_checked_and_is_known_by_what_was_once_sent(saved):
    good, garbled, unfilled, *_ = check(saved[formatted_texts], "{sum}", region="NO").rows
    assert (good.text, good.former_texts) == ("Hr. Ola", ("Ola",))
    assert (garbled.suspicion, unfilled.suspicion) == ("letters", "placeholders")


def test_a_zero_that_the_sheet_hides(saved):
    assert shown(saved[no_zeros])[:2] == [None, "11"]


def test_a_number_format_from_a_rule(saved):
    is_xls = not saved[by_rule].startswith(b"PK")  # LibreOffice leaves the format out of those
    assert shown(saved[by_rule])[:2] == ["10" if is_xls else None, "11"]


def test_rules_make_the_same_rows_bad_once_libreoffice_has_saved_them(libreoffice, tmp_path):
    """The first also shows that another program finds the rule that the tests spell out."""
    books = {
        "built-in.xls": ruled.xls_rule(2),
        "plain.xls": ruled.xls_rule(None),
        "numbers.xlsx": ruled.xlsx_rule(ruled.KRONER),
        "texts.xlsx": ruled.xlsx_rule('"Hr. "@'),
        "hidden.xlsx": ruled.xlsx_rule(";;;"),
    }
    for name, data in books.items():
        (tmp_path / name).write_bytes(data)
    saved = libreoffice.save([tmp_path / name for name in books], "ods", "nb-NO")
    found = [list(errors(path.read_bytes())) for path in saved]
    assert found == [list(errors(data)) for data in books.values()]
    assert found == [[3], [], [3], [3, 4], [3, 4]]
