"""Lists in the console. The form is posted as its script would post it."""

import ast
import csv
import json
import re
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta
from pathlib import Path

import lxml.html
import pytest
from sqlalchemy import select, update

import pswsoap.bulk
from pswsoap import Sms
from pswsoap.console.list_form import reworded
from pswsoap.model.times import OSLO
from pswsoap.operations import list_uploads
from pswsoap.service.outbound.list_feeder import ListFeeder
from pswsoap.store import pauses
from pswsoap.store.database import Database
from pswsoap.store.database.schema import actions, messages, metadata, upload_rows, uploads
from pswsoap.store.maintenance import erasure
from pswsoap.store.maintenance.backup import backups
from pswsoap.store.maintenance.backup.restores import Restore
from pswsoap.store.outbox import lists, staging
from pswsoap.store.views.metering import Meter
from pswsoap.testing import wait_until
from tests.console.rig import PATIENCE, USERS, Rig, message_row
from tests.support.commands import invoke, write_config
from tests.support.relay import closed_now

TOMORROW = f"{datetime.now(OSLO) + timedelta(days=1):%Y-%m-%d}T12:00"


@pytest.fixture(autouse=True)
def quickly(mocker):
    """A process takes seconds to start. The browser's test has a real one."""
    mocker.patch.object(list_uploads, "in_child", list_uploads.process)
    mocker.patch.object(ListFeeder, "EVERY_SECONDS", 0.02)


def members(count):
    return "Mobil;Navn\n" + "".join(f"{90000001 + n};Navn{n}\n" for n in range(count))


class Form:
    def __init__(self, person, data, **fields):
        person.open("lists/new")
        self.person, self.data = person, data
        token = person.cookies["pswsoap_token"]
        self.fields = {"token": token, "partner": "erp", "text": "Hei {Navn}", **fields}

    def post(self, step, **more):
        files = {"file": ("list.csv", self.data.encode())}
        return self.person.post(f"lists/{step}", data=self.fields | more, files=files)

    def check(self):
        html = lxml.html.fromstring(self.post("check").text)
        self.fields |= {each.name: each.value for each in html.xpath("//input[@type='hidden']")}
        return " ".join(html.text_content().split())

    def send(self, **more):
        self.check()
        return self.post("send", **more)


def rows(rig, table):
    return rig.read(lambda connection: connection.execute(select(table)).all())


def closed(rig):
    wait_until(lambda: not rig.read(staging.for_service), PATIENCE)


def results(person, list_id=1):
    lines = person.get(f"lists/{list_id}/results.csv").content.decode("utf-8-sig").splitlines()
    return list(csv.DictReader(lines, delimiter=";"))


def texts(rig, number="4790000001"):
    return [each.message.text for each in rig.simulator.handset(number)]


def bulk(rig, count, *options, text="Hei {Navn}"):
    write_config(**{name: rig.sections[name] for name in ("gateway", "store", "partners")})
    Path("list.csv").write_text(members(count))
    return invoke("bulk", "list.csv", "--text", text, "--partner", "erp", "--yes", *options)


def fall_due(rig):
    rig.write(lambda connection: connection.execute(update(uploads).values(start_at=0)))


def everything(rig):
    return repr([rows(rig, table) for table in metadata.tables.values()])


def test_two_nodes_send_each_row_once_however_often_it_is_clicked(each_rig, store_url):
    rig = each_rig
    with Rig(store_url, gateway=rig.sections["gateway"]) as other, ThreadPoolExecutor() as pool:
        forms = [Form(each.operator, members(30), repeat="AGAIN") for each in (rig, other)]
        forms[0].check()
        forms[1].fields = forms[0].fields | {"token": forms[1].fields["token"]}
        answers = list(pool.map(lambda form: form.post("send"), forms))
        closed(rig)
        answers.append(forms[0].post("send"))
    assert {each.url.partition("/console")[2] for each in answers} == {"/lists/1"}
    assert len(rows(rig, messages)) == len(rows(rig, upload_rows)) == 30
    assert texts(rig) == ["Hei Navn0"]
    assert [row.action for row in rows(rig, actions)] == ["send list"]


