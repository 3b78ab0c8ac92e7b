"""A store that the release a196d8d wrote, and was killed on, opens whole and drains.

`record.py` made the dumps. Their times are moved, so that the kill is always two hours ago.
"""

import contextlib
import json
import re
import sqlite3
import time
from datetime import datetime, timedelta
from pathlib import Path

import psycopg
import pytest
from sqlalchemy import Float, MetaData, create_engine, make_url, select, update

from pswsoap import DeliveryReport
from pswsoap.store.statuses import Status
from tests.bulk.lists import write_list
from tests.support import commands
from tests.support.harness import InstalledRelay
from tests.support.relay import ANNA, PASSWORD, wait_until

pytestmark = pytest.mark.slow

DOWN_SECONDS = 2 * 3600
STOPPER = "4790000013"
SENT = ["1/3", "2/3", "3/3", "list 1", "list 2", "long-lived", "soon"]


class ReleasedStore:
    """The dump, restored and read with none of today's code."""

    def __init__(self, url):
        address = make_url(url)
        kind = address.get_backend_name()
        dump = Path(__file__).with_name(f"{kind}.sql").read_text("utf-8")
        minutes = (time.time() - DOWN_SECONDS - int(re.search(r"\d+", dump)[0])) // 60
        dump = re.sub(r'(?<="deliver_at":")[^"]+', lambda at: _later(at[0], minutes), dump)
        if kind == "sqlite":
            with contextlib.closing(sqlite3.connect(address.database)) as connection:
                connection.executescript(dump)
        else:
            with psycopg.connect(url, client_encoding="utf8") as connection:
                connection.execute(dump)
            address = address.set(drivername="postgresql+psycopg")
        self.engine, metadata = create_engine(address), MetaData()
        metadata.reflect(self.engine)
        self.tables = {k: table for k, table in metadata.tables.items() if k != "pswsoap_version"}
        self._move_times(60 * minutes)

    def _move_times(self, seconds):
        with self.engine.begin() as connection:
            for table in self.tables.values():
                if times := {c: c + seconds for c in table.c if isinstance(c.type, Float)}:
                    connection.execute(update(table).values(times))

    def contents(self):
        """Every row, in the columns that the release has."""
        with self.engine.connect() as connection:
            return {name: set(connection.execute(select(t))) for name, t in self.tables.items()}

    def close(self):
        self.engine.dispose()


def _later(stamp, minutes):
    return (datetime.fromisoformat(stamp) + timedelta(minutes=minutes)).isoformat()


@pytest.fixture
def released(store_url):
    with contextlib.closing(ReleasedStore(store_url)) as store:
        yield store


@pytest.fixture
def partner(partner, store_url, simulator):
    """The partners' server, with settings that name it."""
    deliver = {"deliver": partner.deliver()}
    partners = {"erp": {"password": PASSWORD, "opt_out": True, **deliver}, "crm": deliver}
    commands.configure(simulator, store_url, dispatch={"lease_seconds": 1}, partners=partners)
    return partner


def outbox():
    return {row["text"]: row for row in commands.look("outbox")}


def statuses(rows):
    return {text: row["status"] for text, row in rows.items()}


def test_what_it_has_sent_is_in_the_usage(released, partner):
    figures = {"messages": 5, "parts": 5, "delivered": 2, "failed": 1, "unknown": 1}
    (row,) = commands.rows("usage", "--by", "partner", "--by", "country")
    assert row.items() >= {"partner": "erp", "country": "NO", **figures}.items()


@pytest.mark.parametrize("store_url", ["sqlite"], indirect=True)
def test_it_is_backed_up_as_it_is_and_restored_in_todays_format(released, partner):
    commands.rows("store", "backup", "backup.db")
    with released.engine.connect() as connection:
        assert connection.exec_driver_sql("SELECT * FROM pswsoap_version").scalar() == "0001"
    commands.write_config(store={"url": "sqlite:///new.db"})
    done = commands.run_forked("store", "restore", "backup.db")
    assert (done.returncode, "Sending is paused" in done.stdout) == (0, True)
    assert "9 of the queued messages may have been sent" in done.stderr
    assert set(statuses(outbox()).values()) >= set(Status)


