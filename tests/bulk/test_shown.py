"""One cell at a time. `tests/sheets` holds thousands more against LibreOffice."""

import pytest

from pswsoap.bulk.reading import cells
from pswsoap.bulk.reading.cells import CellFormatter
from pswsoap.bulk.reading.table import Formatted, Unshowable
from tests.bulk.lists import errors, messages

MAY_17 = 46524 + 8.5 / 24


@pytest.mark.parametrize(
    ("value", "code", "shown"),
    [
        (-250, "0;(0)", "(250)"),
        (12345678, '00" "00" "00" "00', "12 34 56 78"),
        (-5, '"kr "0', "-kr 5"),
        (-0.001, "0.00", "0,00"),
        (0, '0;-0;"ingen"', "ingen"),
        (1, '[=1]0" dag";0" dager"', "1 dag"),
        (1234.5, '_-"kr"\\ * #,##0.00_-', "kr 1 234,50"),
        (1500000, '0.0,," mill."', "1,5 mill."),
        (99960, "0.00E+00", "1,00E+05"),
        (MAY_17, "d. mmmm", "17. mai"),
        (MAY_17 + 31, "d-mmm", "17-jun"),
        (MAY_17, "d-mmm-yy", "17-mai-27"),
        (MAY_17, "ddd d. mmm", "man 17. mai"),
        (MAY_17, 15, "17.mai.27"),
        (MAY_17, "dd/mm/yyyy;@", "17.05.2027"),
        (MAY_17, "[$-414]d/\\ mmmm\\ yyyy;@", "17. mai 2027"),
        (MAY_17, "[$-F800]dddd\\,\\ mmmm\\ dd\\,\\ yyyy", "mandag 17. mai 2027"),
        (MAY_17, "[$-en-US]mmmm d, h:mm AM/PM", "May 17, 8:30 AM"),
        (MAY_17 - 1e-9, "hh:mm", "08:30"),
        (26 / 24, "[h]:mm", "26:00"),
        ("Åse", '"Hei "@', "Hei Åse"),
        ("hemmelig", ";;;", ""),
    ],
)
def test_a_format_is_applied(value, code, shown):
    assert CellFormatter.of("NO").show(Formatted(value, code)) == shown


@pytest.mark.parametrize(
    ("value", "code"),
    [
        (0.5, "# ?/?"),
        (5, "0*-"),
        (5, "[DBNum1]0"),
        (5, '"open'),
        (5, 27),
        (-5, 37),
        (-1, "hh:mm"),
        (59, "dd.mm.yyyy"),
        (4790000001, 14),
        (MAY_17, "[$-1070000]d/m/yyyy"),
    ],
)
def test_a_format_that_is_not_certain_is_refused(value, code):
    with pytest.raises(Unshowable, match="cannot be shown for sure; give it a plainer format"):
        CellFormatter.of("NO").show(Formatted(value, code))


@pytest.mark.parametrize("value", [1000 / 3, 1e15, 1e-12])
def test_more_digits_than_a_cell_shows_are_refused(value):
    with pytest.raises(Unshowable, match="set number of decimals"):
        CellFormatter.of("NO").show(value)


@pytest.mark.parametrize(
    ("region", "expected"),
    [(None, "2027-05-17 1.5"), ("SE", "2027-05-17 1,5"), ("US", "5/17/2027 1.5")],
)
def test_dates_and_decimals_follow_the_region(region, expected):
    assert " ".join(map(CellFormatter.of(region).show, (Formatted(MAY_17, 14), 1.5))) == expected


@pytest.mark.parametrize(
    ("regions", "shown"),
    [("NO SJ SE FI", "1 234,5"), ("DK IS DE AT", "1.234,5"), ("GB IE US", "1,234.5")],
)
def test_the_signs_that_babel_gives_are_those_of_a_spreadsheet(regions, shown):
    cell = Formatted(1234.5, "#,##0.0")
    assert {CellFormatter.of(region).show(cell) for region in regions.split()} == {shown}


def test_what_depends_on_an_unknown_country_is_refused():
    assert CellFormatter.of("FR").show(Formatted(150, "0000")) == "0150"
    with pytest.raises(Unshowable, match="that of FR is not known"):
        CellFormatter.of("FR").show(1.5)
    with pytest.raises(Unshowable, match="set the region"):
        CellFormatter.of(None).show(Formatted(MAY_17, "d. mmmm"))


@pytest.mark.parametrize(
    ("value", "code", "number"),
    [
        (40000001, '"+45 "0', "+45 40000001"),
        (4540000001, "\\+0", "+4540000001"),
        (701234567, "0000000000", "0701234567"),
        (4790000001, "0.00E+00", "4790000001"),
        (4790000001, "dd.mm.yyyy", "4790000001"),
    ],
)
def test_a_phone_number_keeps_what_its_format_puts_before_it(value, code, number):
    assert cells.number(Formatted(value, code)) == number


def listed(texts):
    return "mobil;tekst\n" + "".join(f"{4790000001 + n};{text}\n" for n, text in enumerate(texts))


def test_an_error_in_any_language_makes_the_row_bad():
    texts = ["#NV", "#SAKNAS!", "#CALC!", "Err:502", "#I/T", "#N/A", "#¡VALOR!", "#¿NOMBRE?", "###"]
    texts += ["#ДЕЛ/0!", "#DĚLENÍ_NULOU!", "#PUUTTUU!", "#名前?", "#N/D!", "Feil:522", "Err :508"]
    assert list(errors(listed(texts)).values()) == [
        f"column 'tekst' holds the spreadsheet's error {text!r}" for text in texts
    ]


def test_a_text_that_only_looks_like_an_error_is_sent():
    texts = ["#1", "#1!", "#SOMMER", "#sommer!", "#Hurra!", "Feil: ring 502", "Svar #JA!", "#"]
    assert [text for _, text in messages(listed(texts))] == texts