def test_a_list_is_not_sent_a_second_time_unless_that_is_chosen(rig):
    Form(rig.operator, members(2)).send()
    closed(rig)
    assert "choose whether to text them again" in Form(rig.operator, members(2)).send().text
    Form(rig.operator, members(3)).send(repeat="ONLY_NEW")
    closed(rig)
    assert [row["status"] for row in results(rig.operator, 2)][:2] == ["skipped", "skipped"]
    edited = Form(rig.operator, members(4).replace("Navn0", "Ola"))
    assert "1 recipient got another text" in edited.check()
    edited.post("send", repeat="ONLY_NEW")
    closed(rig)
    assert (texts(rig), texts(rig, "4790000004")) == (["Hei Navn0"], ["Hei Navn3"])
    Form(rig.operator, members(2)).send(repeat="AGAIN")
    closed(rig)
    assert texts(rig) == ["Hei Navn0"] * 2


@pytest.mark.parametrize(
    ("data", "more", "words"),
    [
        (members(1), {"text": "Ha det"}, "has changed since it was checked"),
        (members(1) + "12;Kari\n", {}, "Fix the bad rows"),
        (members(1), {"start": "2020-01-01T10:00"}, "must be in the coming year"),
        (members(1), {"start": "2031-03-30T02:30"}, "The clocks change"),
        (members(1), {"sender": "Much too long a name"}, "The sender ID cannot be used"),
        (members(1), {"partner": "nobody"}, "There is no partner"),
        (members(1), {"region": "XX"}, "XX"),
        ("", {}, "Choose a file"),
    ],
)
def test_what_is_not_approved_leaves_nothing_in_the_store(rig, data, more, words):
    assert words in Form(rig.operator, data).send(**more).text
    assert rows(rig, uploads) == rows(rig, upload_rows) == rig.read(lists.find) == []


def test_a_scheduled_list_outlives_a_restart_and_a_forgotten_person_gets_nothing(sqlite_url):
    with Rig(sqlite_url) as rig:
        assert "Sending starts at" in Form(rig.operator, members(2), start=TOMORROW).send().text
        assert "already in list 1" in Form(rig.operator, members(2)).check()
        rig.write(erasure.forget, "4790000002", "me", time.time())
        assert "4790000002" not in everything(rig)
        assert [row["status"] for row in results(rig.operator)] == ["waiting"]
    with Rig(sqlite_url) as rig:
        fall_due(rig)
        closed(rig)
        assert (texts(rig), texts(rig, "4790000002")) == (["Hei Navn0"], [])
        while rig.write(erasure.purge, time.time() + 1):
            pass
        assert rows(rig, uploads) == rows(rig, upload_rows) == []


@pytest.mark.parametrize(("repeat", "times"), [("ONLY_NEW", 1), ("AGAIN", 2)])
def test_a_list_that_overtakes_a_scheduled_one_asks_about_those_in_both(rig, repeat, times):
    Form(rig.operator, members(1), start=TOMORROW).send()
    sooner = Form(rig.operator, members(2), name="Another")
    assert "is about to send, the same text to 1 recipient" in sooner.check()
    sooner.post("send", repeat=repeat)
    wait_until(lambda: len(rig.read(staging.for_service)) == 1, PATIENCE)
    assert (len(texts(rig)), len(texts(rig, "4790000002"))) == (times - 1, 1)
    fall_due(rig)
    closed(rig)
    assert len(texts(rig)) == times


def test_the_command_does_not_send_early_what_the_console_has_scheduled(rig):
    Form(rig.operator, members(2), start=TOMORROW).send()
    assert "nothing was sent: this is list 1 in the console" in bulk(rig, 2).stderr
    assert "this is list 1 in the console" in bulk(rig, 2, "--status").stderr
    assert "2 recipients, from row 2, will get this text from a list" in bulk(rig, 3).stderr
    assert rows(rig, messages) == []
    assert bulk(rig, 3, "--only-new").exit_code == 0
    assert [row.receiver for row in rows(rig, messages)] == ["4790000003"]


