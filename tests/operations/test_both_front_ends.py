"""Each operation leaves the same store, whether a command or the console has asked for it."""

import re
import shutil
from pathlib import Path

import pytest
from sqlalchemy import Double, select

from pswsoap.store.database import Database
from pswsoap.store.database.schema import lists, metadata, uploads
from tests.console.rig import PHONE, Page, Rig
from tests.operations.conftest import NOW, OTHER, SECTIONS
from tests.support import commands

TABLES = ("messages", "history", "events", "replays", "pauses", "opt_outs", "opt_ins", "actions")
TABLES += ("totals", "lists", "upload_rows")  # not `uploads`, which a running feeder closes
RANDOM = ("uid", "key")
FILE = f"Navn;Mobil;Aktiv\nKari;{PHONE};ja\nOla;90000003;nei\n"


def upload(me):
    address, fields = me.open("opt-outs").form("Import")
    typed = dict(fields) | {"partner": "erp", "where": "aktiv=JA"}
    Page(me, me.post(address, data=typed, files={"file": ("a.csv", FILE)}), 200)


OPERATIONS = {
    "outbox cancel m1 --reason typo": lambda me: (
        me.open("messages/m1").follow("Cancel").press("Cancel", reason="typo")
    ),
    "outbox cancel m1 m3 m5": lambda me: me.open("cancel", message=["m1", "m3", "m5"]).press(
        "Cancel"
    ),
    "outbox cancel --partner erp --yes": lambda me: me.open("many", partner="erp").press("Cancel"),
    "outbox cancel --sender acme --number 90000001 --yes": lambda me: me.open(
        "many", sender="acme", number="900 00 001"
    ).press("Cancel 4"),
    "outbox resend m5": lambda me: me.open("attention").follow("Resend").press("Resend"),
    "outbox resend --status rejected --until 2099-01-01 --yes": lambda me: me.open(
        "many", action="resend", until="2099-01-01"
    ).press("Resend 2"),
    "inbox replay": lambda me: me.open("attention").press("Replay all"),
    "inbox replay 4": lambda me: me.open("events/4").press("Replay"),
    "inbox replay --partner erp --yes": lambda me: me.open(
        "many", action="replay", partner="erp"
    ).press("Replay 2"),
    "pause --reason why": lambda me: me.open("pauses").press("Pause sending", reason="why"),
    "pause --partner bulk": lambda me: me.open("pauses").press("Pause sending", partner="bulk"),
    "pause --partner crm --reason second": lambda me: me.open("pauses").press(
        "Pause sending", partner="crm", reason="second"
    ),
    "pause --forwarding --partner erp": lambda me: me.open("pauses").press(
        "Pause forwarding", partner="erp"
    ),
    "resume --partner crm": lambda me: me.open("pauses").press("Resume"),
    f"optout add {PHONE}": lambda me: me.open("opt-outs").press("Add", numbers=PHONE),
    f"optout remove {OTHER} --partner erp": lambda me: me.open("opt-outs").press("Remove"),
    "optout import a.csv --partner erp --where aktiv=JA": upload,
    "partners move old erp": lambda me: me.open("partners").press("Move", new="erp"),
    "partners close old": lambda me: me.open("partners").follow("Close").press("Close"),
}


def contents(url):
    """Each table's rows, but for who acted, when, and what is random."""

    def plain(column, value):
        if isinstance(column.type, Double) or column.name in RANDOM:
            return value is not None
        return re.sub(r"\S+ \((console|command).*?\)", "ACTOR", str(value))

    def rows(connection, table):
        found = connection.execute(select(table).order_by(*table.primary_key))
        return [{c.name: plain(c, row._mapping[c]) for c in table.c} for row in found]

    with Database(url) as database:
        return {name: database.read(rows, metadata.tables[name]) for name in TABLES}


@pytest.mark.parametrize("command", OPERATIONS)
def test_the_command_and_the_console_leave_the_same_store(twin_stores, command):
    Path("a.csv").write_text(FILE)
    compare(*twin_stores, command, OPERATIONS[command])


def compare(first, second, command, clicks):
    before = contents(first)
    commands.write_config(store={"url": first}, **SECTIONS)
    commands.invoke(*command.split(), status=0)
    with Rig(second, **SECTIONS) as rig:
        clicks(rig.operator)
    after = contents(first)
    assert contents(second) == after
    assert len(after["actions"]) == len(before["actions"]) + 1 + command.startswith("partners move")


LIST_OPERATIONS = {
    "pause --list 1": lambda me: me.open("lists/1").press("Pause"),
    "outbox cancel --list 1 --yes": lambda me: me.open("many", list_id=1).press("Cancel"),
}


@pytest.mark.parametrize("command", LIST_OPERATIONS)
def test_they_leave_the_same_store_after_acting_on_a_list(twin_stores, command):
    """The list is scheduled, so it has no message yet."""
    first, second = twin_stores
    with Database(first) as database:
        database.write(schedule_a_list)
    shutil.copy("first.db", "second.db")
    compare(first, second, command, LIST_OPERATIONS[command])
    assert contents(first)["actions"][-1]["partner"] == "erp"


def schedule_a_list(connection):
    terms = {"name": "a.csv", "total": 1, "enqueued": 0, "since_id": 1, "created_at": NOW}
    connection.execute(lists.insert(), {"id": 1, "fingerprint": "f", "run": 1, **terms})
    terms = {"ticket": "t", "actor": "Kari", "start_at": NOW + 9999, "ignores_opt_outs": False}
    connection.execute(
        uploads.insert(), {"list_id": 1, "partner": "erp", "created_at": NOW, **terms}
    )
