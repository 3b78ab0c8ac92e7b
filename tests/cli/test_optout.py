"""`pswsoap optout`, run in this process but for one journey."""

import csv
import json
from contextlib import closing
from pathlib import Path

from typer.testing import CliRunner

from pswsoap.cli import app
from tests.bulk.lists import people, workbook, write_list
from tests.support import commands
from tests.support.harness import Relay
from tests.support.relay import ANNA, BO, PASSWORD, wait_until

PARTNERS = {
    "erp": {"password": PASSWORD, "opt_out": True, "receives": ["26112"]},
    "crm": {"password": PASSWORD, "opt_out": True, "receives": ["2200"]},
    "codes": {"password": PASSWORD},
}


def configure(url="sqlite:///pswsoap.db", **gateway):
    sections = {
        "gateway": {"region": "NO", **gateway},
        "server": {"listen": "127.0.0.1:0"},
        "store": {"url": url},
        "partners": PARTNERS,
    }
    commands.write_config(**sections)
    return sections


def run(*arguments, status=0):
    done = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done


def rows(*arguments, **options):
    lines = run("optout", *arguments, "--json", **options).stdout.splitlines()
    return [json.loads(line) for line in lines]


def brief(*arguments):
    return [(row["number"], row["partner"], row["opted_out"]) for row in rows(*arguments)]


def test_what_is_added_is_obeyed_until_it_is_lifted(store_url, simulator):
    with closing(Relay(configure(store_url, **commands.gateway_section(simulator)))) as relay:

        def fates():
            sent = [relay.send(user=name) for name in PARTNERS]
            ends = ("suppressed", "accepted")
            wait_until(lambda: all(relay.message(each).status in ends for each in sent))
            return [
                name
                for name, each in zip(PARTNERS, sent, strict=True)
                if relay.message(each).status == ends[0]
            ]

        (added,) = commands.rows("optout", "add", "900 00 001")
        assert (added["number"], added["partner"], added["how"]) == (ANNA, "*", "added")
        assert (added["by"][-9:], added["at"][-1]) == ("(command)", "Z")
        assert fates() == ["erp", "crm"]
        relay.text("START")
        assert fates() == ["crm"]
        (lifted,) = rows("check", ANNA, "--partner", "erp")
        assert (lifted["opted_out"], lifted["how"], lifted["by"]) == (False, "START", "the person")
        assert brief("remove", ANNA, "--partner", "crm") == [(ANNA, "crm", False)]
        assert fates() == []
        run("optout", "add", ANNA)
        relay.text("STOP")
        assert fates() == ["erp", "crm"]
        assert brief("remove", ANNA) == [(ANNA, None, False)]
        assert (fates(), rows()) == ([], [])


def test_listing_and_checking_by_partner():
    configure()
    run("optout", "--partner", "erp", "add", ANNA, ANNA)
    run("optout", "add", BO, "--partner", "crm")
    assert brief() == [(ANNA, "erp", True), (BO, "crm", True)]
    assert brief("--partner", "crm") == brief("--limit", "1") == [(BO, "crm", True)]
    assert brief("check", ANNA, BO, "--partner", "erp") == [(ANNA, "erp", True), (BO, "erp", False)]
    assert "partners.codes.opt_out is not set" in run("optout", "--partner", "codes").stderr
    assert "no partner 'typo'" in run("optout", "add", ANNA, "--partner", "typo", status=2).stderr
    assert "not a phone number" in run("optout", "add", "90000003", "Kari", status=2).stderr
    assert len(rows()) == 2


def test_forget_leaves_an_opt_out_that_is_counted_and_found_but_not_listed():
    configure()
    run("optout", "add", ANNA, BO)
    run("optout", "remove", ANNA, "--partner", "erp")
    run("forget", ANNA)
    assert ANNA.encode() not in b"".join(path.read_bytes() for path in Path().glob("pswsoap.db*"))
    listed = run("optout")
    assert (ANNA in listed.stdout, BO in listed.stdout) == (False, True)
    assert "1 more is obeyed but cannot be listed" in listed.stderr
    assert brief("check", ANNA) == [(ANNA, "*", True)]


def test_import_reads_what_a_list_can_be_and_names_the_bad_rows():
    configure()
    sheet = [("Navn", "Mobil"), ("Åse", 90000001), ("Bo", "ukjent"), ("Åse", "+47 900 00 001")]
    Path("a.xlsx").write_bytes(workbook(*sheet))
    done = run("optout", "import", "a.xlsx", "--partner", "erp", status=1)
    assert "1 added, 0 already there" in done.stdout
    assert "row 3 was not imported" in done.stderr
    Path("b.txt").write_text("070-123 45 67\r\n", "utf-16")
    assert brief("import", "b.txt", "--region", "SE") == [("46701234567", "*", True)]
    assert "cannot be read" in run("optout", "import", "none.csv", status=2).stderr
    write_list(people(1200))
    assert "1,200 added" in run("optout", "import", "list.csv").stdout
    assert "0 added, 1,200 already there" in run("optout", "import", "list.csv").stdout
    assert "The latest 50 of 1,202" in run("optout").stderr


def test_an_export_is_inert_in_a_spreadsheet_and_can_be_imported(monkeypatch):
    configure()
    monkeypatch.setattr("getpass.getuser", lambda: "=cmd|calc")
    run("optout", "add", "+491701234567", "--partner", "erp")
    run("optout", "add", ANNA)
    before = brief()
    run("optout", "export", "out.csv")
    assert run("optout", "export").stdout_bytes == Path("out.csv").read_bytes()
    table = list(csv.reader(Path("out.csv").read_text("utf-8-sig").splitlines(), delimiter=";"))
    assert [(row[0], row[4]) for row in table[1:]] == [
        ("'491701234567", "'=cmd|calc (command)"),
        (ANNA, "'=cmd|calc (command)"),
    ]
    configure("sqlite:///other.db")
    run("optout", "import", "out.csv")
    assert brief() == before
    configure("sqlite:///edited.db")
    Path("edited.xlsx").write_bytes(workbook(("Reservasjoner",), *(row[::-1] for row in table)))
    run("optout", "import", "edited.xlsx")
    assert brief() == before