def test_no_list_is_made_that_would_text_nobody(rig):
    Form(rig.operator, members(2), start=TOMORROW).send()
    answer = Form(rig.operator, members(1), name="Another").send(repeat="ONLY_NEW")
    assert "or is about to be" in answer.text
    assert len(rig.read(lists.find)) == 1


def test_a_list_that_is_replaced_takes_its_pause_with_it(rig):
    Form(rig.operator, members(1), start=TOMORROW).send()
    rig.operator.open("lists/1").press("Pause")
    assert rig.read(pauses.in_force)
    Form(rig.operator, members(1), text="Ha det").send(replace="yes")
    assert rig.read(pauses.in_force) == []


def test_a_list_and_its_test_say_so_when_the_hours_hold_them(sqlite_url):
    with Rig(sqlite_url, partners={"erp": {"password": "erp", "hours": closed_now()}}) as rig:
        form = Form(rig.operator, members(1))
        sample = json.dumps({"headings": ["Mobil", "Navn"], "rows": [["90000001", "Ola"]], "to": 0})
        assert "but deferred until" in form.post("test", phone="90000009", sample=sample).text
        form.send()
        wait_until(
            lambda: "Messages are deferred until" in rig.operator.open("lists/1").text, PATIENCE
        )


def test_a_list_of_the_same_name_is_replaced_only_by_consent(rig):
    Form(rig.operator, members(1), start=TOMORROW).send()
    newer = Form(rig.operator, members(1), text="Ha det")
    assert "Agree to replace" in newer.send().text
    newer.send(replace="yes")
    closed(rig)
    assert texts(rig) == ["Ha det"]
    assert [row["status"] for row in results(rig.operator)] == ["cancelled"]


def test_others_pass_a_long_list_which_can_be_paused_and_cancelled(store_url):
    with Rig(store_url, partners={"erp": {"password": "erp"}}, dispatch={"max_queue": 4}) as rig:
        Form(rig.operator, members(200)).send()
        rig.deliver(Sms("4791000000", "Kode"), "delivered")
        page = rig.operator.open("lists/1").press("Pause")
        assert page.texts("//h1") == ["List 1 paused"]
        queued = len(rows(rig, messages))
        assert queued < 200
        page = page.press("Resume")
        wait_until(lambda: len(rows(rig, messages)) > queued, PATIENCE)
        assert page.press("Cancel for good").texts("//h1") == ["List 1 cancelled"]
        closed(rig)
        statuses = [row["status"] for row in results(rig.operator)]
        assert (len(statuses), statuses[-1]) == (200, "cancelled")
        assert not {"queued", "waiting"} & set(statuses)
        assert not any(row.payload for row in rows(rig, upload_rows))
        done = [row.action for row in rows(rig, actions)]
        assert done == ["send list", "pause", "resume", "cancel list"]


def test_a_gateway_that_never_answers_does_not_use_up_the_list(sqlite_url):
    with Rig(sqlite_url, dispatch={"max_queue": 100}) as rig:
        Form(rig.operator, members(1), start=TOMORROW).send()
        lost = (message_row(time.time(), status="unknown") | {"list_id": 1} for _ in range(100))
        rig.store_messages(*lost)
        fall_due(rig)
        ListFeeder(rig.service.database, rig.service.settings, print)()
        assert "left so many messages unanswered" in rig.operator.open("lists/1").text
        rig.write(
            lambda connection: connection.execute(update(messages).values(status="cancelled"))
        )
        closed(rig)
        assert texts(rig) == ["Hei Navn0"]


def test_a_restored_store_does_not_go_on_with_a_list(sqlite_url, tmp_path):
    with Rig(sqlite_url) as rig:
        Form(rig.operator, members(1), start=TOMORROW).send()
    backups.back_up(sqlite_url, tmp_path / "backup.db")
    new = f"sqlite:///{tmp_path / 'new.db'}"
    Restore(new, "me", Meter(), lambda database: None).run(tmp_path / "backup.db")
    with Database(new) as database:
        assert database.read(lists.find)[0].ended == lists.CANCELLED


