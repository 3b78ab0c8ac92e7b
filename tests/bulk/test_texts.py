"""What the text becomes."""

import re

import pytest

from pswsoap import Sms
from pswsoap.bulk.checking import SuspectList
from pswsoap.bulk.sending import report
from pswsoap.settings import Settings
from tests.bulk.lists import check, errors, messages

OLA = "mobil;navn;pris\n4790000001;Ola;5\n"


def in_a_cell(text):
    return f'mobil;navn;tekst\n4790000001;Ola;"{text}"\n'


def sent(*arguments, **options):
    ((_, text),) = messages(*arguments, **options)
    return text


@pytest.mark.parametrize(
    "mark",
    [
        *("{{navn}}", "{{ navn }}", "{{kunde.navn}}", "«navn»", "#NAVN#", "[navn]", "[[Navn]]"),
        *("<navn>", "<<navn>>", "%navn%", "%(navn)s", "*|NAVN|*", "$navn", "__navn__"),
        *("{{2}}", "{{navn|default:du}}", "[@Navn]", "%navn"),
    ],
)
def test_a_placeholder_in_the_style_of_another_tool_is_asked_about(mark):
    with pytest.raises(SuspectList, match=re.escape(mark) + r".* write \{navn\}"):
        check(OLA, f"Hei {mark}, betal {{pris}}")
    assert "would be sent as it stands" in errors(in_a_cell(f"Hei {mark}"))[2]
    assert sent(in_a_cell(mark), wording={"as_written": ["placeholders"]}) == mark


def test_a_dollar_sign_is_suspected_before_a_name_and_not_before_a_price():
    with pytest.raises(SuspectList, match=r"a \$ before column 'navn'"):
        check(OLA, "Hei ${navn}")
    assert sent(OLA, "[{navn}] ${pris}") == "[Ola] $5"


@pytest.mark.parametrize(
    "text",
    [
        *(
            "Svar «JA» [1] <B> #tilbud",
            "20% på navn, 30% ellers",
            "[Tekst] Hei",
            "ola@navn.no",
            "Se a.no/side?id eller side?id=1 eller side?navn.html",
            "Kommer du?Svar ja & nei; &notat; ¿Qué? ¾ pris",
        ),
        *(
            "«NÅ»",
            "12 km³, 5°C, O’BRIEN, IT’S, HåKON, æøåÆØÅ, Acme®, Ola†",
            "SÃO PAULO",
            "CHÂTEAU Œuvre",
            "IRMÃ E MÃE",
            "Øl på Å…",
            "PÅ–AV",
            "MAN–FRE, SANT’ELENA, JA…NEI",
            "Größe",
            "Привет",
            "Nguyễn",
            "Võ Bình Lãm, Tõnu, DRAŽEN",
        ),
    ],
)
def test_an_ordinary_text_that_only_looks_suspicious_goes(text):
    assert sent(in_a_cell(text)) == text


@pytest.mark.parametrize("page", ["cp1252", "latin-1", "mac-roman", "cp437", "cp850"])
@pytest.mark.parametrize("name", ["Bjørn", "Åse", "på", "André"])
def test_garbled_letters_make_a_bad_row_that_shows_what_was_meant(name, page):
    garbled = "Hei " + name.encode().decode(page) + "!"
    assert f"which is '{name}!' in a wrong encoding" in errors(in_a_cell(garbled))[2]


@pytest.mark.parametrize(
    ("seen", "meant"),
    [
        *(
            (name.encode(saved).decode(read), name)
            for name in ("Bjørn", "Håkon", "Næss")
            for saved, read in (("mac-roman", "cp1252"), ("cp1252", "mac-roman"))
        ),
        ("Bj›rn", "Bjørn"),
        ("Bj┐rn", "Bjørn"),
        ("Pawe³", "Paweł"),
        ("Bj&oslash;rn", "Bjørn"),
        ("Bj&#248;rn", "Bjørn"),
    ],
)
def test_a_letter_that_has_become_another_sign_makes_a_bad_row(seen, meant):
    assert f"which is '{meant}' in a wrong encoding" in errors(in_a_cell(seen))[2]


def test_a_question_mark_in_mid_word_is_a_lost_letter_only_where_no_word_comes_before_it():
    assert "'Bj?rn', which seems to have lost a letter" in errors(in_a_cell("Hei Bj?rn!"))[2]
    assert sent(OLA, "Kommer du?svar ja") == "Kommer du?svar ja"
    data = in_a_cell("Kan du ikke komme?ring oss") + "4790000002;Åse;Synn?ve"
    assert len(messages(data)) == 2
    assert check(data).remarks == [
        "Row 2 goes, though column 'tekst' has 'komme?ring', which seems to have lost a letter. "
        "The same goes for 1 more."
    ]
    assert check(data, wording={"as_written": ["letters"]}).remarks == []


