import unicodedata

import pytest

from pswsoap.bulk.reading import read_table, table
from pswsoap.errors import LimitExceeded, UnreadableInput
from tests.bulk.lists import check, errors, messages

CLEAN = "Mobil;Navn\n4790000001;Bjørn Ås\n4790000002;Næss, André\n"
EXPECTED = [("4790000001", "Hei Bjørn Ås"), ("4790000002", "Hei Næss, André")]


@pytest.mark.parametrize(
    "encoding",
    """utf-8 utf-8-sig utf-16 utf-16-le utf-16-be utf-32 utf-32-le utf-32-be
    cp1252 mac-roman cp850""".split(),  # noqa: SIM905
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_common_encoding_and_line_end_is_read(encoding, line_end):
    assert messages(CLEAN.replace("\n", line_end).encode(encoding), "Hei {navn}") == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace(";", "\t"),
        CLEAN.replace(";", "|"),
        'mobil,navn\n4790000001,Bjørn Ås\n"4790000002", "Næss, André"',
        "sep=:\n" + CLEAN.replace(";", ":"),
        CLEAN.replace("Mobil;Navn", " TELEFONNUMMER ;NAVN "),
        CLEAN.replace("Mobil", "Phone number"),
        CLEAN.replace("Mobil", "Mob.nr."),
        CLEAN.replace("Mobil", "Kontakt"),
        "Medlemmer, mai\n\n" + CLEAN,
        "Telefon liste;\n;\n" + CLEAN,
        "Utskrift;Mobil\n" + CLEAN,
        "Medlemmer;mai\n\n" + CLEAN.replace("Mobil", "Kontakt"),
        "Mottakere\n" + CLEAN.replace("Mobil", "Kontakt"),
        "Ansvarlig;90000009\nUtskrift\n" + CLEAN,
        CLEAN.replace("\n", "\n;\n  \n"),
        CLEAN.replace("\n", ";;\n"),
        CLEAN.replace("\n", "\r\r\n") + "\x1a",
        CLEAN.replace(" ", "\xa0"),
        unicodedata.normalize("NFD", CLEAN),
        "Nr;Kundenr;Navn;Født;Mobil\n1;10000001;Bjørn Ås;01.02.1990;4790000001\n"
        "2;10000002;Næss, André;1990-02-01;4790000002",
    ],
)
def test_an_untidy_file_gives_the_same_list_as_a_clean_one(text):
    assert messages(text, "Hei {navn}") == EXPECTED
    assert check(text, "Hei {navn}").fingerprint == check(CLEAN, "Hei {navn}").fingerprint


def assert_right_or_garbled(text, encoding):
    """One word is little to detect an encoding by. A misread one is not sent."""
    data = f"mobil;tekst\n4790000001;{text}".encode(encoding)
    (row,) = check(data).rows
    assert row.text == text or (row.suspicion, "--encoding" in row.error) == ("letters", True)
    assert messages(data, encoding=encoding) == [("4790000001", text)]


@pytest.mark.parametrize("encoding", ["cp1252", "mac-roman"])
@pytest.mark.parametrize(
    "text",
    ["Hei – du", "Pris 5 €", "It’s on", "«Ja» på", "Østby", "å gå", "Müller", "BJØRN"],
)
def test_one_word_is_read_rightly_or_not_sent(text, encoding):
    assert_right_or_garbled(text, encoding)


@pytest.mark.parametrize(
    ("text", "encoding"), [("Привет", "cp1251"), ("Michał", "cp1250"), ("Synnøve", "cp850")]
)
def test_another_code_page_is_asked_for_and_then_used(text, encoding):
    assert_right_or_garbled(text, encoding)


@pytest.mark.parametrize("encoding", ["cp1252", "mac-roman", "cp850"])
def test_letters_that_come_late_in_a_long_list_tell_its_code_page(encoding):
    text = CLEAN.replace("Navn\n", "Navn\n" + "4790000003;Kari Hansen\n" * 1000)
    assert messages(text.encode(encoding), "Hei {navn}")[1:] == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf_16_that_is_all_digits_needs_no_byte_order_mark(encoding):
    data = ("4790000001;2027-01-01;12,50\n" * 30).encode(encoding)
    assert messages(data, "{C}") == [("4790000001", "12,50")]


def test_the_region_chooses_the_code_pages():
    names = ["Paweł Wójcik", "Małgorzata Kamińska", "Łukasz Dąbrowski"]
    data = "".join(f"4850000000{n};{each}\n" for n, each in enumerate(names)).encode("cp1250")
    assert [text for _, text in messages(data, region="PL")] == names
    assert list(errors(data, region="NO")) == [1, 2, 3]


def test_a_byte_order_mark_outranks_the_option():
    assert messages(CLEAN.encode("utf-8-sig"), "Hei {navn}", encoding="cp1252") == EXPECTED


