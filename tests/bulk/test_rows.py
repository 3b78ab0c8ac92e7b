import csv

import pytest

from pswsoap.bulk.sending import report, results
from pswsoap.errors import SettingsError, UnreadableInput
from pswsoap.settings import Settings
from tests.bulk.lists import check, errors, messages

OLA = "mobil;navn;Født dato\n4790000001;Ola;1. mai\n"
LITERAL = {"as_written": ["placeholders"]}


@pytest.mark.parametrize(
    "typed",
    [
        *("+47 900 00 001", "0047 90000001", "900 00 001", "900.00.001", "(+47) 900-00-001"),
        *("4790000001.0", "4790000001,00", "4,790,000,001", "4.790000001E+09"),
        *("'4790000001", '="4790000001"', "\u202a+47\xa090000001\u202c"),
    ],
)
@pytest.mark.parametrize("header", ["Mobil\n", ""])
def test_a_number_is_read_however_it_was_typed_or_stored(typed, header):
    assert messages(header + typed, "Hei", region="NO") == [("4790000001", "Hei")]


@pytest.mark.parametrize(
    ("typed", "words"),
    [
        ("4,79E+09", "spreadsheet's number format"),
        ("4.79E+09", "spreadsheet's number format"),
        ("4.790000000E+09", "spreadsheet's number format"),
        ("90000001", "region"),
        ("479000000.1", "not a phone number"),
        ("2027-05-17 10", "not a phone number"),
        ("4790000001 / 4790000002", "the cell holds two numbers"),
        ("+4790000004 ::: +4790000005", "the cell holds two numbers"),
    ],
)
def test_a_number_is_never_guessed(typed, words):
    found = errors(f"Mobil\n{typed}\n4790000002\n", "Hei")
    assert list(found) == [2]
    assert words in found[2]


def test_the_same_number_twice_in_a_cell_is_one():
    assert messages("Mobil\n+4790000001 ::: 900 00 001", "Hei", region="NO") == [
        ("4790000001", "Hei")
    ]


def test_every_fault_of_every_row_is_reported():
    text = f"mobil;navn\nx;\n4790000002;#N/A\n4790000003;a\x0bb\n4790000004;{'a' * 2141}\n"
    assert errors(text + "4790000005;Bj\ufffdrn", "Hei {navn}") == {
        2: "'x' is not a phone number; column 'navn' is empty",
        3: "column 'navn' holds the spreadsheet's error '#N/A'",
        4: "text: U+000B at position 6 cannot be sent",
        5: "text: has 2145 characters; the gateway would cut it at 2144",
        6: "column 'navn' has lost a letter to a wrong encoding, before the file was saved",
    }


@pytest.mark.parametrize(
    ("template", "text"),
    [("{NAVN} { født_dato }", "Ola 1. mai"), ("{{navn}} {{{navn}}}", "{navn} {Ola}")],
)
def test_a_template_takes_columns_in_any_case_and_doubled_braces(template, text):
    assert messages(OLA, template, wording=LITERAL) == [("4790000001", text)]


@pytest.mark.parametrize(
    "template", ["{navn.__class__}", "{navn:>9}", "{navn!r}", "{navn[0]}", "{}", "{navn", "}", " "]
)
def test_a_template_can_do_nothing_but_name_a_column(template):
    with pytest.raises(UnreadableInput, match=r"no column|--text"):
        check(OLA, template)


def test_braces_in_a_cell_are_text():
    assert messages("mobil;tekst\n4790000001;{mobil}", wording=LITERAL) == [
        ("4790000001", "{mobil}")
    ]


def test_repeated_recipients_are_pointed_out_and_a_copy_goes_once():
    mailing = check("4790000001;a\n+47 900 00 001;b\n4790000002;a\n4790000001;b\n")
    assert [row.number for row in mailing.sendable] == [1, 2, 3]
    assert list(report.overview(mailing))[-3:] == [
        "2 repeated recipients:",
        "  row 2: 4790000001 is in row 1 too, with another text; both go",
        "  row 4: 4790000001 is in row 2 too, with the same text, which goes once",
    ]


