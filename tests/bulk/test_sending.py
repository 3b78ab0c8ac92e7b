"""The command, run in this process against the simulator."""

import csv
import json
import logging
import threading
import time
from collections import Counter
from datetime import date
from pathlib import Path

import pytest
from sqlalchemy import update
from typer.testing import CliRunner

from pswsoap.bulk.sending import feeding, history
from pswsoap.cli import app
from pswsoap.client import Client
from pswsoap.errors import SettingsError
from pswsoap.service.service import Service
from pswsoap.settings import Settings
from pswsoap.store import pauses
from pswsoap.store.database import Database, schema
from pswsoap.store.outbox import consent
from pswsoap.testing import wait_until
from tests.bulk.lists import people, workbook, write_list
from tests.support.commands import gateway_section, rows, run, write_config

SQLITE = "sqlite:///pswsoap.db"


class Desk:
    """Runs the command, with six messages in the queue at a time."""

    def __init__(self, simulator, monkeypatch):
        self.simulator = simulator
        self.stop = threading.Event()
        monkeypatch.setattr("pswsoap.cli.terminal.stop_signal", lambda: self.stop)
        monkeypatch.setattr("pswsoap.bulk.sending.feeding._POLL_SECONDS", 0.01)
        self.configure()

    def configure(self, url=SQLITE, transport="xml", partners=None, **gateway):
        write_config(
            gateway=gateway_section(self.simulator, transport, **{"batch_size": 2, **gateway}),
            dispatch={"workers": 1},
            store={"url": url},
            server={"listen": "127.0.0.1:0"},
            partners=partners or {},
        )

    def run(self, *options, file="list.csv", text="Hei {navn}", status=0):
        arguments = ["bulk", file, "--text", text, "--yes", *options]
        done = CliRunner().invoke(app, arguments, catch_exceptions=False)
        assert done.exit_code == status, done.output
        return done

    def statuses(self, *options, **more):
        lines = self.run("--json", *options, **more).stdout.splitlines()
        return [json.loads(line)["status"] for line in lines]

    def interrupt(self, *options, **more):
        """Send two messages, and be stopped with more in the queue."""
        self.stop = threading.Event()
        with pytest.MonkeyPatch.context() as patch:
            send = Client.send_many

            def send_once(client, batch, stop, before_sending):
                if self.stop.is_set():
                    return send(client, batch, stop=lambda: True)
                results = send(client, batch, before_sending=before_sending)
                self.stop.set()
                return results

            patch.setattr(Client, "send_many", send_once)
            done = self.run(*options, status=1, **more)
        self.stop = threading.Event()
        return done

    @property
    def texted(self):
        return sorted(each.message.to for each in self.simulator.accepted)

    @property
    def texts(self):
        return Counter(each.text.split()[0] for each in self.simulator.accepted)


@pytest.fixture
def desk(simulator, monkeypatch):
    write_list(people(10))
    return Desk(simulator, monkeypatch)


def age_the_outbox():
    then = time.time() - history.EDIT_SECONDS - 60
    with Database(SQLITE) as database:
        database.write(lambda c: c.execute(update(schema.messages).values(created_at=then)))


def test_an_interrupted_list_resumes_also_from_another_format(desk, store_url):
    desk.configure(store_url)
    assert "the same command resumes it" in desk.interrupt().stderr
    assert desk.texted == people(2)
    rows = [[int(number), f"P{number[-4:]}"] for number in people(10)]
    Path("list.xlsx").write_bytes(workbook(["Liste"], ["Mobil", "Navn"], *rows))
    assert ": 8 left." in desk.run(file="list.xlsx").stdout
    assert desk.texted == people(10)


def test_a_finished_list_takes_a_flag_to_repeat_and_the_repeat_resumes_too(desk):
    desk.run()
    assert "--again" in desk.run(status=1).stderr
    write_list(people(10)[::-1], "sorted.csv")
    assert "--again" in desk.run(file="sorted.csv", status=1).stderr
    assert desk.texted == people(10)
    desk.interrupt("--again")
    desk.run("--again")
    assert desk.texted == sorted(people(10) * 2)


@pytest.mark.parametrize("options", [[], ["--again"]])
def test_a_repeat_that_is_interrupted_and_edited_reaches_each_once_more(desk, options):
    desk.run()
    desk.interrupt("--again")
    write_list(people(11))
    desk.run(*options)
    assert desk.texted == sorted(people(10) + people(11))


def test_bad_rows_stop_everything_until_skipped_and_a_mended_one_goes_alone(desk):
    write_list(["4790", *people(3, 1)])
    done = desk.run(status=1)
    assert "row 2: '4790'" in done.stdout
    assert "--skip-bad" in done.stderr
    assert desk.texted == []
    assert desk.statuses("--skip-bad") == ["invalid", "accepted", "accepted", "accepted"]
    write_list(people(4))
    assert "An earlier list has 3 of these" in desk.run().stdout
    assert desk.texted == people(4)


def test_an_edit_after_an_interruption_drops_removed_rows_and_adds_new_ones(desk, store_url):
    desk.configure(store_url)
    desk.interrupt()
    kept = people(3) + people(8, 4)  # the fourth was in the queue
    write_list(kept[::-1])
    assert "replaces the file's unfinished list" in desk.run().stdout
    assert desk.texted == kept