def test_utf_8_with_a_line_in_a_code_page_is_not_sent_garbled():
    mailing = check(CLEAN.encode() + b"4790000003;S\xf8r", "Hei {navn}")
    assert [row.text for row in mailing.rows] == [None, None, "Hei Sør"]


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (CLEAN.encode("cp1252"), {"encoding": "utf-8"}, "line 2 is not utf-8"),
        (CLEAN.encode("utf-16")[:-1], {}, "is not utf-16"),
        (CLEAN, {"encoding": "klingon"}, "--encoding 'klingon' is unknown"),
        (CLEAN, {"encoding": "hex"}, "--encoding 'hex' is unknown"),
        (CLEAN, {"separator": ";;"}, "--separator takes one character"),
        (CLEAN.replace("Ås", "\0") + 2 * CLEAN, {}, "line 2 has a NUL"),
        (CLEAN.replace("Bjørn", '"Bjørn'), {}, "row 2 has a stray or unclosed quotation mark"),
        ("<html><table>", {}, "web page"),
        ('<meta charset="utf-8"><table><tr><td>4790000001', {}, "web page"),
        ("", {}, "no recipients"),
        ("Mobil;Navn\n", {}, "no recipients"),
        ("a;b\nc;d", {}, "no column holds phone numbers.*--to-column"),
        (CLEAN, {"to_column": "fax"}, "no column 'fax'; the columns are 'Mobil', 'Navn'"),
        (CLEAN, {}, r'no column holds the text.*--text "Hei \{Navn\}"'),
        ("mobil;tekst;melding\n4790000001;a;b", {}, "'tekst', 'melding' could all hold the text"),
    ],
)
def test_a_file_with_no_single_meaning_is_refused_with_the_cause(data, options, words):
    with pytest.raises(UnreadableInput, match=words):
        check(data, **options)


@pytest.mark.parametrize(
    ("header", "named", "picked"),
    [
        ("Mobil;Telefon\n", "'Mobil' and 'Telefon'", "TELEFON"),
        ("Mobil far;Mobil mor\n", "'Mobil far' and 'Mobil mor'", "2"),
        ("Jobbmobil;Mobil leder\n", "'Jobbmobil' and 'Mobil leder'", "2"),
        ("Kontakttelefon;Tlf pårørende\n", "'Kontakttelefon' and 'Tlf pårørende'", "2"),
        (
            "Hva er mobilnummeret ditt?;Telefon til pårørende\n",
            "ditt.' and 'Telefon til pårørende'",
            "2",
        ),
        ("Elev;Mobil mor\n", "'Elev' and 'Mobil mor'", "2"),
        ("Nr;Foresatt\n", "'Nr' and 'Foresatt'", "foresatt"),
        ("Nummer;Handy\n", "'Nummer' and 'Handy'", "handy"),
        ("Hjemme;Jobb\n", "'Hjemme' and 'Jobb'", "jobb"),
        ("", "A and B", "B"),
    ],
)
def test_two_columns_of_numbers_are_named_along_with_the_option(header, named, picked):
    text = header + "4790000001;4790000002\n"
    with pytest.raises(UnreadableInput, match=f"{named} could each .* --to-column"):
        check(text, "Hei")
    assert messages(text, "Hei", to_column=picked) == [("4790000002", "Hei")]


@pytest.mark.parametrize("other", ["Mobil leder", "Tlf pårørende", "Foresatt"])
def test_a_plain_heading_wins_and_the_review_names_the_other_column(other):
    mailing = check(f"Kundenr;{other};Mobil\n10000001;90000002;90000001", "Hei", region="NO")
    assert [row.receiver for row in mailing.rows] == ["4790000001"]
    assert mailing.remarks == [
        f"The numbers in column 'Mobil' are used, and not those in '{other}'."
    ]


@pytest.mark.parametrize(
    "text",
    [
        "Mobil;Tlf pårørende\n;90000002",
        "Telefon;Mobil privat\n22000000;90000002",
        "Jobbmobil;Mobil leder\n" + ";90000002\n" * 300 + "90000001;90000002",
    ],
    ids=["empty", "landlines", "sparse"],
)
def test_a_column_is_not_chosen_because_the_other_is_of_little_use(text):
    with pytest.raises(UnreadableInput, match="could each hold the number"):
        check(text, "Hei", region="NO")


def test_an_empty_mobile_column_does_not_make_customer_numbers_into_receivers():
    assert errors("Nummer;Mobil\n90000001;\n", "Hei", region="NO") == {2: "the number is missing"}


@pytest.mark.parametrize(
    ("text", "template"),
    [
        ("4790000001\n", "Hei, du"),
        ("Liste\n4790000001\n", "Hei, du"),
        ("4790000001;Hei, du\n", None),
        ("Hei, du\t4790000001\n", None),
        ("Liste\n4790000001;du;Hei\n", "{C}, {2}"),
    ],
)
def test_a_list_needs_no_header(text, template):
    assert messages(text, template) == [("4790000001", "Hei, du")]