def test_a_secret_text_is_shown_nowhere_and_is_gone_once_sent(sqlite_url):
    with Rig(sqlite_url, partners={"erp": {"password": "erp", "secret_text": True}}) as rig:
        form = Form(rig.operator, members(1) + "90000002;HemmeligÃ¸\n", text="Hemmelig {Navn}")
        shown = form.send(skip_bad="yes").text
        closed(rig)
        assert texts(rig) == ["Hemmelig Navn0"]
        assert "Hemmelig" not in shown + repr(results(rig.operator)) + everything(rig)


def test_the_check_tells_what_a_cap_would_refuse(sqlite_url):
    with Rig(sqlite_url, partners={"erp": {"password": "erp", "daily_parts": 2}}) as rig:
        assert "1 row would be refused, from row 4" in Form(rig.operator, members(3)).check()


def test_a_limited_operator_has_only_their_own_lists(store_url):
    with Rig(store_url, console=USERS) as rig:
        limited = rig.log_on("erp-operator")
        Form(rig.operator, members(1), partner="shop", text="Salg", start=TOMORROW).send()
        own = Form(limited, members(2), start=TOMORROW)
        assert own.post("check", ignore_opt_outs="yes").status_code == 403
        own.send()
        assert limited.open("lists").column(1) == ["List 2"]
        assert len(results(limited, 2)) == 2
        assert "Send list" in limited.open("audit").text
        assert {limited.get(f"lists/1{end}").status_code for end in ("", "/results.csv")} == {404}
        assert {own.post(step, list="1").status_code for step in ("pause", "cancel")} == {403}
        theirs = Form(limited, members(1), name="Other", text="Salg")
        assert "(another partner's list)" in theirs.check()
        assert "shop" not in theirs.check() + limited.open("lists/new").text
        assert theirs.post("send", replace_list="1").status_code == 403


def test_a_list_with_no_staged_rows_has_a_page_and_results(rig):
    rig.write(lists.create, lists.StoredList(0, "f", 1, "/a.csv", 2, 1, 0, None, time.time()))
    rig.store_messages(message_row(time.time(), "=1+1") | {"list_id": 1})
    assert [row["text"] for row in results(rig.operator)] == ["'=1+1"]
    page = rig.operator.open("lists").follow("List 1")
    assert "moves on only while that command runs" in page.text
    page.press("Cancel for good")
    assert rig.read(lists.find)[0].ended == lists.CANCELLED


def test_a_list_from_the_command_has_all_its_rows_in_the_console(rig):
    assert bulk(rig, 2).exit_code == 0
    assert [row["row"] for row in results(rig.operator)] == ["2", "3"]
    assert "List 1: Hei {Navn}" in rig.operator.open("lists/1").follow("Use this text again").text


def test_people_who_were_left_to_a_list_that_is_then_cancelled_can_be_texted(rig):
    Form(rig.operator, members(1), start=TOMORROW).send()
    Form(rig.operator, members(2), name="Another").send(repeat="ONLY_NEW")
    wait_until(lambda: rig.read(lists.get, 2).ended, PATIENCE)
    rig.operator.open("lists/1").press("Cancel for good")
    again = Form(rig.operator, members(2), name="Another")
    assert "Text only the others: 1 message" in again.check()
    again.post("send", repeat="ONLY_NEW")
    closed(rig)
    assert (texts(rig), texts(rig, "4790000002")) == (["Hei Navn0"], ["Hei Navn1"])