def test_an_edited_copy_takes_over_what_the_original_has_queued(desk):
    desk.interrupt()
    write_list(people(11), "copy.csv")
    assert "list.csv has 4 messages queued" in desk.run(file="copy.csv").stdout
    desk.run()
    assert desk.texted == people(11)


@pytest.mark.parametrize(("flag", "new"), [("--only-new", 8), ("--again", 10)])
def test_a_text_mended_half_way_asks_about_those_who_got_the_old_one(desk, flag, new):
    desk.interrupt(text="Hie {navn}")
    assert "2 recipients, from row 2, got another text" in desk.run(status=1).stderr
    desk.run(flag)
    assert desk.texts == {"Hie": 2, "Hei": new}


def test_a_cell_mended_after_sending_does_not_text_that_person_again_unasked(desk):
    desk.run()
    Path("list.csv").write_text(Path("list.csv").read_text().replace("P0003", "Ola"))
    assert "1 recipient, from row 4, got another text" in desk.run(status=1).stderr
    assert desk.statuses("--only-new")[2] == "skipped"
    assert desk.texted == people(10)


def test_a_new_text_to_a_finished_list_just_goes(desk):
    desk.run()
    desk.run(text="Takk {navn}")
    assert desk.texts == {"Hei": 10, "Takk": 10}


@pytest.mark.parametrize(("flag", "total"), [("--only-new", 11), ("--again", 21)])
def test_the_same_text_long_after_is_neither_sent_nor_dropped_unasked(desk, flag, total):
    desk.run()
    age_the_outbox()
    write_list(people(11))
    assert "10 recipients, from row 2, already got this text" in desk.run(status=1).stderr
    desk.run(flag)
    assert len(desk.texted) == total


def test_a_cancelled_list_leaves_nothing_to_go_out_with_the_next(desk):
    desk.interrupt()
    assert "4 queued messages cancelled" in desk.run("--cancel").stdout
    write_list(people(1, 50), "other.csv")
    desk.run(file="other.csv")
    assert desk.texted == people(2) + people(1, 50)
    assert "no unfinished list" in desk.run("--cancel", file="other.csv", status=1).stderr
    desk.run()
    assert desk.texted == people(10) + people(1, 50)


def test_a_cancelled_list_has_no_row_waiting_and_no_pause_left(desk):
    desk.interrupt()
    with Database(SQLITE) as database:
        database.write(pauses.pause, pauses.Scope(list_id=1), "kari", time.time())
        desk.run("--cancel")
        assert database.read(pauses.in_force) == []
    assert desk.statuses("--status", status=1) == ["accepted"] * 2 + ["cancelled"] * 8


def test_only_the_same_partners_queued_lists_are_warned_of(desk):
    desk.configure(partners={"erp": {"password": "erp"}})
    desk.interrupt()
    write_list(people(1, 50), "other.csv")
    assert "may go out along" not in desk.run("--partner", "erp", file="other.csv").stdout
    assert "has 4 messages queued" in desk.run("--again", file="other.csv").stdout


def test_a_pause_is_waited_out_whatever_the_patience(desk, mocker):
    mocker.patch.object(feeding.Sending, "_longest_silence", 0.1)
    heed, rounds = feeding.Sending._heed_pauses, []

    def resume_at_last(sending):
        rounds.append(len(desk.texted))
        if len(rounds) == 20:
            mocker.patch.object(feeding.Sending, "_longest_silence", 60)
            database.write(pauses.resume, pauses.Scope(), "kari", time.time())
        heed(sending)

    mocker.patch.object(feeding.Sending, "_heed_pauses", resume_at_last)
    with Database(SQLITE) as database:
        database.write(pauses.pause, pauses.Scope(), "kari", time.time())
        assert "kari has paused sending" in desk.run("--patience", "0").stderr
    assert (rounds[19], desk.texted) == (0, people(10))


def test_a_gateway_that_is_down_is_named_and_given_up_on(desk, simulator):
    simulator.fail(None, "refuse")
    done = desk.run("--patience", "0", status=1)
    assert "Still trying: " in done.stderr
    assert "nothing has gone through" in done.stderr
    simulator.heal()
    desk.run()
    assert desk.texted == people(10)


@pytest.mark.parametrize("transport", ["xml", "soap", "form"])
def test_a_wrong_password_stops_the_list_and_costs_no_row(desk, transport):
    desk.configure(transport=transport, password="wrong")
    done = desk.run("--patience", "0", status=1)
    assert "logon" in done.stderr or "rejects every message" in done.stderr
    desk.configure(transport=transport)
    desk.run("--only-new")
    assert desk.texted == people(10)


def test_a_mute_gateway_does_not_use_up_the_list_and_nothing_is_resent(desk, simulator):
    simulator.fail(None, "504")
    assert "may or may not" in desk.run("--patience", "0", status=3).stderr
    assert 0 < len(desk.texted) < 10
    simulator.heal()
    assert set(desk.statuses(status=3)) == {"unknown", "accepted"}
    assert desk.texted == people(10)


