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
from sqlalchemy import select, update

from pswsoap.bulk.sending import history
from pswsoap.client import Client
from pswsoap.errors import SettingsError
from pswsoap.service.outbound.list_feeder import ListFeeder
from pswsoap.service.service import Service
from pswsoap.settings import Settings
from pswsoap.store import pauses
from pswsoap.store.database import Database, schema
from pswsoap.store.outbox import opt_outs, staging
from pswsoap.testing import wait_until
from tests.bulk.lists import people, workbook, write_list
from tests.support.commands import gateway_section, invoke, write_config

SQLITE = "sqlite:///pswsoap.db"


class BulkCommand:
    """Runs the command, with six messages in the queue at a time."""

    def __init__(self, simulator, monkeypatch):
        self.simulator = simulator
        self.stop = threading.Event()
        monkeypatch.setattr("pswsoap.cli.terminal.stop_signal", lambda: self.stop)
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
        return invoke("bulk", file, "--text", text, "--yes", *options, status=status)

    def statuses(self, *options, **more):
        lines = self.run("--json", *options, **more).stdout.splitlines()
        return [json.loads(line)["status"] for line in lines]

    def interrupt(self, *options, **more):
        """Send two messages, and be stopped with more in the queue."""
        self.stop = threading.Event()
        with pytest.MonkeyPatch.context() as patch:
            send = Client.send_many

            def send_once(client, batch, stop, **options):
                if self.stop.is_set():
                    return send(client, batch, stop=lambda: True)
                results = send(client, batch, **options)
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
def command(simulator, monkeypatch):
    write_list(people(10))
    return BulkCommand(simulator, monkeypatch)


def age_the_outbox():
    then = time.time() - history.EDIT_SECONDS - 60
    with Database(SQLITE) as database:
        database.write(lambda c: c.execute(update(schema.messages).values(created_at=then)))


def test_an_interrupted_list_resumes_also_from_another_format(command, store_url):
    command.configure(store_url)
    assert "the same command resumes it" in command.interrupt().stderr
    assert command.texted == people(2)
    rows = [[int(number), f"P{number[-4:]}"] for number in people(10)]
    Path("list.xlsx").write_bytes(workbook(["Liste"], ["Mobil", "Navn"], *rows))
    assert ": 8 left." in command.run(file="list.xlsx").stdout
    assert command.texted == people(10)


def test_a_finished_list_takes_a_flag_to_repeat_and_the_repeat_resumes_too(command):
    command.run()
    assert "--again" in command.run(status=1).stderr
    write_list(people(10)[::-1], "sorted.csv")
    assert "--again" in command.run(file="sorted.csv", status=1).stderr
    assert command.texted == people(10)
    command.interrupt("--again")
    command.run("--again")
    assert command.texted == sorted(people(10) * 2)


@pytest.mark.parametrize("options", [[], ["--again"]])
def test_a_repeat_that_is_interrupted_and_edited_reaches_each_once_more(command, options):
    command.run()
    command.interrupt("--again")
    write_list(people(11))
    command.run(*options)
    assert command.texted == sorted(people(10) + people(11))


def test_bad_rows_stop_everything_until_skipped_and_a_mended_one_goes_alone(command):
    write_list(["4790", *people(3, 1)])
    done = command.run(status=1)
    assert "row 2: '4790'" in done.stdout
    assert "--skip-bad" in done.stderr
    assert command.texted == []
    assert command.statuses("--skip-bad") == ["invalid", "accepted", "accepted", "accepted"]
    write_list(people(4))
    assert "An earlier list has 3 of these" in command.run().stdout
    assert command.texted == people(4)


def test_an_edit_after_an_interruption_drops_removed_rows_and_adds_new_ones(command, store_url):
    command.configure(store_url)
    command.interrupt()
    kept = people(3) + people(8, 4)  # the fourth was in the queue
    write_list(kept[::-1])
    assert "replaces the file's unfinished list" in command.run().stdout
    assert command.texted == kept


