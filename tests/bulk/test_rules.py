from pathlib import Path

from tests.bulk.lists import people, write_list
from tests.bulk.test_sending import BulkCommand
from tests.support.relay import closed_now


def command_with(simulator, monkeypatch, **rules):
    write_list(people(10))
    command = BulkCommand(simulator, monkeypatch)
    command.configure(partners={"shop": rules})
    return command


def test_the_dry_run_foresees_a_cap_and_the_rest_goes_when_there_is_room(simulator, monkeypatch):
    command = command_with(simulator, monkeypatch, daily_parts=7)
    foreseen = command.run("--partner", "shop", "--dry-run").stdout
    assert "3 rows would be refused, from row 9: daily_parts" in foreseen
    assert not Path("pswsoap.db").exists()
    assert command.statuses("--partner", "shop", status=1) == ["accepted"] * 7 + ["rejected"] * 3
    assert "10 rows would be" in command.run("--partner", "shop", "--dry-run", text="Ny").stdout
    command.configure(partners={"shop": {"daily_parts": 10}})
    command.run("--partner", "shop", "--only-new")
    assert command.texted == people(10)


def test_a_row_abroad_is_bad_and_hours_hold_the_rest(simulator, monkeypatch):
    command = command_with(simulator, monkeypatch, countries=["NO"], hours=closed_now())
    write_list([*people(2), "46700000001"])
    foreseen = command.run("--partner", "shop", "--dry-run", status=1).stdout
    assert "row 4: countries: the number is in SE" in foreseen
    assert "2 messages would be deferred until" in foreseen
    done = command.run("--partner", "shop", "--skip-bad", "--patience", "0", status=1)
    assert ("by quiet hours" in done.stderr, command.texted) == (True, [])


def test_a_secret_list_is_sent_whole_and_shown_nowhere(simulator, monkeypatch):
    command = command_with(simulator, monkeypatch, secret_text=True)
    done = command.run("--partner", "shop", "--export", "out.csv", text="Kode 48x1516")
    assert {each.text for each in simulator.accepted} == {"Kode 48x1516"}
    files = b"".join(each.read_bytes() for each in (*Path().glob("pswsoap.db*"), Path("out.csv")))
    assert b"48x1516" not in files + done.output.encode()
    other = command.run("--partner", "shop", text="Kode 000000", status=1)
    assert "already sent" in other.stderr  # so nothing that is stored depends on the text
