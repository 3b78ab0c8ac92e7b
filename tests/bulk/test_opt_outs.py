"""Lists, and the people who have asked not to be texted."""

import json
from contextlib import closing
from pathlib import Path

import pytest
from sqlalchemy import inspect

from pswsoap import IncomingSms
from pswsoap.client import Client
from pswsoap.service.inbound.routing import Router
from pswsoap.settings import Settings
from pswsoap.store import inbox, views
from pswsoap.store.database import Database, probe
from tests.bulk.lists import people, write_list
from tests.bulk.test_sending import SQLITE, BulkCommand
from tests.support.harness import Relay
from tests.support.relay import ANNA, BO

PARTNERS = {"shop": {"receives": ["26112"]}, "quiz": {"receives": ["26112 QUIZ"]}}


@pytest.fixture
def command(simulator, monkeypatch):
    write_list(people(10))
    return BulkCommand(simulator, monkeypatch)


def hear(text, sender=ANNA, to="26112"):
    settings = Settings.load()
    arrival = Router(settings).route(IncomingSms(sender=sender, receiver=to, text=text), "form")
    with Database(settings.store.url.get_secret_value()) as database:
        database.write(inbox.store, [arrival], database.now(), settings.policy)


def test_a_stop_to_any_number_is_heeded_though_no_partner_has_opt_out(command, store_url):
    command.configure(store_url, partners=PARTNERS)
    sections = {"store": {"url": store_url}, "server": {"listen": "127.0.0.1:0"}}
    with closing(Relay({**sections, "partners": PARTNERS})) as relay:
        relay.text("STOP")
        relay.text("START quiz")  # which leaves the shop's
        relay.text("Slutt", sender=BO, to="1999")
        relay.text("STOP", sender="4790000003", to="1999")
        relay.text("START", sender="4790000003")
    preview = command.run("--dry-run").stdout
    assert "8 messages in 8 segments" in preview
    assert f"2 rows left out, since the recipient has opted out:\n  row 2  {ANNA}" in preview
    rows = map(json.loads, command.run("--dry-run", "--json").stdout.splitlines())
    assert [row["receiver"] for row in rows if row.get("status") == "suppressed"] == [ANNA, BO]
    assert command.statuses() == ["suppressed"] * 2 + ["accepted"] * 8
    assert command.texted == people(8, 2)


@pytest.mark.parametrize("from_template", [False])
def test_a_dry_run_begins_no_store(command, store_url):
    command.configure(store_url)
    assert command.run("--dry-run").stderr == ""
    probe(store_url, lambda connection: pytest.fail(str(inspect(connection).get_table_names())))
    assert not list(Path().rglob("*.db"))


def test_a_dry_run_says_when_it_could_not_look(command):
    Path("pswsoap.db").write_text("This is no database. " * 100)
    assert "opt-outs and quotas could not be looked up" in command.run("--dry-run").stderr


def test_a_stop_while_the_list_is_going(command, monkeypatch):
    send, stoppers = Client.send_many, ["4790000005", "4790000010"]  # queued, and not yet

    def send_and_hear(*arguments, **options):
        while stoppers:
            hear("STOP", stoppers.pop())
        return send(*arguments, **options)

    monkeypatch.setattr(Client, "send_many", send_and_hear)
    assert command.statuses().count("suppressed") == 2
    assert command.texted == people(4) + people(4, 5)


def test_those_left_out_use_up_no_cap(command):
    command.configure(partners={"bulk": {"daily_parts": 9}})
    hear("STOP")
    command.run()
    assert command.texted == people(9, 1)


def test_a_service_notice_goes_to_all_and_is_recorded(command):
    command.configure(partners={"erp": {"opt_out": True}})
    hear("STOP")
    done = command.run("--partner", "erp", "--ignore-opt-outs")
    assert "also goes to 1 recipient who opted out" in done.stdout
    assert command.texted == people(10)
    with Database(SQLITE) as database:
        sent, action = database.read(views.find_actions, 10)
    assert sent.action == "send list"
    assert sent.target.endswith("list.csv, 10 of 10 rows for erp")
    assert (action.action, action.actor[-9:]) == ("ignore opt-outs", "(command)")
    assert action.target.endswith("list.csv, with 1 opted out")


def test_those_left_out_can_be_texted_afterwards_and_nobody_twice(command):
    hear("STOP")
    command.run()
    assert "--only-new" in command.run("--ignore-opt-outs", status=1).stderr
    command.run("--only-new")
    assert command.texted == people(9, 1)
    command.run("--ignore-opt-outs", "--only-new")
    assert command.texted == people(10)
