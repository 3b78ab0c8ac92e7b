"""Every value in every format: a cell is shown as LibreOffice shows it, or is refused."""

import re
from itertools import product
from pathlib import Path

import pytest
import xlsxwriter

from pswsoap.bulk.reading import CellFormatter, ReadOptions, Unshowable, read_table

LANGUAGES = [
    "nb-NO",
    "sv-SE",
    "da-DK",
    "fi-FI",
    "is-IS",
    "de-DE",
    "de-AT",
    "en-GB",
    "en-IE",
    "en-US",
]

NUMBERS = [
    0,
    1,
    -1,
    0.5,
    0.05,
    2.5,
    2.675,
    150,
    -250,
    999.995,
    -1234.5,
    12345678,
    4790000001,
    -0.25,
]
NUMBER_CODES = [
    *("General", "0", "0.00", "0.0#", "#.00", "000000", "#", "#,##0", "#,##0.00", "0,000", "?0.0?"),
    *("0;(0)", "0.00;-0.00;\\-", '0;;"null"', ";;;", '"ja";"nei";"null"', "+0;-0;0", "0.0%"),
    *("0.0\\ %", '0" %"', '#,##0,"k"', "0.00E+00", "0.0E-0", "@", "\\#0"),
    *('00" "00" "00" "00', "000\\ 00\\ 000", "###-####", '"+47 "0', '0" a;b"', 'General" stk"'),
    *('"kr"\\ #,##0.00', '#,##0",-"', "[$€-407]\\ #,##0.00", "[$NOK]\\ 0", "$#,##0_);($#,##0)"),
    "#,##0.00\\ [$kr-414];[Red]\\-#,##0.00\\ [$kr-414]",
    '_-"kr"\\ * #,##0.00_-;\\-"kr"\\ * #,##0.00_-;_-"kr"\\ * "-"??_-;_-@_-',
    *(1, 2, 3, 4, 9, 10, 11),
]
CONDITIONS = [
    '[=1]0" dag";0" dager"',
    '[<1]0.00;[<1000]0;#,##0"!"',
    "[<=99999999]##\\ ##\\ ##\\ ##;\\+0",
]
DAYS = [46388 + 32 * n + n / 16 for n in range(12)] + [46524.354166666664, 46524.99998842592]
DAY_CODES = [
    *("dd\\.mm\\.yyyy", "d.m.yy", "yyyy\\-mm\\-dd", "dd\\/mm", "DD.MM.YYYY", "yyyymmdd", "m", "h"),
    *(
        "hh:mm",
        "h:mm:ss",
        '"kl. "hh\\.mm',
        "mm:ss",
        "d.m. h:m",
        "[h]:mm",
        "[mm]:ss",
        "[s]",
        14,
        20,
        21,
    ),
    *(
        "[$-409]h:mm\\ AM/PM",
        "[$-409]dddd, mmmm d",
        "[$-414]d\\.\\ mmmm\\ yyyy;@",
        "[$-41D]d\\ mmm",
    ),
    *(22, 45, 46, "hh:mm:ss.00"),
    *("[$-10414]dd\\.mm\\.yyyy", "[$-1010409]d\\ mmmm"),
]
ABBREVIATED = ["mmm", "ddd", "ddd d. mmm", 15, 16, 17]
TEXT_CODES = ["@", "0.00", '"Hei "@', '0;0;0;@"!"', ";;;", "_-@_-", '0;0;0;"skjult"']
SHOWN = [
    *product(NUMBERS, NUMBER_CODES),
    *product([each for each in NUMBERS if each >= 0], CONDITIONS),
    *product(DAYS, DAY_CODES + ABBREVIATED),
    *product([0, 0.25, 1.0840277777777778], ["hh:mm", "[h]:mm:ss"]),
    *product(["Åse"], TEXT_CODES),
    *product([True, False], ["General"]),
]
# Each of these is refused in some country, or for some value.
SHOWN_OR_REFUSED = [
    *product(DAYS, ["d. mmmm", "mmmm", "dddd", "h AM/PM", "mmmmm", 18]),
    *product([46524.99999998843], ["dd\\.mm\\.yyyy"]),
    *product([True, False], ['"Ja";;"Nei"']),
    *product(DAYS, ["[$-F800]dddd\\,\\ mmmm\\ dd\\,\\ yyyy", "[$-F400]h:mm:ss\\ AM/PM"]),
    *product(NUMBERS, ["# ?/?", "##0.0E+0", '"fast"', "[<0]0;0", "d.m.yyyy", 37, 39, 41, 43]),
]
CASES = SHOWN + SHOWN_OR_REFUSED


def as_excel_has_it(text, code, language):
    """LibreOffice's text, with the few built-in forms where Excel's is sent instead."""
    if code in (9, 10):
        return text.replace(" ", "").replace("%", " %" if language in ("nb-NO", "fi-FI") else "%")
    if "F800" in str(code) and language == "nb-NO":
        return text.replace(" 0", " ")
    return {"RÉTT": "TRUE", "RANGT": "FALSE"}.get(text, text)


def is_abbreviated_alike(mine, theirs):
    """Each word begins like the other's, and each number is the same."""
    pairs = zip(
        *(re.findall(r"[^\W\d]+|[1-9]\d*", each.lower()) for each in (mine, theirs)), strict=True
    )
    return all(a == b or (a.isalpha() and (a.startswith(b) or b.startswith(a))) for a, b in pairs)


def written(path, cases, **options):
    with xlsxwriter.Workbook(path, options) as book:
        sheet = book.add_worksheet()
        sheet.set_column(1, 1, 60)
        for row, (value, code) in enumerate(cases):
            sheet.write(row, 0, "rad")
            sheet.write(row, 1, value, book.add_format({"num_format": code}))
    return Path(path).resolve()


def ours(path, language):
    """None for a cell that is refused."""
    style = CellFormatter.of(language[-2:])
    for line in read_table(path, ReadOptions()).lines:
        try:
            yield style.show(line.cell(1))
        except Unshowable:
            yield None


def differences(path, shown, language):
    """Room that lines up a column is not compared."""
    found = []
    for case, mine, row in zip(CASES, ours(path, language), shown, strict=True):
        theirs = " ".join(row[1].split())
        refusal = [None] * (case in SHOWN_OR_REFUSED)
        if case[1] in ABBREVIATED and mine and is_abbreviated_alike(mine, theirs):
            continue
        if mine not in (theirs, as_excel_has_it(theirs, case[1], language), *refusal):
            found.append((*case, mine, theirs))
    return found


@pytest.mark.parametrize("language", LANGUAGES)
def test_xlsx_in_each_country(libreoffice, language):
    path = written("all.xlsx", CASES)
    (shown,) = libreoffice.show([path], language)
    assert differences(path, shown, language) == []


@pytest.fixture(scope="module")
def originals(libreoffice, tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    paths = [
        written(folder / f"{year}.xlsx", CASES, date_1904=year == 1904) for year in (1900, 1904)
    ]
    return dict(zip(paths, libreoffice.show(paths, "nb-NO"), strict=True))


@pytest.mark.parametrize("kind", ["xlsx", "xls", "ods"])
def test_what_libreoffice_has_saved(libreoffice, originals, kind):
    saved = libreoffice.save(originals, kind, "nb-NO")
    for path, shown in zip(saved, originals.values(), strict=True):
        assert differences(path, shown, "nb-NO") == []
