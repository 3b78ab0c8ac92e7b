"""Ordinary files, in the shapes that common programs export. All names and numbers are invented.

Each goes with no option, or asks one fair question and then goes. Each has the same two people.
"""

from datetime import date

import pytest

from pswsoap.bulk.reading import Hidden
from pswsoap.errors import UnreadableInput
from tests.bulk.books import xls, xlsx
from tests.bulk.lists import check, messages, workbook

BJORN, ASE = "4790000001", "4740000002"


def windows(text):
    return text.replace("\n", "\r\n").encode("cp1252")


def with_formulas():
    def add(_, sheet):
        sheet.write_formula("E2", "=C2+D2", None, 350)
        sheet.write_formula("E3", "=C3+D3", None, 0)

    head = ["Navn", "Mobil", "Kontingent", "Cup", "Sum"]
    return xlsx([head, ["Bjørn", 90000001, 300, 50], ["Åse", 40000002, 0, 0]], add)


def with_a_member_who_left():
    def strike(book, sheet):
        sheet.write_row("A4", ["Per", 90000003], book.add_format({"font_strikeout": True}))

    return xlsx([["Navn", "Mobil"], ["Bjørn", 90000001], ["Åse", 40000002]], strike)


# The file, a text, and what it becomes for each of the two. A workbook is made when it is needed.
GOING = {
    "Google contacts": (
        "First Name,Last Name,Labels,Phone 1 - Label,Phone 1 - Value,"
        "Phone 2 - Label,Phone 2 - Value\n"
        "Bjørn,Li,* myContacts,Mobile,+47 900 00 001 ::: 90000001,,\n"
        "Åse,Dahl,Kor ::: * myContacts,Mobile,+47 400 00 002,,\n",
        "{First Name}|Bjørn|Åse",
    ),
    "Outlook contacts": (
        windows(
            '"First Name","Business Phone","Home Phone",'
            '"Mobile Phone","Home Country/Region","Notes"\n'
            '"Bjørn","22 00 00 01","","900 00 001","Norge","Møtt på messe\nRing i mai"\n'
            '"Åse","","55 00 00 02","+47 400 00 002","Sverige",""\n'
        ),
        "{First Name}|Bjørn|Åse",
    ),
    "contacts from a Mac": (
        "Fornavn;Etternavn;Mobil\rBjørn;Sæther;90000001\rÅse;Løken;40000002\r".encode("mac-roman"),
        "{fornavn} {etternavn}|Bjørn Sæther|Åse Løken",
    ),
    "numbers copied from a phone": (
        "\u202a+47 900 00 001\u202c\n400\xa000\xa0002\n",
        "Hei|Hei|Hei",
    ),
    "staff directory": (
        '"DisplayName","MobilePhone","Department","UsageLocation","preferredLanguage"\n'
        '"Bjørn Li","+47 90000001","IT","NO","no"\n"Åse Dahl","40000002","HR","NO","pl"\n'.encode(
            "utf-16"
        ),
        "{displayname}|Bjørn Li|Åse Dahl",
    ),
    "CRM contacts": (
        "Record ID,First Name,Mobile Phone Number,Country/Region,Create Date\n"
        "10000451,Bjørn,'+4790000001,Norway,2027-01-05 10:12\n"
        "10000452,Åse,40000002,,2027-01-06 09:00\n",
        "{first name}|Bjørn|Åse",
    ),
    "CRM report with a title": (
        "Kunder i Vest\nSkrevet ut 05.01.2027\n\nKundenr;Org.nr;Kontakt;Mobil kontaktperson;Land\n"
        "10000001;910000001;Bjørn;900 00 001;NO - Norge\n"
        "10000002;910000002;Åse;400 00 002;NO - Norge\n",
        "{kontakt}|Bjørn|Åse",
    ),
    "newsletter audience": (
        "Email Address,First Name,SMS Phone Number,Status,OPTIN_TIME\n"
        "b@example.no,Bjørn,'+4790000001,subscribed,2026-03-01\n"
        "a@example.no,Åse,'+4740000002,subscribed,\n",
        "{first name}|Bjørn|Åse",
    ),
    "web shop customers": (
        "First Name,Default Address Zip,Phone,Accepts SMS Marketing,Total Spent\n"
        "Bjørn,'0150,'+4790000001,yes,1299.00\nÅse,5003,'+4740000002,yes,0.00\n",
        "{default address zip}|0150|5003",
    ),
    "accounts receivable": (
        windows(
            "Kundenr;Navn;Landkode;Mobil;Saldo;KID\n"
            '10001;Bjørn Lø;578;90000001;1 250,00;="0012345"\n'
            '10002;Åse Næss;000;40000002;\'-250;="0012346"\n'
        ),
        "{saldo}, KID {kid}|1 250,00, KID 0012345|-250, KID 0012346",
    ),
    "an old ledger": (
        "Kunde;Navn;Land;Tlf\r\n1;Bjørn Sørensen;N;90000001\r\n2;Åse Strøm;N;40000002\r\n"
        "\x1a".encode("cp850"),
        "{navn}|Bjørn Sørensen|Åse Strøm",
    ),
    "invoices with due dates": (
        lambda: workbook(
            ["Fakturanr", "Mobilnr", "Beløp", "Forfall"],
            [20270001, 90000001, (1234.5, "#,##0.00"), (date(2027, 6, 1), "d-mmm")],
            [20270002, 40000002, (99, "#,##0.00"), (date(2027, 10, 15), "ddd d. mmm")],
        ),
        "{beløp} innen {forfall}|1 234,50 innen 01.jun|99,00 innen fre 15. okt",
    ),
    "fees added up by a script": (with_formulas, "{sum} kr|350 kr|0 kr"),
    "payroll": (
        "Ansattnr;Fødselsnr;Navn;Nasjonalitet;Kontonr;Jobbmobil\n"
        "1;01019000001;Bjørn;Norge;15030000001;90000001\n"
        "2;02029000002;Åse;Danmark;15030000002;40000002\n",
        "{navn}|Bjørn|Åse",
    ),
    "class list": (
        "Kontaktlærer;Liv Dahl;90000099\nElev;Navn;Mobil\n1;Bjørn;90000001\n2;Åse;40000002\n",
        "{navn}|Bjørn|Åse",
    ),
    "guardians": (
        "Elev;Født;Klasse;Språk;Foresatt;Mobil foresatt\n"
        "Mia;17052016;5A;no;Bjørn;90000001\nLeo;03112016;5A;pl;Åse;40000002\n",
        "{foresatt}|Bjørn|Åse",
    ),
    "team list typed by hand": (
        "Navn,Mobil,Lag,Sted\nBjørn Li,90000001,G14,Hallen\nÅse Li,40000002,J12, Banen\n",
        "{lag}|G14|J12",
    ),
    "club members": (
        "Medlemsnr;Navn;Kode;Mobil;Tlf pårørende\n1;Bjørn;46;90000001;90000008\n"
        "2;Åse;34;40000002;\n",
        "Hei {navn}! Send DUGNAD <navn>|Hei Bjørn! Send DUGNAD <navn>|Hei Åse! Send DUGNAD <navn>",
    ),
    "volunteers in an old workbook": (
        lambda: xls(
            [
                ["Dugnad"],
                [],
                ["Navn", "Tlf.", "Vakt"],
                ["Bjørn", 90000001, "10-12"],
                ["Åse", "400 00 002", "12-14"],
            ]
        ),
        "{vakt}|10-12|12-14",
    ),
    "web form": (
        '"Tidsmerke","Hva heter du?","Hva er mobilnummeret ditt?","Kommentar"\n'
        '"2027/01/05 10:12:00","Bjørn","900 00 001","Kommer sent,\nca. 19"\n'
        '"2027/01/05 11:40:07","Åse","0047 40000002",""\n',
        "{Hva heter du?}|Bjørn|Åse",
    ),
    "appointments with their own texts": (
        "sep=;\nTelefon;Melding\n90000001;Time kl. 10. Kan du ikke komme?ring oss\n"
        "40000002;Time kl. 11\n",
        "{melding}|Time kl. 10. Kan du ikke komme?ring oss|Time kl. 11",
    ),
    "SQL query": (
        "id\tfirst_name\tmiddle_name\tcountry_code\tphone_number\n"
        "1\tBjørn\tNULL\t47\t90000001\n2\tÅse\tNULL\tNULL\t40000002\n",
        "{first_name}|Bjørn|Åse",
    ),
    "data frame": (
        ",navn,mobil,alder\n0,Bjørn,90000001.0,NaN\n1,Åse,40000002.0,41.0\n",
        "{navn}|Bjørn|Åse",
    ),
    "bulk copy from a database": (
        "1001|4790000001|Bjørn\r\n1002|4740000002|Åse\r\n".encode("utf-16-le"),
        "{C}|Bjørn|Åse",
    ),
}
# The file, what its question names, and the answer.
ASKING = {
    "staff with their managers": (
        "Navn;Jobbmobil;Mobil leder\nBjørn;90000001;90000009\nÅse;40000002;90000009\n",
        "'Jobbmobil' and 'Mobil leder'",
        {"to_column": "jobbmobil"},
    ),
    "pupils with two guardians": (
        "Elev;Mobil foresatt 1;Mobil foresatt 2\nMia;90000001;\nLeo;40000002;90000009\n",
        "'Mobil foresatt 1' and 'Mobil foresatt 2'",
        {"to_column": "B"},
    ),
    "sign-up form with next of kin": (
        "Navn,Hva er mobilnummeret ditt?,Telefon til pårørende\nBjørn,90000001,90000008\n"
        "Åse,40000002,90000009\n",
        "ditt.' and 'Telefon til pårørende'",
        {"to_column": "Hva er mobilnummeret ditt?"},
    ),
    "customers who live abroad": (
        "Navn;Mobil;Land\nBjørn;90000001;Norge\nÅse;40000002;Danmark\n",
        "'Danmark' in column 'Land'",
        {"country_column": "none"},
    ),
    "a sheet for each season": (
        lambda: workbook(Vår=[["Mobil"], [90000009]], Høst=[["Mobil"], [90000001], [40000002]]),
        "'Vår' and 'Høst'",
        {"sheet": "høst"},
    ),
    "a member who has left": (
        with_a_member_who_left,
        "strikes out 1 of its 3 rows",
        {"hidden": Hidden.LEAVE_OUT},
    ),
}