@pytest.mark.parametrize("front_end", ["console", "command"])
def test_a_correction_under_another_name_is_offered_to_replace_the_scheduled_list(rig, front_end):
    Form(rig.operator, members(2), name="Wrong", text="Kl 10", start=TOMORROW).send()
    if front_end == "console":
        right = Form(rig.operator, members(2), name="Right", text="Kl 12")
        assert "Replace list 1, Wrong (erp), which has yet to send 2 messages" in right.check()
        right.post("send", replace_list="1")
    else:
        assert "--replace 1 cancels" in bulk(rig, 2, "--dry-run", text="Kl 12").stdout
        assert "there is no list 7" in bulk(rig, 2, "--replace", "7", text="Kl 12").stderr
        assert bulk(rig, 2, "--replace", "1", text="Kl 12").exit_code == 0
    fall_due(rig)
    closed(rig)
    assert texts(rig) == texts(rig, "4790000002") == ["Kl 12"]
    assert rows(rig, actions)[-1].reason == "it replaces list 1"


def test_a_list_says_that_the_gateway_holds_it_up_and_counts_its_bad_rows(rig):
    rig.simulator.fail(None, "refuse")
    Form(rig.operator, members(1) + "12;Kari\n").send(skip_bad="yes")
    wait_until(
        lambda: "cannot be sent to the gateway" in rig.operator.open("lists/1").text, PATIENCE
    )
    assert "0 opted out, 1 bad row" in rig.operator.open("lists/1").text


def test_a_second_click_on_a_button_does_nothing_and_says_what_the_first_did(rig):
    form = Form(rig.operator, members(2), start=TOMORROW)
    form.send()
    for _ in range(2):
        assert "The test is queued" in form.post("test", phone="90000009").text
    for button, words in [
        ("Pause", "List 1 is paused"),
        ("Resume", "List 1 is no longer paused"),
        ("Cancel for good", "List 1 is cancelled, and 2 messages will not be sent"),
    ]:
        page = rig.operator.open("lists/1")
        assert [words in page.press(button).text for _ in range(2)] == [True, True]
    done = [row.action for row in rows(rig, actions)]
    assert done == ["send list", "send test", "pause", "resume", "cancel list"]
    assert len(rows(rig, messages)) == 1


def test_a_stale_page_does_not_lift_a_later_pause(rig):
    Form(rig.operator, members(1), start=TOMORROW).send()
    stale = rig.operator.open("lists/1").press("Pause")
    stale.press("Resume").press("Pause")
    assert "List 1 still waits" in stale.press("Resume").text


def strings_in(node):
    if isinstance(node, ast.JoinedStr):
        yield "".join(each.value if isinstance(each, ast.Constant) else "x" for each in node.values)
    elif isinstance(node, ast.Constant):
        yield str(node.value)
    else:
        yield from (each for child in ast.iter_child_nodes(node) for each in strings_in(child))


def test_no_error_names_an_option_of_the_command():
    root = Path(pswsoap.bulk.__file__).parent
    files = [*root.glob("reading/**/*.py"), *root.glob("checking/*.py")]
    sayings = [each for file in files for each in strings_in(ast.parse(file.read_bytes()))]
    with_options = [each for each in sayings if re.search(r"--[a-z]", each)]
    assert len(with_options) > 10
    assert [each for each in map(reworded, with_options) if re.search(r"--[a-z]", each)] == []


def test_everyone_is_not_texted_again_on_a_review_that_another_list_has_overtaken(rig):
    Form(rig.operator, members(2)).send()
    closed(rig)
    first, second = Form(rig.operator, members(2)), Form(rig.operator, members(2))
    second.check()
    first.send(repeat="AGAIN")
    closed(rig)
    assert "look it over again" in second.post("send", repeat="AGAIN").text
    assert len(rows(rig, messages)) == 4


def test_cancelling_a_partners_messages_stops_its_list_that_has_queued_nothing(rig):
    rig.operator.open("pauses").press("Pause sending", partner="erp")
    Form(rig.operator, members(5)).send()
    assert "Nothing to cancel" in rig.operator.open("many", partner="shop").text
    page = rig.operator.open("many", partner="erp").press("Cancel")
    assert "The rest of list 1 is cancelled too" in page.text
    assert "cancelled" in rig.operator.open("lists/1").texts("//h1")[0]
    assert "0 messages, and the rest of list 1" in rig.log_on("admin").open("audit").text