def test_the_overview_gives_the_parts_and_what_forces_unicode():
    text = f"4790000001;{'ø' * 161}\n4790000002;{'a' * 70}–\n4790000003;😀–\n"
    assert list(report.overview(check(text)))[4:] == [
        "3 messages in 5 segments.",
        "By country: 3 NO.",
        "By kind of number: 3 mobile.",
        "UCS-2 (70 characters a segment, not 160) is forced on 2 messages in 3 segments by:",
        "  –  U+2013 EN DASH, in 2 rows from row 2",
        "  😀  U+1F600 GRINNING FACE, in 1 row from row 3",
        "--plain-punctuation would keep 1 message in GSM-7.",
    ]
    plain = check(text, wording={"plain_punctuation": True})
    assert [(row.parts, row.forced_by) for row in plain.rows] == [(2, ""), (1, ""), (1, "😀")]


@pytest.fixture
def settings():
    erp = {"sender": "Erp", "senders": ["Shop"], "reply_numbers": "26112000-26112009"}
    return Settings(partners={"erp": erp})


def test_a_partner_lends_its_sender(settings):
    mailing = check(OLA, "Hei", settings=settings, wording={"partner": "erp"})
    assert mailing.rows[0].message.sender == "Erp"


@pytest.mark.parametrize(
    ("wording", "words"),
    [
        ({"partner": "crm"}, "no partner 'crm'; the settings have erp"),
        ({"partner": "erp", "sender": "Bank"}, "--sender: 'Bank' is not among"),
        ({"partner": "erp", "sender": "auto"}, "reply_numbers"),
        ({"partner": "erp", "sender": "26112001"}, "reply_numbers"),
        ({"sender": "Far too long a name"}, "--sender: a name has at most 11"),
    ],
)
def test_a_wrong_partner_or_sender_is_one_error(settings, wording, words):
    with pytest.raises(SettingsError, match=words):
        check(OLA, "Hei", settings=settings, wording=wording)


def test_the_export_is_what_excel_expects(tmp_path):
    record = {"row": 2, "receiver": "4790000001", "text": 'Blå; "ja"', "parts": 1, "status": "x"}
    results.export(path := tmp_path / "out.csv", [record], ";")
    assert path.read_bytes() == (
        b'\xef\xbb\xbf"row";"receiver";"text";"parts";"status";"reference";"detail";"error"\r\n'
        b'"2";"4790000001";"Bl\xc3\xa5; ""ja""";"1";"x";"";"";""\r\n'
    )


@pytest.mark.parametrize(
    "value", ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\t=1", "\r=1", "447700900001", "0150"]
)
def test_the_export_has_no_formula_and_no_number_that_would_be_altered(tmp_path, value):
    results.export(path := tmp_path / "out.csv", [{"text": value, "detail": value}], ",")
    with path.open(encoding="utf-8-sig", newline="") as file:
        (row,) = csv.DictReader(file)
    assert row["text"] == row["detail"] == "'" + value


def test_an_export_can_be_read_as_a_list(tmp_path):
    record = {"row": 2, "receiver": "447700900001", "text": "Hei"}
    results.export(path := tmp_path / "out.csv", [record], ",")
    assert messages(path.read_bytes()) == [("447700900001", "Hei")]


@pytest.mark.parametrize(
    "text",
    [
        "Mobil,Tekst,\n4790000001,Hei, vi ses\n4790000002,Hallo,\n",
        "Mobil,Tekst,Notat\n4790000001,Hei, vi ses,\n4790000002,Hallo,\n",
    ],
)
def test_a_text_cut_at_a_comma_is_bad_also_when_the_rest_lands_in_a_column(text):
    found = errors(text)
    assert list(found) == [2]
    assert "must be in quotes" in found[2]


def test_a_separator_that_ends_every_row_is_no_cut():
    text = "Mobil,Tekst,Notat\n4790000001,Hei,ny,\n4790000002,Hallo,,\n"
    assert messages(text) == [("4790000001", "Hei"), ("4790000002", "Hallo")]


def test_dates_of_birth_are_not_taken_for_numbers_unless_named():
    text = "Navn;Født\nPer;17051990\nKari;23021985\n"
    with pytest.raises(UnreadableInput, match=r"'Født'.*--to-column"):
        check(text, "Hei", region="NO")
    assert len(messages(text, "Hei", region="NO", to_column="Født")) == 2