def test_a_rejected_row_is_shown_and_can_be_tried_again_alone(desk, simulator):
    simulator.reject("4790000003", "No such subscriber")
    assert "row 4  4790000003  rejected: No such subscriber" in desk.run(status=1).stdout
    assert desk.statuses("--only-new", status=1).count("rejected") == 1
    assert desk.texted == people(2) + people(7, 3)


def test_a_partners_opt_outs_apply(desk):
    desk.configure(partners={"erp": {"opt_out": True}})
    with Database(SQLITE) as database:
        stop = consent.Origin("STOP", 0)
        database.write(consent.opt_out, "erp", ["4790000001"], stop, 0, Settings.load().policy)
    assert desk.statuses("--partner", "erp", status=1)[:2] == ["suppressed", "accepted"]
    assert desk.texted == people(9, 1)


def test_beside_a_service_reports_come_and_can_be_exported_later(desk, simulator, store_url):
    desk.configure(store_url, region="NO")
    assert "has not been sent" in desk.run("--status", status=1).stderr
    simulator.report("4790000002", "UNDELIV")
    with Service(Settings.load()) as service:
        simulator.call_back(service.url + "/SOAP/Receive.asmx")
        desk.run()
        wait_until(lambda: len(simulator.acknowledged) == 10, 60)
    desk.run("--status", "--export", "out.csv")
    with Path("out.csv").open(encoding="utf-8-sig", newline="") as file:
        found = [(row["receiver"], row["status"]) for row in csv.DictReader(file, delimiter=";")]
    assert dict(found) == dict.fromkeys(people(10), "delivered") | {"4790000002": "failed"}
    assert desk.texted == people(10)


@pytest.mark.parametrize("export", ["list.csv", "no/such/folder.csv"])
def test_an_export_that_cannot_be_is_refused_before_sending(desk, export):
    desk.run("--export", export, status=2)
    assert desk.texted == []
    assert Path("list.csv").read_text().startswith("mobil")


def test_sending_needs_an_account(desk):
    desk.configure(username="")
    with pytest.raises(SettingsError, match=r"gateway\.username"):
        desk.run()


def test_the_services_log_is_only_silenced_while_sending(desk):
    before = logging.getLogger("pswsoap").level
    desk.run()
    assert logging.getLogger("pswsoap").level == before


def test_with_no_credit_the_list_stops_says_why_and_loses_no_row(desk, simulator):
    write_list(people(40))
    simulator.fail(None, "no-credit")
    assert "credit" in desk.run("--patience", "0", status=1).stderr.lower()
    rejected = [row["reference"] for row in rows("outbox", "--status", "rejected")]
    assert len(rejected) == 20
    simulator.heal()
    desk.run("--only-new")
    assert "no list has sent anew" in run("outbox", "resend", *rejected).stderr
    assert desk.texted == people(40)
    assert not rows("outbox", "--status", "queued")


UNCLEANED = ("--as-written", "invisibles")
DIRTY = "Hei\u200b {navn}"


def test_a_list_that_went_uncleaned_does_not_go_again_cleaned(desk):
    desk.run(*UNCLEANED, text=DIRTY)
    assert "already sent" in desk.run(text=DIRTY, status=1).stderr
    assert desk.statuses("--status", text=DIRTY) == ["accepted"] * 10
    write_list(people(12), "longer.csv")
    desk.run(file="longer.csv", text=DIRTY)
    assert "already sent" in desk.run(file="longer.csv", text=DIRTY, status=1).stderr
    assert (desk.texted, desk.texts) == (people(12), {"Hei\u200b": 10, "Hei": 2})


def test_a_list_that_was_begun_uncleaned_resumes_cleaned(desk):
    desk.interrupt(*UNCLEANED, text=DIRTY)
    assert ": 8 left." in desk.run(text=DIRTY).stdout
    assert desk.texted == people(10)
    assert desk.texts["Hei"] >= 4


def test_a_workbook_that_went_without_its_formats_does_not_go_again_with_them(desk):
    lines = [[number, (date(2027, 5, 17), "d. mmmm"), (-250, "0;(0)")] for number in people(3)]
    Path("list.xlsx").write_bytes(workbook(["Mobil", "Dag", "Sum"], *lines))
    write_list(people(2))
    desk.run(text="17.05.2027 -250")  # as 0.1.0 wrote these cells
    desk.run("--region", "NO", file="list.xlsx", text="{dag} {sum}")
    assert (desk.texted, desk.simulator.accepted[-1].text) == (people(3), "17. mai (250)")


def test_cleaning_a_text_by_hand_does_not_make_it_a_new_one(desk):
    desk.run(text=DIRTY)
    assert "already sent" in desk.run(status=1).stderr


def test_a_stop_names_the_option_that_overrules_it(desk):
    assert "give --as-written placeholders" in desk.run(text="Hei [navn]", status=2).stderr
    assert "quotes, separators" in desk.run("--as-written", "all", status=2).stderr
    desk.run("--as-written", "placeholders", "--country-column", "none", text="[navn]")
    assert desk.texts == {"[navn]": 10}