def test_brackets_that_a_person_may_have_meant_go_with_a_remark():
    text = "Hei {navn}! Send DUGNAD <navn> til 26112"
    assert sent(OLA, text) == "Hei Ola! Send DUGNAD <navn> til 26112"
    assert check(OLA, text).remarks[0].startswith("The text has '<navn>', which is not filled in")


def test_a_remark_never_quotes_a_secret_text():
    settings = Settings(partners={"bulk": {"secret_text": True}})
    assert check(in_a_cell("Kode?abcd"), settings=settings).remarks == []


@pytest.mark.parametrize("word", ["NULL", "NaN", "nan"])
def test_an_exports_word_for_no_value_makes_a_bad_row(word):
    assert errors(in_a_cell(word), "Hei {tekst}")[2].startswith(f"column 'tekst' holds {word}")
    assert sent(in_a_cell(word), "Hei {navn}") == "Hei Ola"


@pytest.mark.parametrize(("word", "remarks"), [("Nan", 0), ("null", 1), ("None", 1)])
def test_a_word_that_is_also_a_name_or_a_value_goes(word, remarks):
    assert sent(in_a_cell(word)) == word
    assert len(check(in_a_cell(word)).remarks) == remarks


@pytest.mark.parametrize(
    ("cell", "text"),
    [("'-250", "-250"), ("'=A", "=A"), ("'0150", "0150"), ("'05", "'05"), ("'-ish'", "'-ish'")],
)
def test_an_apostrophe_that_guards_against_formulas_is_dropped(cell, text):
    assert sent(in_a_cell(cell), "saldo {tekst}") == f"saldo {text}"


def test_a_guarded_row_is_known_by_what_each_release_sent_for_it():
    (row,) = check("""mobil;kid;sum\n4790000001;="007";'-250""", "{kid}\u200b {sum}").rows
    assert row.text == "007 -250"
    assert {"007 '-250", """="007"\u200b '-250"""} <= set(row.former_texts)


def test_a_text_file_that_guards_its_zeros_is_read_as_a_spreadsheet_shows_it():
    (row,) = check('mobil;kid;sted\n="4790000001";="0012345"; x\n', "KID {kid}").rows
    assert (row.receiver, row.text) == ("4790000001", "KID 0012345")
    assert row.former_texts == ('KID ="0012345"',)


def test_garbled_letters_can_be_sent_and_the_overview_says_how():
    assert list(report.overview(check(in_a_cell("BjÃ¸rn"))))[-1].endswith("--as-written letters.")
    assert sent(in_a_cell("BjÃ¸rn"), wording={"as_written": ["letters"]}) == "BjÃ¸rn"
    with pytest.raises(SuspectList, match="the text has 'pÃ¥', which is 'på'"):
        check(OLA, "Hei pÃ¥ deg")


@pytest.mark.parametrize("mark", "\u200b\u200c\u200d\u200e\u202a\u2060\xad\ufe0f\u3164\U000e0067")
def test_a_stray_invisible_character_is_cleaned_from_a_list_and_not_by_the_library(mark):
    (row,) = check(in_a_cell(f"Å{mark}se{mark}"), f"Hei {mark}{{tekst}}").rows
    assert (row.message.text, row.message.encoding, row.cleaned) == ("Hei Åse", "gsm", mark)
    assert Sms("4790000001", f"Å{mark}se").text == f"Å{mark}se"


def test_odd_spaces_and_line_breaks_become_plain_ones():
    assert sent(OLA, "a\xa0b\u2009c\td\u2028e") == "a b c d\ne"


@pytest.mark.parametrize(
    "text",
    [
        *("👨\u200d👩\u200d👧", "❤\ufe0f\u200d🔥", "👩🏽\u200d⚕\ufe0f", "1\ufe0f\u20e3", "©\ufe0f"),
        "🏴\U000e0067\U000e0062\U000e0073\U000e0063\U000e0074\U000e007f",
        *("می\u200cخواهم", "क्\u200dष", "שלום \u200eAcme", "ไป\u200bมา", "葛\U000e0100"),
    ],
)
def test_an_invisible_character_that_has_work_to_do_stays(text):
    assert sent(in_a_cell(f"{text} O\u200bla")) == f"{text} Ola"


def test_a_cell_of_invisible_characters_is_empty():
    assert errors(in_a_cell("\u200b")) == {2: "column 'tekst' is empty"}


def test_the_overview_says_what_was_cleaned_and_cleaning_can_be_declined():
    assert list(report.overview(check(in_a_cell("O\u200bla"))))[-2:] == [
        "Invisible characters are dropped or made plain in 1 message:",
        "  U+200B ZERO WIDTH SPACE, in 1 row from row 2",
    ]
    assert sent(in_a_cell("O\u200bla"), wording={"as_written": ["invisibles"]}) == "O\u200bla"