@pytest.mark.parametrize(("data", "texts"), GOING.values(), ids=GOING)
def test_an_export_goes_with_no_option(data, texts):
    template, his, hers = texts.split("|")
    data = data() if callable(data) else data
    assert messages(data, template, region="NO") == [(BJORN, his), (ASE, hers)]


@pytest.mark.parametrize(("data", "question", "answer"), ASKING.values(), ids=ASKING)
def test_an_export_asks_one_question(data, question, answer):
    data = data() if callable(data) else data
    with pytest.raises(UnreadableInput, match=question):
        check(data, "Hei", region="NO")
    assert messages(data, "Hei", region="NO", **answer) == [(BJORN, "Hei"), (ASE, "Hei")]


TITLES = "Kontaktlærer;Liv;90000099\nRektor;Per;90000098\nElev;Navn;Mobil\n1;Bjørn;90000001\n"
RESERVED = "Mobil;Reservert\n90000001;Nei\n90000003;Ja\n"


@pytest.mark.parametrize(
    ("data", "options", "question"),
    [
        ("Navn;Jobbmobil;Mobil leder\nKari;;91000002\n", {}, "'Jobbmobil' and 'Mobil leder'"),
        (TITLES, {}, "row 3 looks like the header"),
        (RESERVED, {"where": ("reservert!=Yes",)}, "no row has 'yes' in column 'Reservert'"),
        (RESERVED, {"where": ('reservert!="Ja"',)}, "spell the value"),
    ],
)
def test_what_could_text_the_wrong_people_is_asked_about(data, options, question):
    with pytest.raises(UnreadableInput, match=question):
        check(data, "Hei", region="NO", **options)


def test_the_heading_answers_the_question_about_titles():
    assert messages(TITLES, "Hei", region="NO", to_column="Mobil") == [(BJORN, "Hei")]


def test_a_condition_that_leaves_out_nobody_is_only_remarked_on():
    mailing = check(
        "Mobil;Status\n90000001;aktiv\n", "Hei", region="NO", where=("status!=utmeldt",)
    )
    assert "No row has 'utmeldt' in column 'Status', which has 'aktiv' (1)." in mailing.remarks