def test_it_opens_whole_and_drains(released, partner, simulator):
    written = released.contents()
    before = outbox()  # which migrates it
    assert released.contents() == written
    assert set(statuses(before).values()) >= set(Status)

    address = f"127.0.0.1:{commands.free_port()}"  # reports come as soon as the service starts
    simulator.call_back(f"http://{address}/SOAP/Receive.asmx")
    with InstalledRelay().start("--listen", address) as node:
        assert node.submit("Blåbær 😀", key="order-1") == [before["Blåbær 😀"]["reference"]]
        node.send("after a STOP", RCV=STOPPER)
        awaited = before["accepted"]
        report = {"receiver": awaited["receiver"], "reference": awaited["gateway_reference"]}
        simulator.push(DeliveryReport(**report, state="DELIVRD"))
        assert len(commands.rows("inbox", "replay")) == 1
        expected = statuses(before) | dict.fromkeys([*SENT, "accepted"], "delivered")
        expected |= {"sending": "unknown", "short-lived": "expired", "after a STOP": "suppressed"}
        # A report that came before the service listened is retried a minute later.
        wait_until(lambda: simulator.advance(60) or statuses(outbox()) == expected)
        texts = {"pending 1", "pending 2", "dead letter"}
        wait_until(lambda: {each.get("TXT") for each in partner.taken()} - {None} == texts)
        assert node.running.stop() == 0

    assert sorted(each.text for each in simulator.accepted) == SENT
    assert [each.text for each in simulator.accepted if each.to == ANNA] == SENT[:3]
    assert expected["next week"] == "queued"
    assert [row["reference"] for row in commands.look("inbox", "--unmatched")] == ["nobodys"]


def store_texts(released, *texts):
    """Incoming messages, as the release stored those that it did not take for opt-outs."""
    rows = [
        {
            "uid": f"text {index}",
            "kind": "sms",
            "source": "form",
            "number": sender,
            "payload": json.dumps(
                {"receiver": "26113", "sender": sender, "text": text, "kind": "sms"}
            ),
            "received_at": time.time() - len(texts) + index,
        }
        for index, (sender, text) in enumerate(texts)
    ]
    with released.engine.begin() as connection:
        connection.execute(released.tables["events"].insert(), rows)


def test_its_opt_outs_are_obeyed_and_its_stops_are_found(released, store_url):
    with released.engine.begin() as connection:  # as `retention_days` does
        events = released.tables["events"]
        connection.execute(events.delete().where(events.c.number == STOPPER))
    regretter, stranger = "4790000021", "4790000022"
    chatter = [(stranger, "Hei")] * 2000  # so that the search for STOPs takes more than one round
    store_texts(
        released, (regretter, "STOP"), *chatter, ("90000020", "Slutt"), (regretter, "START")
    )
    partners = {"erp": {"opt_out": True}, "crm": {"receives": ["26113"], "stop_reply": "Ok"}}
    commands.write_config(gateway={"region": "NO"}, store={"url": store_url}, partners=partners)
    write_list([STOPPER, "4790000020", regretter, stranger])

    def opted_out(*arguments):
        lines = commands.invoke(*arguments, "--json").stdout.splitlines()
        return [
            (row["number"], row["partner"]) for row in map(json.loads, lines) if row["opted_out"]
        ]

    preview = commands.invoke("bulk", "list.csv", "--text", "Hei", "--dry-run").stdout
    assert f"opted out:\n  row 2  {STOPPER}\n  row 3  4790000020\n" in preview
    assert "2 messages" in preview
    assert opted_out("optout") == [("4790000020", "crm"), ("4790000020", "erp")]
    assert "1 more is obeyed but cannot be listed" in commands.invoke("optout").stderr
    assert opted_out("optout", "check", STOPPER, stranger) == [(STOPPER, "erp")]
    assert "Ok" not in commands.invoke("outbox").stdout
    assert opted_out("optout", "remove", STOPPER, "4790000020") == opted_out("optout") == []
