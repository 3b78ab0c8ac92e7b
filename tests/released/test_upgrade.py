"""A store that the release a196d8d wrote, and was killed on, opens whole and drains.

`record.py` made the dumps. Their times are moved, so that the kill is always two hours ago.
"""

import contextlib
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
from tests.support import commands
from tests.support.relay import ANNA, PASSWORD, Caller, Partner, wait_until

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
def partner(store_url, simulator):
    with contextlib.closing(Partner()) as partner:
        deliver = partner.deliver()
        commands.write_config(
            gateway=commands.gateway_section(simulator),
            server={"listen": "127.0.0.1:0"},
            store={"url": store_url},
            dispatch={"lease_seconds": 1},
            partners={
                "erp": {"password": PASSWORD, "opt_out": True, "deliver": deliver},
                "crm": {"deliver": deliver},
            },
        )
        yield partner


def outbox():
    return {row["text"]: row for row in commands.rows("outbox")}


def statuses(rows):
    return {text: row["status"] for text, row in rows.items()}


def test_it_opens_whole_and_drains(released, partner, simulator):
    written = released.contents()
    before = outbox()  # which migrates it
    assert released.contents() == written
    assert set(statuses(before).values()) >= set(Status)

    address = f"127.0.0.1:{commands.free_port()}"  # reports come as soon as the service starts
    simulator.call_back(f"http://{address}/SOAP/Receive.asmx")
    with commands.serve("--listen", address) as service:
        caller = Caller()
        caller.url = service.url
        assert caller.submit("Blåbær 😀", key="order-1") == [before["Blåbær 😀"]["reference"]]
        caller.send("after a STOP", RCV=STOPPER)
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
        assert service.stop() == 0

    assert sorted(each.text for each in simulator.accepted) == SENT
    assert [each.text for each in simulator.accepted if each.to == ANNA] == SENT[:3]
    assert expected["next week"] == "queued"
    assert [row["reference"] for row in commands.rows("inbox", "--unmatched")] == ["nobodys"]