def test_an_edited_copy_takes_over_what_the_original_has_queued(command):
    command.interrupt()
    write_list(people(11), "copy.csv")
    assert "list.csv has 4 messages queued" in command.run(file="copy.csv").stdout
    command.run()
    assert command.texted == people(11)


@pytest.mark.parametrize(("flag", "new"), [("--only-new", 8), ("--again", 10)])
def test_a_text_mended_half_way_asks_about_those_who_got_the_old_one(command, flag, new):
    command.interrupt(text="Hie {navn}")
    assert "2 recipients, from row 2, got another text" in command.run(status=1).stderr
    command.run(flag)
    assert command.texts == {"Hie": 2, "Hei": new}


def test_a_cell_mended_after_sending_does_not_text_that_person_again_unasked(command):
    command.run()
    Path("list.csv").write_text(Path("list.csv").read_text().replace("P0003", "Ola"))
    assert "1 recipient, from row 4, got another text" in command.run(status=1).stderr
    assert command.statuses("--only-new")[2] == "skipped"
    assert command.texted == people(10)


def test_a_new_text_to_a_finished_list_just_goes(command):
    command.run()
    command.run(text="Takk {navn}")
    assert command.texts == {"Hei": 10, "Takk": 10}


@pytest.mark.parametrize(("flag", "total"), [("--only-new", 11), ("--again", 21)])
def test_the_same_text_long_after_is_neither_sent_nor_dropped_unasked(command, flag, total):
    command.run()
    age_the_outbox()
    write_list(people(11))
    assert "10 recipients, from row 2, already got this text" in command.run(status=1).stderr
    command.run(flag)
    assert len(command.texted) == total


def test_a_cancelled_list_leaves_nothing_to_go_out_with_the_next(command):
    command.interrupt()
    assert "Cancelled the list and 4 queued messages" in command.run("--cancel").stdout
    write_list(people(1, 50), "other.csv")
    command.run(file="other.csv")
    assert command.texted == people(2) + people(1, 50)
    assert "no unfinished list" in command.run("--cancel", file="other.csv", status=1).stderr
    command.run()
    assert command.texted == people(10) + people(1, 50)


def test_a_cancelled_list_has_no_row_waiting_and_no_pause_left(command):
    command.interrupt()
    with Database(SQLITE) as database:
        database.write(pauses.pause, pauses.Scope(list_id=1), "kari", time.time())
        command.run("--cancel")
        assert database.read(pauses.in_force) == []
    assert command.statuses("--status", status=1) == ["accepted"] * 2 + ["cancelled"] * 8


@pytest.mark.parametrize("rows", [5, 10])  # the shorter one has no row left to queue
@pytest.mark.parametrize(
    "cancel", ["bulk list.csv --cancel", "outbox cancel --list list.csv --yes"]
)
def test_however_a_paused_list_is_cancelled_the_rest_goes_when_it_is_run_again(
    command, rows, cancel
):
    write_list(people(rows))
    command.interrupt()
    invoke("pause", "--list", "list.csv", status=0)
    invoke(*cancel.split(), status=0)
    assert listed("pause", "--show") == []
    command.run()
    assert command.texted == people(rows)


def test_only_the_same_partners_queued_lists_are_warned_of(command):
    command.configure(partners={"erp": {"password": "erp"}})
    command.interrupt()
    write_list(people(1, 50), "other.csv")
    assert "may go out along" not in command.run("--partner", "erp", file="other.csv").stdout
    assert "has 4 messages queued" in command.run("--again", file="other.csv").stdout


def test_a_pause_is_waited_out_whatever_the_patience(command, mocker):
    hours, clock = [], mocker.patch("pswsoap.bulk.sending.foreground.time")
    clock.monotonic = lambda: time.monotonic() + 3600 * len(hours)

    def wait(seconds):
        if len(hours) < 3:
            hours.append(command.texted)
        else:
            database.write(pauses.resume, pauses.Scope(), "kari", time.time())
        time.sleep(seconds)

    command.stop = mocker.Mock(wait=wait)
    with Database(SQLITE) as database:
        database.write(pauses.pause, pauses.Scope(), "kari", time.time())
        assert "kari has paused sending" in command.run("--patience", "0").stderr
    assert (hours, command.texted) == ([[], [], []], people(10))


