"""Writes the two dumps beside this file, by running the released code against its own simulator.

    mkdir /tmp/release && git archive a196d8d | tar -x -C /tmp/release
    PYTHONPATH=/tmp/release python tests/released/record.py sqlite      # and again with postgresql

It takes over a minute, since that is the shortest time to live. Each message's text says what
becomes of it.
"""

import contextlib
import re
import sqlite3
import subprocess
import sys
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from pswsoap import DeliveryReport
from pswsoap.store.database import migrations
from pswsoap.testing import Simulator, wait_until
from tests.support import commands
from tests.support.postgres import Postgres, program
from tests.support.relay import ANNA, BO, PASSWORD, Caller, Partner

FOLDER = Path(__file__).absolute().parent
SILENT, ABSENT, BARRED, STOPPER = (f"479000001{n}" for n in range(4))


class Release(Caller):
    def __init__(self, store_url, simulator, erp, crm):
        self.store_url, self.simulator, self.erp, self.crm = store_url, simulator, erp, crm

    @contextlib.contextmanager
    def running(self, **dispatch):
        erp = {"password": PASSWORD, "receives": ["26112"], "opt_out": True}
        commands.write_config(
            gateway=commands.gateway_section(self.simulator, "xml", timeout=600),
            server={"listen": "127.0.0.1:0"},
            store={"url": self.store_url},
            dispatch={"workers": 1, "lease_seconds": 600, **dispatch},
            partners={
                "erp": {**erp, "deliver": self.erp.deliver()},
                "crm": {"receives": ["26113"], "deliver": self.crm.deliver(retry_hours=0)},
            },
        )
        with commands.serve() as service:
            self.url = service.url
            self.simulator.call_back(self.url + "/SOAP/Receive.asmx")
            yield

    def reach(self, status, **fields):
        self.wait_for(self.send(status, **fields), status)

    def wait_for(self, reference, status):
        wait_until(lambda: commands.rows("outbox", "show", reference)[0]["status"] == status, 150)


def finished_work(release):
    simulator = release.simulator
    release.reach("delivered")
    release.submit("Blåbær 😀", key="order-1")
    simulator.report(ABSENT, "UNDELIV")
    release.reach("failed", RCV=ABSENT)
    simulator.reject(BARRED)
    release.reach("rejected", RCV=BARRED)
    release.reach("accepted", RCV=SILENT)
    simulator.fail("xml", "504", times=1)
    release.reach("unknown", RCV=SILENT)
    commands.rows("outbox", "cancel", release.send("cancelled", DELIVERYTIME=later(days=1)))
    release.text("STOP", sender=STOPPER)
    release.reach("suppressed", RCV=STOPPER)
    release.text("dead letter", to="26113")
    simulator.push(DeliveryReport(receiver="4790000099", reference="nobodys", state="DELIVRD"))
    release.post("/callbacks/xml", b"<MSGLST><MSG>")
    simulator.fail("xml", "refuse")
    release.reach("expired", TTL=1)
    simulator.heal()


def unfinished_work(release):
    release.simulator.fail("xml", "hang")
    release.reach("sending", RCV=SILENT)
    release.submit("1/3", "2/3", "3/3")
    release.send("short-lived", RCV=BO, TTL=5)
    release.send("long-lived", RCV=BO, TTL=1440)
    release.send("soon", RCV=BO, DELIVERYTIME=later(minutes=30))
    release.send("next week", RCV=BO, DELIVERYTIME=later(days=7))
    wait_until(lambda: all(row["forwarding"] != "pending" for row in commands.rows("inbox")), 60)
    release.erp.status = 503
    release.text("pending 1", sender=ANNA)
    release.text("pending 2", sender=BO)


def unfinished_list(simulator):
    simulator.fail("xml", "refuse")
    Path("list.csv").write_text("number,text\n4790000021,list 1\n4790000022,list 2\n")
    commands.run("bulk", "list.csv", "--yes", "--patience", "0")


def later(**span):
    return f"{datetime.now(ZoneInfo('Europe/Oslo')) + timedelta(**span):%Y%m%d%H%M}"


def fill(store_url):
    with Simulator() as simulator:
        release = Release(store_url, simulator, Partner(), Partner())
        release.crm.status = 503
        simulator.report(SILENT, None)
        with release.running(report_hours=0.0001):
            release.reach("no_report", RCV=SILENT)
        with release.running():
            finished_work(release)
            unfinished_work(release)
        unfinished_list(simulator)


def sqlite():
    fill("sqlite:///pswsoap.db")
    return "\n".join(sqlite3.connect("pswsoap.db").iterdump())


def postgresql():
    with contextlib.closing(Postgres()) as postgres:
        fill(url := postgres.new_database())
        command = [program("pg_dump"), "--inserts", "--no-owner", url]
        dump = subprocess.check_output(command, encoding="utf-8")
    # Without comments, psql's own commands, and settings that only some versions have.
    return "\n".join(line for line in dump.splitlines() if not re.match(r"$|--|\\|SET ", line))


if __name__ == "__main__":
    assert migrations.REVISIONS == ["0001"], "put the release first in PYTHONPATH"
    kind = sys.argv[1]
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        dump = {"sqlite": sqlite, "postgresql": postgresql}[kind]()
    (FOLDER / f"{kind}.sql").write_text(f"-- written at {time.time():.0f}\n{dump}\n", "utf-8")
