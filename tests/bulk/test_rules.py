from pathlib import Path

from tests.bulk.lists import people, write_list
from tests.bulk.test_sending import Desk
from tests.resilience.test_rules import closed_now


def desk_with(simulator, monkeypatch, **rules):
    write_list(people(10))
    desk = Desk(simulator, monkeypatch)
    desk.configure(partners={"shop": rules})
    return desk


def test_the_dry_run_foresees_a_cap_and_the_rest_goes_when_there_is_room(simulator, monkeypatch):
    desk = desk_with(simulator, monkeypatch, daily_parts=7)
    foreseen = desk.run("--partner", "shop", "--dry-run").stdout
    assert "3 rows would be refused, from row 9: daily_parts" in foreseen
    assert not Path("pswsoap.db").exists()
    assert desk.statuses("--partner", "shop", status=1) == ["accepted"] * 7 + ["rejected"] * 3
    assert "10 rows would be" in desk.run("--partner", "shop", "--dry-run", text="Ny").stdout
    desk.configure(partners={"shop": {"daily_parts": 10}})
    desk.run("--partner", "shop", "--only-new")
    assert desk.texted == people(10)


def test_a_row_abroad_is_bad_and_hours_hold_the_rest(simulator, monkeypatch):
    desk = desk_with(simulator, monkeypatch, countries=["NO"], hours=closed_now())
    write_list([*people(2), "46700000001"])
    foreseen = desk.run("--partner", "shop", "--dry-run", status=1).stdout
    assert "row 4: countries: the number is in SE" in foreseen
    assert "2 messages would be held until" in foreseen
    done = desk.run("--partner", "shop", "--skip-bad", "--patience", "0", status=1)
    assert ("by the hours setting" in done.stderr, desk.texted) == (True, [])


def test_a_secret_list_is_sent_whole_and_shown_nowhere(simulator, monkeypatch):
    desk = desk_with(simulator, monkeypatch, secret_text=True)
    done = desk.run("--partner", "shop", "--export", "out.csv", text="Kode 48x1516")
    assert {each.text for each in simulator.accepted} == {"Kode 48x1516"}
    files = b"".join(each.read_bytes() for each in (*Path().glob("pswsoap.db*"), Path("out.csv")))
    assert b"48x1516" not in files + done.output.encode()
    other = desk.run("--partner", "shop", text="Kode 000000", status=1)
    assert "already sent" in other.stderr  # so nothing that is stored depends on the text