@pytest.mark.parametrize(
    ("text", "row"),
    [
        ("4790;Ola\n4790000002;Kari", 1),
        (";Ola\n4790000002;Kari", 1),
        ("NaN;Ola\n4790000002;Kari", 1),
        ("#N/A;Ola\n4790000002;Kari", 1),
        ("Mobil;Navn\nikke telefon;Ola\n4790000002;Kari", 2),
        ("Mobil\ningen mobil\n4790000002", 2),
        ("4790000002;Kari\nmobil;Ola", 2),
        ("Navn;Mobil privat;Varsling\nAnne;mangler;SMS\nOla;4790000002;SMS", 2),
        ("Navn;Mobil til mor;\nAnne;ingen mobil;ny\nOla;4790000002;", 2),
        ("Navn;Mobil;\nAnne;4790000001 mobil;ny\nOla;4790000002;ny", 2),
        ("Navn;Kontakt\nAnne;har ingen\nOla;4790000002", 2),
        ("Kari;4790000001 (mor til Kari og Per)\nOla;4790000002", 1),
    ],
)
def test_a_bad_row_at_the_top_is_not_taken_for_the_header(text, row):
    assert list(errors(text, "Hei")) == [row]


def test_a_columns_letter_in_a_bad_row_does_not_make_it_the_header():
    text = "Navn;Mobil;Klasse\nAnne;mangler;B\nOla;4790000002;A"
    assert list(errors(text, "Hei", to_column="B")) == [2]


def test_a_recipient_who_was_sorted_in_above_the_header_is_a_bad_row():
    mailing = check("Anne;4790000001\nNavn;Mobil\nOla;4790000002\n", "Hei {navn}")
    assert [(row.number, row.text) for row in mailing.sendable] == [(3, "Hei Ola")]
    assert [(row.number, "above the header" in row.error) for row in mailing.bad] == [(1, True)]


@pytest.mark.parametrize(
    "text",
    [
        "Ansvarlig;4790000009\nNavn;Mobil;Lag\nOla;4790000002;A\n",
        "Kontaktlærer;Liv Dahl;4790000099\nElev;Navn;Mobil\n1;Ola;4790000002\n",
        "Leder;4790000099\nAnsatt;Jobbmobil\nOla;4790000002\n",
    ],
)
def test_a_title_with_a_number_to_call_is_no_recipient(text):
    assert messages(text, "Hei") == [("4790000002", "Hei")]
    assert "Row 1 has a phone number, but is above the header" in check(text, "Hei").remarks[0]


def test_rows_are_numbered_as_a_spreadsheet_shows_them():
    text = 'sep=;\r\nListe\r\n\r\nmobil;tekst\r\n4790000001;"To\r\nlinjer"\r\n\r\nx;Hei\r\n'
    rows = check(text).rows
    assert [(row.number, row.text) for row in rows] == [(4, "To\nlinjer"), (6, "Hei")]


@pytest.mark.parametrize("header", ["mobil,tekst\n", ""])
def test_a_text_cut_by_an_unquoted_separator_is_a_bad_row(header):
    (error,) = errors(f"{header}4790000001,Hei\n4790000002,Hei, du\n").values()
    assert "must be in quotes" in error


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"4790000001\n" * (table.MOST_ROWS + 1), "250,000 rows"),
        (b"\n" * 2_000_000, "250,000 rows"),
        (b"4790000001" + b";" * (table.MOST_CELLS + 1), "10,000,000 cells"),
    ],
    ids=["rows", "empty rows", "cells"],
)
def test_a_list_beyond_the_limits_is_refused(data, words):
    with pytest.raises(LimitExceeded, match=words):
        check(data, "Hei")


def test_a_huge_file_is_refused_by_its_size(tmp_path):
    with (path := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2 * table.MOST_BYTES)
    with pytest.raises(LimitExceeded, match="64 MiB"):
        read_table(path, table.ReadOptions())


@pytest.mark.parametrize(
    "name",
    ["Jiří", "Dvořák", "Petrović", "Kovač", "Kamiński", "Němec", "Győző", "Kraśnik", "Mălin"],
)
def test_a_central_european_code_page_does_not_pass_for_a_western_one(name):
    names = [name, "József", "Tomáš", "Müller", "Mária", "Zoltán"]
    data = "".join(f"479000000{n};{each}\n" for n, each in enumerate(names)).encode("cp1250")
    assert "windows-1250 with --encoding" in errors(data)[1]
    assert messages(data, encoding="windows-1250")[0][1] == name


@pytest.mark.parametrize(
    "name",
    """Bøe Røed Høie Sæther Næss Lilleøy Michèle Hélène Suède Niccolò Muñoz João Simões Inês
    Sigurður Françoise août fête Kjær Skjæret træ Gjøa""".split(),  # noqa: SIM905
)
def test_a_western_word_is_not_taken_for_a_central_european_one(name):
    data = f"4790000001;{name} André\n4790000002;Bjørn Ås".encode("cp1252")
    assert messages(data)[0] == ("4790000001", f"{name} André")
