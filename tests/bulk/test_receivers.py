"""Whose number it is."""

import pytest

from pswsoap.bulk.checking import read_opt_outs
from pswsoap.bulk.reading import ReadOptions, read_table
from pswsoap.bulk.sending import report
from pswsoap.errors import UnreadableInput
from tests.bulk.lists import check, errors, messages, workbook


def receivers(data, **options):
    return [to for to, _ in messages(data, "Hei", **{"region": "NO", **options})]


@pytest.mark.parametrize(
    "heading",
    [
        "Landskode",
        "Country code",
        "Landnummer",
        "Mobil landkode",
        "PhoneCountryCode",
        "Landskode for mobil",
        "Ländercode",
    ],
)
@pytest.mark.parametrize("code", ["45", "+45", "0045", "45.0", "Danmark (+45)"])
def test_a_column_of_calling_codes_is_used(heading, code):
    assert receivers(f"{heading};Mobil\n{code};40 00 00 01\n") == ["4540000001"]


def test_each_row_has_its_own_country_and_a_whole_number_keeps_its_own():
    rows = [(45, 40000001), (46, "070-000 00 01"), (None, 90000001), (45, "+47 900 00 002")]
    data = workbook(["Landskode", "Mobil"], *rows, (45, 4540000002))
    assert receivers(data) == "4540000001 46700000001 4790000001 4790000002 4540000002".split()  # noqa: SIM905
    assert check(data, "Hei").description.endswith("their countries in column 'Landskode'")


@pytest.mark.parametrize(
    ("data", "column"),
    [
        *((f"Land;Mobil\n{land};40000001", "Land") for land in ("DK", "dnk", "Danmark", "Denmark")),
        ("Country code;Mobil\nDK;40000001", "Country code"),
        ("Hvor;Navn;Mobil\n+45;Åse;40000001", "Hvor"),
        ("Vorwahl;Navn;Mobil\n45;Åse;40000001", "Vorwahl"),
        ("Mobilprefiks;Mobil\n45;40000001", "Mobilprefiks"),
    ],
)
def test_a_column_that_may_give_the_country_is_asked_about(data, column):
    with pytest.raises(UnreadableInput, match=rf"row \d has .*--country-column '{column}'"):
        receivers(data)
    assert receivers(data, country_column=column) == ["4540000001"]
    assert receivers(data, country_column="none") == ["4740000001"]


@pytest.mark.parametrize(
    "data",
    [
        "Land;Mobil\nNorge;90000001",
        "Land;Mobil\n;90000001",
        "Land;Mobil\nDanmark;+47 900 00 001",
        "Land;Mobil\nNarnia;4790000001",
        "Alder;Mobil\n45;90000001",
        "Språk;Mobil\nno;90000001\npl;90000001",
        *(f"Land;Mobil\n{land};90000001" for land in ("N", "NO - Norge")),
        *(f"Landkode;Mobil\n{code};90000001" for code in ("578", "0", "000")),
        "1;90000001",
        "Per;90000001",
        "Avdeling;Mobil\nIT;90000001",
    ],
)
def test_a_column_that_changes_no_number_is_not_asked_about(data):
    assert receivers(data) == ["4790000001"]


@pytest.mark.parametrize(
    ("data", "column"),
    [
        ("Kode;Mobil\n45;40000001", "Kode"),
        ("Kode;Mobil\n46;40000001\n34;40000002", "Kode"),
        ("Nasjonalitet;Mobil\nDanmark;40000001\nNorge;40000002", "Nasjonalitet"),
        ("X;Mobil\nDK;40000001\nNO;40000002", "X"),
        ("45;40000001", "A"),
        ("40000001;Åse;DK", "C"),
        ("Danmark;40000001", "A"),
        ("Land;Mobil\nUkjent;40000001", "Land"),
    ],
)
def test_a_weaker_sign_of_a_country_is_a_remark(data, column):
    assert receivers(data)[0] == "4740000001"
    (remark,) = check(data, "Hei", region="NO").remarks
    assert remark.endswith(f"give --country-column '{column}'.")