def test_a_gateway_that_is_down_is_named_and_given_up_on(command, simulator):
    simulator.fail(None, "refuse")
    done = command.run("--patience", "0", status=1)
    assert "Still trying: " in done.stderr
    assert "nothing has gone through" in done.stderr
    simulator.heal()
    command.run()
    assert command.texted == people(10)


@pytest.mark.parametrize("transport", ["xml", "soap", "form"])
def test_a_wrong_password_stops_the_list_and_costs_no_row(command, transport):
    command.configure(transport=transport, password="wrong")
    done = command.run("--patience", "0", status=1)
    assert "refused the credentials" in done.stderr or "rejects every message" in done.stderr
    command.configure(transport=transport)
    command.run("--only-new")
    assert command.texted == people(10)


def test_a_mute_gateway_does_not_use_up_the_list_and_nothing_is_resent(command, simulator):
    simulator.fail(None, "504")
    assert "may or may not" in command.run("--patience", "0", status=3).stderr
    assert 0 < len(command.texted) < 10
    simulator.heal()
    assert set(command.statuses(status=3)) == {"unknown", "accepted"}
    assert command.texted == people(10)


def test_a_rejected_row_is_shown_and_can_be_tried_again_alone(command, simulator):
    simulator.reject("4790000003", "No such subscriber")
    assert "row 4  4790000003  rejected: No such subscriber" in command.run(status=1).stdout
    assert command.statuses("--only-new", status=1).count("rejected") == 1
    assert command.texted == people(2) + people(7, 3)


def test_a_partners_opt_outs_apply(command):
    command.configure(partners={"erp": {"opt_out": True}})
    with Database(SQLITE) as database:
        stop = opt_outs.Origin("STOP", 0)
        database.write(opt_outs.opt_out, "erp", ["4790000001"], stop, 0, Settings.load().policy)
    assert command.statuses("--partner", "erp", status=1)[:2] == ["suppressed", "accepted"]
    assert command.texted == people(9, 1)


def test_beside_a_service_reports_come_and_can_be_exported_later(command, simulator, store_url):
    command.configure(store_url, region="NO")
    assert "has not been sent" in command.run("--status", status=1).stderr
    simulator.report("4790000002", "UNDELIV")
    with Service(Settings.load()) as service:
        simulator.call_back(service.url + "/SOAP/Receive.asmx")
        command.run()
        wait_until(lambda: len(simulator.acknowledged) == 10, 60)
    command.run("--status", "--export", "out.csv")
    with Path("out.csv").open(encoding="utf-8-sig", newline="") as file:
        found = [(row["receiver"], row["status"]) for row in csv.DictReader(file, delimiter=";")]
    assert dict(found) == dict.fromkeys(people(10), "delivered") | {"4790000002": "failed"}
    assert command.texted == people(10)


@pytest.mark.parametrize("export", ["list.csv", "no/such/folder.csv"])
def test_an_export_that_cannot_be_is_refused_before_sending(command, export):
    command.run("--export", export, status=2)
    assert command.texted == []
    assert Path("list.csv").read_text().startswith("mobil")


def test_sending_needs_an_account(command):
    command.configure(username="")
    with pytest.raises(SettingsError, match=r"gateway\.username"):
        command.run()


def test_the_services_log_is_only_silenced_while_sending(command):
    before = logging.getLogger("pswsoap").level
    command.run()
    assert logging.getLogger("pswsoap").level == before


def test_with_no_credit_the_list_stops_says_why_and_loses_no_row(command, simulator):
    write_list(people(40))
    simulator.fail(None, "no-credit")
    assert "credit" in command.run("--patience", "0", status=1).stderr.lower()
    rejected = [row["reference"] for row in listed("outbox", "--status", "rejected")]
    assert len(rejected) == 20
    simulator.heal()
    command.run("--only-new")
    assert "no list has sent anew" in invoke("outbox", "resend", *rejected).stderr
    assert command.texted == people(40)
    assert not listed("outbox", "--status", "queued")


