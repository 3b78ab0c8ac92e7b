"""Where a row and its cells end."""

import pytest

from pswsoap.bulk.checking import SuspectList
from tests.bulk.lists import check, errors, messages, workbook

STRAY = '90000001;"Hei Åse\n90000002;Du skylder 500\n90000003;Skjerm 24"\n'


@pytest.mark.parametrize("separator", [";", ",", "\t", "|", ", ", "; "])
def test_a_stray_quote_stops_the_list_and_is_named(separator):
    with pytest.raises(SuspectList, match=r"row 2 .* quotation mark before 'Hei Åse'.*90000002"):
        check(f"Mobil;Tekst\n{STRAY}".replace(";", separator), region="NO")


@pytest.mark.parametrize(
    ("data", "row"),
    [
        (STRAY, 1),
        ('Tekst;Mobil\n"Hei Åse;90000001\nSkjerm 24";90000002\n', 2),
        ('Mobil;Tekst;Notat\n90000001;Hei;"ny\n90000002;Hallo;24"\n', 2),
        ('Mobil;"Tekst\n90000001;Skjerm 24"\n90000002;Hei\n', 1),
        ('Mobil;Tekst\n90000001;"Hei\n\n+47 900 00 002;Skjerm 24"\n', 2),
        ('Mobil,Tekst\n90000001,"Hei\n90000002, Du skylder 24"\n', 2),
        ('Mobil,Tekst\n90000001,"Hei\n90000002,24"\n', 2),
        ('Mobil;Tekst\n90000001;"Hei\n;Skjerm 24"\n', 2),
        ('Mobil;Navn;Vare\n90000001;"Åse;PC\nukjent;Per;Skjerm 24"\n', 2),
        (workbook(["Mobil", "Tekst"], ["90000001", "Hei\n90000002;Skjerm 24"]), 2),
    ],
    ids=range(10),
)
def test_rows_are_seen_inside_any_cell(data, row):
    with pytest.raises(SuspectList, match=f"row {row} seems to hold other rows"):
        check(data, "{B}", region="NO")


@pytest.mark.parametrize("separator", ";,")
@pytest.mark.parametrize(
    "text",
    [
        "Hei Åse\nVi ses, hilsen oss",
        "Ring oss:\n90000009",
        "Ring oss:\n90000009, eller kom innom",
        "Acme AS\n22 00 00 00, Oslo",
        "Pris:\n1 250 000,00 kr",
        "Time:\n17.05.2027;12:00",
        "Hei\n;-)",
    ],
)
def test_a_real_text_of_several_lines_goes(text, separator):
    data = f'Mobil{separator}Tekst\n90000001{separator}"{text}"\n'
    assert messages(data, region="NO") == [("4790000001", text)]


def test_a_text_that_is_meant_to_look_like_rows_can_be_sent():
    ((_, text),) = messages(STRAY, region="NO", wording={"as_written": ["quotes"]})
    assert text.endswith("90000003;Skjerm 24")


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ("Mobil,Tekst,Notat\n4790000001,Hei, vi ses\n", "'Hei, vi ses'"),
        ("Mobil;Tekst;Notat\n4790000001;Hei; vi ses\n4790000002;Hei;ny\n", "'Hei; vi ses'"),
        ("Mobil,Tekst,Notat\n4790000001,Betal 500,50 kr\n4790000002,Hei\n", "'Betal 500,50 kr'"),
        ("Mobil,Navn,Tekst,Notat\n4790000001,Ås, Per,Hei\n4790000002,Kari,Hei\n", "'Ås, Per'"),
    ],
)
def test_a_cell_that_spills_into_a_headed_column_is_a_bad_row(data, words):
    ((row, error),) = errors(data).items()
    assert row == 2
    assert error.startswith(f"{words} seems to be one cell")
    assert messages(data, wording={"as_written": ["separators"]})


@pytest.mark.parametrize(
    "data",
    [
        "Mobil, Tekst, Notat\n4790000001, Hei, ny\n4790000002, Hei\n",
        "Mobil,Tekst,Notat\n4790000001,Hei,ny\n4790000002,Hei\n",
        'Mobil,Tekst,Notat\n4790000001,"Hei", "ny, god"\n4790000002,Hei\n',
        "Mobil;Tekst;Sted\n4790000001;Hei; Oslo\n4790000002;Hei;Bodø\n",
    ],
)
def test_short_rows_and_spare_spaces_alone_are_no_spill(data):
    assert [text for _, text in messages(data)] == ["Hei", "Hei"]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ("Navn,Mobil,Lag,Sted\nOla Li,90000002,J12, Banen\n", "'J12, Banen'"),
        ("Navn;Mobil;Lag;\nOla Li;90000002;J12;ny\n", "'J12;ny'"),
    ],
)
def test_a_cell_that_only_may_have_spilt_goes_with_a_remark(data, words):
    assert messages(data, "{lag}", region="NO") == [("4790000002", "J12")]
    (remark,) = check(data, "{lag}", region="NO").remarks
    assert remark.startswith(f"Row 2 goes, though {words} seems to be one cell")