def test_an_unknown_country_does_not_hide_a_known_one_below_it():
    with pytest.raises(UnreadableInput, match="row 3 has 'DK'"):
        receivers("Land;Mobil\nUkjent;40000001\nDK;40000002")


def test_a_rows_own_country_settles_a_number_that_could_be_of_two():
    assert receivers("Landskode;Mobil\n49;15162345678") == ["4915162345678"]


@pytest.mark.parametrize(
    "typed", ["22 33 44 55 (123)", "91876543 - 2100", "47 12 34 56 (12)", "98 76 54 32 2019"]
)
def test_digits_after_a_number_do_not_make_it_someone_elses(typed):
    (error,) = errors(f"Mobil\n{typed}", "Hei", region="NO").values()
    assert "may have an extension or a note" in error


def test_a_foreign_mobile_needs_no_plus_and_a_foreign_landline_goes_with_one():
    assert receivers("Mobil\n46 701 234 567\n+46 8 123 456 78") == ["46701234567", "46812345678"]


@pytest.mark.parametrize(
    "data", ["Mobil\n-41234520", workbook(["Mobil"], [47 - 41234567])], ids=[0, 1]
)
def test_a_number_that_was_taken_for_a_subtraction_is_a_bad_row(data):
    assert "'-41234520' is negative" in errors(data, "Hei", region="NO")[2]


def test_an_unknown_country_is_a_bad_row_and_not_the_home_country():
    data = "Land;Mobil\nNarnia;90000001\n999;90000002\n"
    found = errors(data, "Hei", region="NO", country_column="Land")
    assert "'Narnia' in column 'Land' is no known country" in found[2]
    assert "'999'" in found[3]


@pytest.mark.parametrize(
    "mark", "\xad\u200b\u2060\u2063\u034f\u061c\u180e\ufe0f\u3164\x7f\U000e0020"
)
@pytest.mark.parametrize("header", ["Mobil\n", ""])
def test_an_invisible_character_in_a_number_is_dropped(mark, header):
    assert receivers(f"{header}{mark}900{mark}00 001{mark}") == ["4790000001"]


def test_the_summary_counts_rows_by_country_and_kind_of_number():
    data = "Mobil\n90000001\n22000000\n90000002\n82000000\n+45 20100001\n"
    assert list(report.overview(check(data, "Hei", region="NO")))[-2:] == [
        "By country: 4 NO, 1 DK (from row 6).",
        "By kind of number: 3 mobile, 1 landline (from row 3), 1 premium rate (from row 5).",
    ]


def test_opt_outs_are_imported_as_the_numbers_that_a_list_would_text():
    table = read_table(b"Landskode;Mobil\n45;40000001\n", ReadOptions())
    assert list(read_opt_outs(table, ReadOptions(), "NO").numbers.values()) == [["4540000001"]]


def test_an_opt_out_import_chooses_its_column_and_rows_as_a_list_does():
    data = "Jobbmobil;Mobil leder;Reservert\n90000001;90000009;Ja\n90000002;90000009;Nei"
    table = read_table(data.encode(), ReadOptions())
    with pytest.raises(UnreadableInput, match="'Jobbmobil' and 'Mobil leder'"):
        read_opt_outs(table, ReadOptions(), "NO")
    found = read_opt_outs(table, ReadOptions(to_column="A", where=["reservert=JA"]), "NO")
    assert list(found.numbers.values()) == [["4790000001"]]
    assert found.remarks[-1] == "--where leaves out 1 of 2 rows."


def test_an_opt_out_above_the_header_is_not_passed_over():
    table = read_table(b"90000001\nMobil\n90000002\n", ReadOptions())
    assert list(read_opt_outs(table, ReadOptions(), "NO").errors) == [1]