UNCLEANED = ("--as-written", "invisibles")
DIRTY = "Hei\u200b {navn}"


def test_a_list_that_went_uncleaned_does_not_go_again_cleaned(command):
    command.run(*UNCLEANED, text=DIRTY)
    assert "already sent" in command.run(text=DIRTY, status=1).stderr
    assert command.statuses("--status", text=DIRTY) == ["accepted"] * 10
    write_list(people(12), "longer.csv")
    command.run(file="longer.csv", text=DIRTY)
    assert "already sent" in command.run(file="longer.csv", text=DIRTY, status=1).stderr
    assert (command.texted, command.texts) == (people(12), {"Hei\u200b": 10, "Hei": 2})


def test_a_list_that_was_begun_uncleaned_resumes_cleaned(command):
    command.interrupt(*UNCLEANED, text=DIRTY)
    assert ": 8 left." in command.run(text=DIRTY).stdout
    assert command.texted == people(10)
    assert command.texts["Hei"] >= 4


def test_a_workbook_that_went_without_its_formats_does_not_go_again_with_them(command):
    lines = [[number, (date(2027, 5, 17), "d. mmmm"), (-250, "0;(0)")] for number in people(3)]
    Path("list.xlsx").write_bytes(workbook(["Mobil", "Dag", "Sum"], *lines))
    write_list(people(2))
    command.run(text="17.05.2027 -250")  # as 0.1.0 wrote these cells
    command.run("--region", "NO", file="list.xlsx", text="{dag} {sum}")
    assert (command.texted, command.simulator.accepted[-1].text) == (people(3), "17. mai (250)")


def test_cleaning_a_text_by_hand_does_not_make_it_a_new_one(command):
    command.run(text=DIRTY)
    assert "already sent" in command.run(status=1).stderr


def test_a_stop_names_the_option_that_overrules_it(command):
    assert "give --as-written placeholders" in command.run(text="Hei [navn]", status=2).stderr
    assert "quotes, separators" in command.run("--as-written", "all", status=2).stderr
    command.run("--as-written", "placeholders", "--country-column", "none", text="[navn]")
    assert command.texts == {"[navn]": 10}


def listed(*arguments):
    return [json.loads(line) for line in invoke(*arguments, "--json").stdout.splitlines()]


@pytest.mark.parametrize("text", ["Hei {navn} ", "Hei {navn}\n", "Hei\n{navn}", "Hei{navn}"])
def test_a_text_that_differs_only_in_white_space_is_the_same(command, text):
    write_list(people(2))
    command.run()
    assert "already sent" in command.run(text=text, status=1).stderr
    write_list(people(3), "longer.csv")
    command.run(file="longer.csv", text=text)
    assert command.texted == people(3)


@pytest.mark.parametrize("is_sent", [True, False])
def test_texting_one_person_again_does_not_text_the_others_again(command, simulator, is_sent):
    write_list(people(6))
    command.run()
    write_list(people(1))
    if not is_sent:
        simulator.fail(None, "refuse")
    command.run("--again", "--patience", "0", status=0 if is_sent else 1)
    simulator.heal()
    write_list(people(7))
    command.run("--only-new")
    assert command.texted == sorted(people(1) + people(7))


@pytest.mark.parametrize(
    ("flag", "again"), [("--only-new", []), ("--changed", people(1, 2)), ("--again", people(10))]
)
def test_the_review_counts_who_has_had_what_and_what_each_choice_sends(command, flag, again):
    command.run()
    write_list(people(12))
    Path("list.csv").write_text(Path("list.csv").read_text().replace("P0003", "Ola"))
    review = command.run("--dry-run").stdout
    assert f"the same text to 9 recipients (list 1, {Path('list.csv').resolve()})" in review
    assert "1 recipient got another text from an earlier version" in review
    assert "2 recipients got nothing lately" in review
    assert "--only-new sends 2, --changed sends 3, --again sends 12." in review
    command.run(flag)
    assert command.texted == sorted(people(12) + again)


