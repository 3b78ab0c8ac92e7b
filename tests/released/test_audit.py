"""The audit log of the release 7cf01f4 gains its columns, and each user sees the right entries."""

import sys
from pathlib import Path

import pytest
from sqlalchemy import select

from pswsoap.store import views
from pswsoap.store.database import Database, schema
from tests.released.conftest import LAST
from tests.support import commands
from tests.support.harness import InstalledRelay
from tests.support.relay import ANNA, PASSWORD, closed_now, wait_until

pytestmark = pytest.mark.slow

# Several commands of the release in one process, since each start takes a second.
RUN_ALL = """
import shlex, sys
from typer.testing import CliRunner
from pswsoap.cli import app
for line in sys.argv[1:]:
    print(CliRunner().invoke(app, shlex.split(line), catch_exceptions=False).output)
"""


def test_the_facts_move_from_the_sentences_into_columns(releases, simulator, store_url):
    release = releases(LAST)
    down = {"url": "http://127.0.0.1:9/", "retry_hours": 0}
    erp = {"password": PASSWORD, "hours": closed_now(), "deliver": down, "receives": ["26112"]}
    partners = {"erp": erp, "crm": {"password": "x"}}
    commands.configure(simulator, store_url, server={"processes": 1}, partners=partners)
    with InstalledRelay().start(env=release) as node:
        assert node.post("/callbacks/form", {"SND": ANNA, "RCV": "26112", "TXT": "JA"}).ok
        first, _ = node.submit("a", "b")
        wait_until(lambda: commands.rows("inbox", "--dead", env=release))
        assert node.running.stop() == 0
    Path("Offer for crm").write_text(f"mobil\n+{ANNA}\n")
    lines = [
        "inbox replay 1",
        f"outbox cancel {first}",
        "outbox cancel --partner erp --yes",
        "bulk 'Offer for crm' --text Hei --partner erp --yes --patience 1",
        "bulk 'Offer for crm' --cancel",
        "pause --partner crm",
        "pause",
        f"optout add +{ANNA} --partner crm",
    ]
    commands.call(sys.executable, "-P", "-c", RUN_ALL, *lines, env=release)

    with Database(store_url) as database:
        entries = database.read(views.find_actions, 99, newest_first=False)
        replays = database.read(lambda it: it.execute(select(schema.replays)).all())
    assert [(each.action, each.partner, each.changed) for each in entries] == [
        ("replay", "erp", 1),
        ("cancel", "erp", 1),
        ("cancel by filter", "erp", None),
        ("send list", "erp", 1),
        ("cancel list", "erp", None),
        ("pause", "crm", None),
        ("pause", None, None),
        ("opt-outs added", "crm", 1),
    ]
    assert (entries[0].event_id, entries[1].message_reference) == (1, first)
    assert replays == [(1, 1, entries[0].at, entries[0].actor)]