def test_another_lists_text_is_mentioned_and_stops_nothing(command):
    write_list(people(2), "other.csv")
    command.run(file="other.csv", text="Takk")
    assert "2 recipients got another text lately" in command.run("--only-new").stdout
    assert command.texts == {"Takk": 2, "Hei": 10}


def test_those_spared_a_mended_text_stay_spared_until_it_is_asked_for(command):
    command.interrupt(text="Hie {navn}")
    command.interrupt("--only-new")
    command.run()
    assert "already sent" in command.run("--only-new", status=1).stderr
    assert command.texts == {"Hie": 2, "Hei": 8}
    command.run("--changed")
    assert command.texts == {"Hie": 2, "Hei": 10}


def test_a_repeat_that_was_refused_is_still_owed(command):
    command.run()
    command.configure(partners={"bulk": {"daily_parts": 7}})
    assert command.statuses("--again", status=1).count("rejected") == 3
    command.configure()
    command.run("--only-new")
    assert command.texted == sorted(people(10) * 2)


def test_a_forgotten_person_is_not_texted_by_running_a_finished_list_again(command):
    command.run()
    invoke("forget", "4790000001", status=0)
    for options in ([], ["--only-new"]):
        assert "already sent" in command.run(*options, status=1).stderr
    assert command.texted == people(10)


def test_a_message_that_may_have_arrived_counts_though_it_is_cancelled(command, simulator):
    write_list(people(2))
    simulator.fail(None, "504", times=1)
    command.run(status=3)
    invoke("outbox", "cancel", *(row["reference"] for row in listed("outbox")), status=0)
    write_list(people(3))
    assert command.statuses(status=1) == ["cancelled", "cancelled", "accepted"]
    assert command.texted == people(3)


def test_a_service_does_not_go_on_with_a_list_whose_command_has_stopped(command, store_url):
    command.configure(store_url)
    command.interrupt()
    with Database(store_url) as database:
        ListFeeder(database, Settings.load(), print)()
    assert len(listed("outbox")) == 6


def test_an_interrupted_secret_list_keeps_only_the_texts_that_are_queued(command):
    command.configure(partners={"bulk": {"secret_text": True}})
    command.interrupt()
    with Database(SQLITE) as database:
        assert "Hei" not in repr(
            database.read(lambda c: c.execute(select(schema.upload_rows)).all())
        )
    command.run()
    assert (command.texted, command.texts) == (people(10), {"Hei": 10})


def test_a_list_whose_staged_rows_are_purged_still_resumes(command):
    command.interrupt()
    with Database(SQLITE) as database:
        assert not database.write(staging.purge, time.time() - 60)
        while database.write(staging.purge, time.time() + 1):
            pass
        assert not database.read(lambda c: c.execute(select(schema.upload_rows)).all())
    assert ": 8 left." in command.run().stdout
    assert command.texted == people(10)


def test_a_cancellation_is_recorded_once_for_the_lists_partner_whatever_its_name(command):
    command.configure(partners={"erp": {"password": "erp"}, "crm": {"password": "crm"}})
    Path("list.csv").rename(file := "Offer for crm")
    command.interrupt("--partner", "erp", file=file)
    command.run("--cancel", file=file)
    command.run("--cancel", file=file, status=1)
    with Database(SQLITE) as database:
        found = database.read(lambda c: c.execute(select(schema.actions)).all())
    assert [(row.action, row.partner, row.changed) for row in found] == [
        ("send list", "erp", 10),
        ("cancel list", "erp", 8),
    ]


def test_where_chooses_rows_and_the_review_says_how_many_it_leaves_out(command):
    assert "leaves out 9 of 10 rows" in command.run("--where", "NAVN=p0003").stdout
    assert command.texted == people(1, 2)
